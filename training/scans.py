"""Simulated scans of the scenes, kept as five volumes.

They are the truth, what a back-projection gets wrong, and its noise; and then the twins of the last two, which come
of turning the sign of every other view. Each patch mixes these anew, so a scene is never seen twice under one noise.
"""

from collections.abc import Iterator

import numpy as np
from flexrecon.solvers import FanBeam, ParallelBeam
from flexrecon.solvers.native.threads import use_threads
from flexrecon.solvers.operators.projection.beams import Beam, FourierBeam, StripBeam
from flexrecon.solvers.penalties.learned.noise import noise_levels, noise_sizes
from numpy.random import Generator
from scenes import FINE, SHAPE, between, scene
from scipy.ndimage import gaussian_filter

_BINS = 192  # which see the corners too
_NOISE = 0.06, 6.0  # the least and the most, beside the scene's own deviation
_SOURCE = 500  # voxels from the axis, for a fan


def _beams(random: Generator) -> tuple[Beam, Beam]:
    """That of the fine grid, with two rays for each bin, and one of the solver's own."""
    size, is_fan, centre = SHAPE[-1], random.random() < 0.15, (_BINS - 1) / 2 + random.uniform(-0.5, 0.5)
    views = round(size * (between(random, 0.5, 2) if random.random() < 0.8 else between(random, 0.2, 0.5)))
    angles = np.arange(views) * np.pi / views * (1 + is_fan)
    if is_fan:
        fine = FanBeam(FINE[-1], angles, 2 * _BINS, _SOURCE, 0, 0.5, 0.5, 2 * centre + 0.5)
        return fine, FanBeam(size, angles, _BINS, _SOURCE, 0, centre=centre)
    own = ParallelBeam(size, angles, _BINS, centre)
    fine = ParallelBeam(FINE[-1], angles, 2 * _BINS, 2 * centre + 0.5, pixel_size=0.5)
    return fine, [FourierBeam, FourierBeam, StripBeam, Beam][random.integers(4)](own.geometry)


def _noise(random: Generator, data: np.ndarray) -> np.ndarray:
    """Of photons, more of which are lost along some rays. A scintillator or a resampling spreads it."""
    noise = random.standard_normal(data.shape, np.float32)
    if random.random() < 0.4:
        spread = between(random, 0.35, 1.2)
        shared = gaussian_filter(noise, (0, spread * random.choice([0, 1, 1, 1]), spread * random.choice([0, 1, 1, 1])))
        noise = shared + noise * random.uniform(0, 0.3) ** 2
    return noise * np.exp(between(random, 0.3, 6) / 2 * (data - data.min()) / np.ptp(data))


def scanned(seed: int) -> np.ndarray:
    """The five volumes, in half precision. The truth and the noise have a deviation of 1."""
    random = np.random.default_rng(seed)
    while not (fine := scene(random)).std() > 0.01:
        pass
    if random.random() < 0.2:  # as the detector sees it. To undo a blur that is not known would be to invent.
        fine = gaussian_filter(fine, 2 * between(random, 0.3, 1.2))
    fine = fine.reshape(SHAPE[0], 2, *FINE[1:]).mean(axis=1)
    fine = (fine - fine.mean()) / fine.std()
    truth, (exact, beam) = fine.reshape(SHAPE[0], SHAPE[1], 2, SHAPE[2], 2).mean(axis=(2, 4)), _beams(random)
    with use_threads(1):
        data = exact.forward(fine + np.float32(random.uniform(0, 3)) * (random.random() < 0.5))
        data = (data[..., ::2] + data[..., 1::2]) / 2
        noise, signs, window = _noise(random, data), beam.ramp.signs[:, None, None], beam.ramp.window_for_means
        clean, leak, noise, twin = (
            beam.filtered_backprojection(values * sign, window) for values in (data, noise) for sign in (1, signs)
        )
    wrong = clean - truth
    return np.array([truth, wrong - np.median(wrong), leak, noise / noise.std(), twin / noise.std()], np.float16)


def _crop(random: Generator, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Away from the square edge of the scene, which no sample has."""
    firsts = random.integers([0, 2, 2], np.subtract(SHAPE, shape) + np.array([1, -1, -1]))
    return tuple(slice(first, first + length) for first, length in zip(firsts, shape, strict=True))


def _turned(random: Generator, values: np.ndarray) -> np.ndarray:
    values = np.flip(values, [axis for axis in (-3, -2, -1) if random.random() < 0.5])
    return (values.swapaxes(-1, -2) if random.random() < 0.5 else values).astype(np.float32) * random.choice(
        [-1, 1]
    ).item()


def patches(random: Generator, scans: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[np.ndarray, ...]]:
    """Without end: the truth, the back-projection, and the levels of its noise."""
    while True:
        own = scans[random.integers(len(scans))]
        truth, wrong, leak = _turned(random, own[:3, *_crop(random, shape)])
        noise, twin = _turned(random, own[3:, *_crop(random, shape)]) * between(random, *_NOISE)
        share = min(random.uniform(0.1, 2), 1)  # later passes have less of the back-projection's own errors
        truth -= truth.mean()
        image, twin = truth + share * wrong + noise, twin + share**2 * leak
        if random.random() < 0.05:  # the field of view ends
            along = np.tensordot(random.normal(size=2), np.indices(shape[1:]), 1)
            is_outside = along > np.quantile(along, random.uniform(0.6, 0.95))
            truth[:, is_outside] = image[:, is_outside] = truth.min()
            twin[:, is_outside] = 0
        yield truth, image, noise_levels(noise_sizes(twin))
