"""Balls in a cylinder, projected exactly. A ball is (x, y, z, radius, value), and z counts rows from the top."""

import h5py
import numpy as np


def rock(size, rows, seed=0, count=None):
    random, balls = np.random.default_rng(seed), []
    for _ in range(count or size * size * (rows + 8) // 2500):
        radius, turn = size * random.uniform(0.025, 0.09), random.uniform(0, 2 * np.pi)
        reach = (0.42 * size - radius) * np.sqrt(random.random())
        ball = reach * np.cos(turn), reach * np.sin(turn), random.uniform(-4, rows + 4), radius
        if all(np.linalg.norm(np.subtract(ball[:3], other[:3])) > radius + other[3] for other in balls):
            balls.append((*ball, random.choice([-1, -1, 0.5, 1]) / size))
    return [(0, 0, None, 0.44 * size, 1 / size), *balls]


def _discs(balls, z):
    for x, y, height, radius, value in balls:
        if (square := radius**2 - (0 if height is None else z - height) ** 2) > 0:
            yield x, y, square, value


def volume(balls, size, rows):
    """`rows` are the heights of the layers."""
    axis, fine = (np.arange(2 * size) - (2 * size - 1) / 2) / 2, np.zeros((len(rows), 2 * size, 2 * size))
    for layer, row in zip(fine, rows, strict=True):
        for x, y, square, value in (disc for z in (row - 0.25, row + 0.25) for disc in _discs(balls, z)):
            layer += value / 2 * ((axis - x) ** 2 + (-axis[:, None] - y) ** 2 < square)
    return fine.reshape(-1, size, 2, size, 2).mean((2, 4))


def lines(balls, size, rows, angles, off_centre=1.3):
    bins = (np.arange(2 * size) - (2 * size - 1) / 2) / 2 - off_centre
    fine = np.zeros((len(angles), len(rows), 2 * size))
    for number, row in enumerate(rows):
        for x, y, square, value in (disc for z in (row - 0.25, row + 0.25) for disc in _discs(balls, z)):
            middles = (x * np.cos(angles) + y * np.sin(angles))[:, None]
            fine[:, number] += value * np.sqrt(np.maximum(square - (bins - middles) ** 2, 0))
    return fine.reshape(len(angles), -1, size, 2).mean(-1)


def counts(integrals, photons, seed=0):
    return np.random.default_rng(seed).poisson(photons * np.exp(-integrals)).astype(np.uint16)


def write_scan(path, integrals, angles, photons, seed=0, pixel=None, height=None):
    """As DataExchange. The pixel is in micrometres, and the stage's height in millimetres."""
    with h5py.File(path, "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts(integrals, photons, seed), np.rad2deg(angles)
        file["exchange/data_white"] = counts(np.zeros((40, *integrals.shape[-2:])), photons, seed + 1000)
        stated = {"detector/actual_pixel_size_x": (pixel, "um"), "sample_motor_stack/setup/y": (height, "mm")}
        for name, (value, unit) in stated.items():
            if value is not None:
                file.create_dataset(f"measurement/instrument/{name}", data=value).attrs["units"] = unit
    return str(path)


def changing(balls, size, step, crack):
    """The pores grow by 1% a step, and from the step `crack` on there is a row of small new ones."""
    grown = [(x, y, z, radius * (1 + 0.01 * step * (value < 0)), value) for x, y, z, radius, value in balls]
    return grown + [(x, 0.0, None, 1.5, -1 / size) for x in np.arange(-0.2, 0.2, 3 / size) * size] * (step >= crack)
