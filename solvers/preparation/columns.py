"""Detector columns that differ from their neighbours in every view, and so would draw rings.

Each function takes one sinogram (view, column), so a row's result does not depend on which others are read with it.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from .counts import median

_VIEWS = 192  # enough for the medians
_FEWEST_VIEWS = 12  # below which a stripe cannot be told from the object
_GROUPS = 6  # of neighbouring views
_STRIPE_WIDTH = 2.0  # bins: the scale above which offsets are left to the object


def _sample(sinogram: np.ndarray) -> np.ndarray:
    return sinogram[:: -(-len(sinogram) // _VIEWS)]


def fill_gaps(sinogram: np.ndarray) -> np.ndarray:
    """Interpolate over NaN along each view."""
    filled, columns = sinogram.copy(), np.arange(sinogram.shape[-1])
    views = filled.reshape(-1, len(columns))
    for view in np.flatnonzero(np.isnan(views).any(axis=1)):
        known = ~np.isnan(views[view])
        views[view] = np.interp(columns, columns[known], views[view, known]) if known.any() else 0
    return filled


def _curvature(sinogram: np.ndarray) -> np.ndarray:
    return np.diff(np.pad(sinogram, ((0, 0), (1, 1)), "edge"), 2, axis=1)


def _mirrored(values: np.ndarray, centre: float) -> np.ndarray:
    """The largest value near each column's mirror image in the axis."""
    columns = np.arange(len(values))
    return np.interp(2 * centre - columns, columns, maximum_filter1d(values, 3), 0, 0)


def bad_columns(sinogram: np.ndarray, centre: float | None) -> np.ndarray:
    """A mask of dead, hot and flickering columns: far off the median of their neighbours in many views."""
    sample = _sample(sinogram)
    if len(sample) < _FEWEST_VIEWS or sample.shape[1] < 16:
        return np.zeros(sample.shape[1], bool)
    filled = fill_gaps(sample)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(filled, ((0, 0), (3, 3)), "reflect"), 7, axis=1)
    smooth = np.sort(windows)[..., 3]
    deviations = np.abs(filled - smooth)
    offsets, large = deviations.mean(axis=0), np.percentile(deviations, 90, axis=0)
    # A thin feature lingers where its sinusoid turns, but then the columns on one side stand out as well.
    beside = np.lib.stride_tricks.sliding_window_view(np.pad(offsets, 7, "reflect"), 15)
    usual = np.maximum(np.median(beside[:, :7], axis=1), np.median(beside[:, 8:], axis=1))
    # At the detector's ends a plain slope looks like an offset.
    usual[[0, -1]] = np.maximum(usual[[0, -1]], np.abs(filled[:, [1, -2]] - filled[:, [2, -3]]).mean(axis=0))
    noise = median_filter(median(np.abs(_curvature(filled)), 0), 21, mode="reflect")
    bad = (offsets > 4 * usual) & (large > np.maximum(4 * noise, 0.01 * np.ptp(np.percentile(smooth, [1, 99]))))
    bad &= offsets > 0.15 * maximum_filter1d(offsets, 7)  # on a slope, a bad column shifts its neighbours' medians
    if centre is not None:
        # A wall or pin that is centred on the axis stands still too, but it does so on both sides.
        mirrored = _mirrored(offsets, centre)
        ridge = median(filled - smooth, 0) > 0
        modest = offsets < 0.6 * median(np.abs(filled), 0)
        bad &= ~(ridge & modest & (mirrored > 0.4 * offsets))
    return bad


def _spikes(means: np.ndarray, centre: float) -> np.ndarray:
    """Lone columns that stand far off their neighbours in all groups of views, and whose mirror image does not."""
    deviations = means - median_filter(means, 5, mode="nearest", axes=[1])
    offsets = np.median(deviations, axis=0)
    level = np.median(np.abs(_curvature(means.mean(axis=0, keepdims=True))))
    lone = np.abs(offsets) > np.maximum(3 * level, 2 * deviations.std(axis=0))
    return np.where(lone & (_mirrored(offsets, centre) <= 0.4 * np.abs(offsets)), offsets, 0)


def stripe_offsets(sinogram: np.ndarray, centre: float | None) -> np.ndarray:
    """What to subtract from each column, for gains that the flat did not correct.

    Offsets are fitted to the curvature along the detector that all views share. The object's edges curve it too. So
    a column counts for less where its curvature changes with the angle, and not at all where it is far above the usual.
    """
    sample, columns = _sample(sinogram), sinogram.shape[1]
    if len(sample) < _FEWEST_VIEWS or columns < 16:
        return np.zeros(columns, sinogram.dtype)
    groups = np.array_split(fill_gaps(sample), _GROUPS)
    spikes = _spikes(
        np.array([group.mean(axis=0) for group in groups]), (columns - 1) / 2 if centre is None else centre
    )
    curvatures = np.array([median(_curvature(group - spikes), 0) for group in groups], np.float64)
    curvature = np.median(curvatures, axis=0)
    if not (level := np.median(np.abs(curvature)) / 0.6745):
        return spikes.astype(sinogram.dtype)
    # Independent offsets have a sixth of the variance of their second differences.
    trust = 1 / (_STRIPE_WIDTH**-4 + 3 * uniform_filter1d(curvatures.var(axis=0), 3) / level**2)
    trust[maximum_filter1d(np.abs(curvature) > 3.5 * level, 3)] = 0
    trust[[0, -1]] = 0
    # The five diagonals of I + Dᵀ diag(trust) D, where D takes second differences.
    before, after = np.roll(trust, 1), np.roll(trust, -1)
    bands = np.array([1 + before + 4 * trust + after, -2 * (trust + after), after])
    fitted = solveh_banded(bands, np.convolve(trust * curvature, [1, -2, 1], "same"), lower=True)
    return (spikes + fitted).astype(sinogram.dtype)
