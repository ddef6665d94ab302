"""Seeded test problems: the paper's three (a spectrum, stars under variant blur, a CT phantom), and a cone beam."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...solvers.operators.blur import Blur
from ...solvers.operators.cone.beam import ConeBeam
from ...solvers.operators.projection.beams import ParallelBeam

# Shepp and Logan's head with Toft's contrasts: value, half-axes, centre and tilt in degrees, on [−1, 1]².
SHEPP_LOGAN = np.array([
    [1.0, 0.69, 0.92, 0, 0, 0],
    [-0.8, 0.6624, 0.874, 0, -0.0184, 0],
    [-0.2, 0.11, 0.31, 0.22, 0, -18],
    [-0.2, 0.16, 0.41, -0.22, 0, 18],
    [0.1, 0.21, 0.25, 0, 0.35, 0],
    [0.1, 0.046, 0.046, 0, 0.1, 0],
    [0.1, 0.046, 0.046, 0, -0.1, 0],
    [0.1, 0.046, 0.023, -0.08, -0.605, 0],
    [0.1, 0.023, 0.023, 0, -0.606, 0],
    [0.1, 0.023, 0.046, 0.06, -0.605, 0],
])  # fmt: skip


@dataclass(frozen=True, eq=False)
class Example:
    """`model` is the matrix, the grid of PSFs, or the angles in radians."""

    model: np.ndarray
    truth: np.ndarray
    data: np.ndarray
    noise_norm: float


def with_noise(clean: np.ndarray, level: float, seed: int) -> tuple[np.ndarray, float]:
    """Add white noise whose norm is `level` times that of `clean`, and return that norm too."""
    noise, norm = np.random.default_rng(seed).standard_normal(clean.shape), level * float(np.linalg.norm(clean))
    return (clean + noise * (norm / np.linalg.norm(noise))).astype(clean.dtype), norm


def ellipses(table: np.ndarray, size: int) -> np.ndarray:
    """The sum of the ellipses in a table like `SHEPP_LOGAN`, sampled at the pixels' centres."""
    axis = (np.arange(size) - (size - 1) / 2) * 2 / size
    image = np.zeros((size, size))
    for value, width, height, x, y, tilt in table:
        turned = (axis - x + 1j * (-axis[:, None] - y)) * np.exp(-1j * np.deg2rad(tilt))
        image += value * ((turned.real / width) ** 2 + (turned.imag / height) ** 2 <= 1)
    return np.maximum(image, 0).astype(np.float32)


def spectra(level: float = 0.01, seed: int = 0) -> Example:
    """Four lines in 64 channels, seen through a Gaussian two channels wide."""
    channels, truth = np.arange(64), np.zeros(64)
    truth[[12, 27, 33, 50]] = 0.6, 1.0, 0.45, 0.8
    matrix = np.exp(-((channels - channels[:, None]) ** 2) / 8) / (2 * math.sqrt(2 * math.pi))
    return Example(matrix, truth, *with_noise(matrix @ truth, level, seed))


def stars(level: float = 0.05, seed: int = 0, size: int = 256) -> Example:
    """A cluster, under 5 × 5 PSFs whose cores stretch and turn across the field. The boundary is zero."""
    random, truth, count = np.random.default_rng([seed, 1]), np.zeros((size, size), np.float32), size**2 // 140
    places = np.clip(random.normal(size / 2, size / 5, (2, count)), 0, size - 1).astype(int)
    truth[places[0], places[1]] = 100 * np.minimum(random.pareto(1.2, count) + 1, 100)
    offsets, grid = np.arange(-15, 16), np.empty((5, 5, 31, 31))
    for row, column in np.ndindex(5, 5):
        field = complex(column - 2, row - 2)
        turned = (offsets + 1j * offsets[:, None]) * np.exp(-1j * np.angle(field))
        radii = (turned.real / (1.8 + 0.3 * abs(field))) ** 2 + (turned.imag / 1.8) ** 2
        grid[row, column] = (1 + radii) ** -2.5 / np.sum((1 + radii) ** -2.5)
    return Example(grid, truth, *with_noise(Blur(truth.shape, grid, boundary="zero").forward(truth), level, seed))


def ct(level: float = 0.01, seed: int = 0, size: int = 256, views: int = 216) -> Example:
    """The Shepp-Logan head over half a turn, on a detector as wide as the image's diagonal."""
    truth, angles = ellipses(SHEPP_LOGAN, size), np.linspace(0, np.pi, views, endpoint=False)
    clean = ParallelBeam(size, angles, round(size * math.sqrt(2))).forward(truth)
    return Example(angles, truth, *with_noise(clean, level, seed))


def cone(level: float = 0.03, seed: int = 0, size: int = 96, views: int = 60) -> Example:
    """A ball with denser and lighter balls inside it, from a source and a detector that are each 3 × size away."""
    random, axis = np.random.default_rng([seed, 2]), np.arange(size) - (size - 1) / 2
    truth, balls = np.zeros((size,) * 3, np.float32), [(np.zeros(3), 0.44 * size, 1.0)]
    while len(balls) < 80:
        radius, middle = size * random.uniform(0.02, 0.1), random.uniform(-0.4, 0.4, 3) * size * [0.4, 1, 1]
        is_clear = all(math.dist(middle, other) > radius + reach for other, reach, _ in balls[1:])
        if is_clear and np.linalg.norm(middle) + radius < 0.42 * size:
            balls.append((middle, radius, random.choice([-1, -0.3, 0.4, 1])))
    for (z, y, x), radius, value in balls:
        distances = np.sqrt((axis - z)[:, None, None] ** 2 + (axis - y)[:, None] ** 2 + (axis - x) ** 2)
        truth += value * np.clip(radius + 0.5 - distances, 0, 1)
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    clean = ConeBeam((size, size, size), angles, (size, size), 3 * size, 3 * size, detector_pitch=2).forward(truth)
    return Example(angles, truth, *with_noise(clean, level, seed))


EXAMPLES: dict[str, Callable[[], Example]] = {"spectra": spectra, "stars": stars, "ct": ct, "cone": cone}
