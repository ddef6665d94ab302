"""Measuring how far each view lies to one side, or along the axis.

The Helgason-Ludwig conditions give first values. In parallel views of a whole object, the centre of mass Σ s p / Σ p
moves as c + a cos θ + b sin θ, and each row has the same sum. Projection matching (Gürsoy and others, 2017) then moves
each view towards its own prediction. A sinusoid in the sideways shifts only moves the object, so it is left out.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...algebra.resampling import resample
from ...algebra.statistics import noise_level
from ...operators.projection.geometry import SliceGeometry
from .trials import Thumbnail
from .values import edge_levels

SMALLEST = 0.15  # bins or rows of shift, below which no image shows it
_SURE = 2.5  # times their error that shifts must have
FAN_HARMONICS = 3  # that a fan's magnification adds to the path of the centre of mass
_CUT_OFF = 0.05  # of the mass, that the level at the detector's ends would add, where the object is not all in view
_DETAIL = 1.5, 8.0  # bins: the scales of the slopes by which neighbouring views are matched
_WANDER = 5.0  # views, over which the errors of such matches add up to more than any jitter
_ROUNDS, _STEPS = 6, 3  # of matching at most, and the solver's iterations in each
_OVERSHOOT = 1.3  # of each move, since the image has taken up a part of the shifts
_STEADIER = 0.5  # the variance between the views' profiles that shifts along the axis may leave
_SMOOTHER = 0.97  # the same for the roughness under shifts that were logged, where only the sign is open


def off_harmonics(places: np.ndarray, angles: np.ndarray, order: int) -> np.ndarray:
    turns = np.multiply.outer(angles, np.arange(1, order + 1))
    design = np.column_stack([np.ones_like(angles), np.cos(turns), np.sin(turns)])
    return places - design @ np.linalg.lstsq(design, places, rcond=1e-3)[0]


def aligned(profiles: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For (view, ..., place)."""
    return resample(profiles, np.arange(profiles.shape[-1]) + shifts.reshape(-1, *[1] * (profiles.ndim - 1)))


def _lags(profiles: np.ndarray, others: np.ndarray, reach: int) -> np.ndarray:
    """How far each profile lies beyond the other, by the peak of their correlation."""
    length = 2 * profiles.shape[1]
    matches = np.fft.irfft(np.fft.rfft(profiles, length) * np.fft.rfft(others, length).conj())
    matches = np.roll(matches, reach, axis=1)[:, : 2 * reach + 1]
    best = matches[:, 1:-1].argmax(axis=1) + 1
    low, middle, high = (np.take_along_axis(matches, best[:, None] + side, 1)[:, 0] for side in (-1, 0, 1))
    return best - reach + np.clip((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-30), -0.5, 0.5)


def _roughness(profiles: np.ndarray) -> float:
    """From view to view, on a scale that resampling leaves alone."""
    return float(np.mean(np.abs(np.diff(gaussian_filter1d(profiles, _DETAIL[0], axis=1), 2, axis=0))))


def first_shifts(sinogram: np.ndarray, geometry: SliceGeometry) -> np.ndarray | None:
    """Sideways, for (view, column) in order of angle. None where there is no sign of any."""
    masses, bins = sinogram.sum(axis=1), geometry.bins
    ends = np.abs(edge_levels(sinogram[:, None]).mean(axis=(1, 2))).max()
    if masses.min() > 0 and ends * bins < _CUT_OFF * masses.mean():
        levers = np.arange(bins) - (bins - 1) / 2
        shifts = off_harmonics(sinogram @ levers / masses, geometry.angles, FAN_HARMONICS if geometry.spread else 1)
        error = noise_level(sinogram) * float(np.linalg.norm(levers) / masses.mean())
        if shifts.std() > max(SMALLEST, _SURE * error):
            return shifts
        if _SURE * error < SMALLEST:
            return None
    slopes = gaussian_filter1d(sinogram, _DETAIL[0], axis=1, order=1, mode="nearest")
    slopes = (slopes - gaussian_filter1d(slopes, _DETAIL[1], axis=1)) * np.sin(np.linspace(0, np.pi, bins)) ** 0.5
    path = np.append(0, np.cumsum(_lags(slopes[1:], slopes[:-1], max(2, bins // 6))))
    shifts = off_harmonics(path, geometry.angles, FAN_HARMONICS)
    shifts -= gaussian_filter1d(shifts, _WANDER, mode="nearest")
    return shifts if shifts.std() > SMALLEST and _roughness(aligned(sinogram, shifts)) < _roughness(sinogram) else None


def matched(sinograms: np.ndarray, geometry: SliceGeometry, shifts: np.ndarray, bins: int) -> np.ndarray:
    """Better shifts, from a thumbnail of so many bins. Each move is Σ r q′ / Σ q′², for the prediction q."""
    factor, image, first = (
        math.ceil(geometry.bins / bins),
        None,
        Thumbnail.of(aligned(sinograms, shifts), geometry, bins),
    )
    for _ in range(_ROUNDS):
        values = Thumbnail.of(aligned(sinograms, shifts), geometry, bins).values
        small = Thumbnail(first.operator, values, first.noise)
        result, residual = small.solved(_STEPS if image is not None else 2 * _STEPS, start=image)
        image, slopes = result.x, np.gradient(small.data - residual, axis=2)
        moves = -np.sum(residual * slopes, axis=(1, 2)) / (np.sum(slopes**2, axis=(1, 2)) + 1e-30)
        moves = factor * _OVERSHOOT * np.clip(moves, -1, 1)
        shifts = shifts + off_harmonics(moves, geometry.angles, 1)
        if moves.std() < SMALLEST / 5:
            break
    return shifts


def along_the_axis(profiles: np.ndarray, angles: np.ndarray, *, diverge: bool) -> np.ndarray | None:
    """From the sums (view, row), by matching each view's slopes with their mean (Guizar-Sicairos and others, 2011).

    A roll or a cone moves the sums along a sinusoid or two, so only what is left of the shifts counts as evidence.
    """
    slopes, rows = gaussian_filter1d(profiles, 1.0, axis=1, order=1, mode="nearest"), profiles.shape[1]
    shifts = _lags(slopes, slopes[[len(slopes) // 2]], rows // 3)
    for _ in range(2):
        shifts = _lags(slopes, aligned(slopes, shifts - np.median(shifts)).mean(axis=0, keepdims=True), rows // 3)
    quick = off_harmonics(shifts, angles, 2)
    before, after = (aligned(slopes, moved).var(axis=0).mean() for moved in (shifts - quick, shifts))
    if quick.std() < SMALLEST or not after < _STEADIER * before:
        return None
    return quick if diverge else shifts - shifts.mean()


def sign_of_logged(profiles: np.ndarray, shifts: np.ndarray) -> int:
    """Under which (view, place) changes least from view to view. Zero if the scanner has undone them already."""
    edge = math.ceil(np.abs(shifts).max())
    if not edge or min(len(profiles), profiles.shape[1] - 2 * edge) < 2 * _STEPS:
        return 0
    costs = {sign: _roughness(aligned(profiles, sign * shifts)[:, edge:-edge]) for sign in (0, 1, -1)}
    best = min((1, -1), key=costs.__getitem__)
    return best if costs[best] < _SMOOTHER * min(costs[0], costs[-best]) else 0
