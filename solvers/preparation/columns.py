"""Detector columns that differ from their neighbours in every view, and so would draw rings.

Each function takes one sinogram (view, column), so a row's result does not depend on which others are read with it.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, median_filter

from .counts import median

_VIEWS = 192  # enough for the medians
_FEWEST_VIEWS = 12  # below which a stripe cannot be told from the object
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
    if centre is not None:
        # A wall or pin that is centred on the axis stands still too, but it does so on both sides.
        mirrored = np.interp(2 * centre - np.arange(len(bad)), np.arange(len(bad)), maximum_filter1d(offsets, 3), 0, 0)
        ridge = median(filled - smooth, 0) > 0
        modest = offsets < 0.6 * median(np.abs(filled), 0)
        bad &= ~(ridge & modest & (mirrored > 0.4 * offsets))
    return bad


def stripe_offsets(sinogram: np.ndarray) -> np.ndarray:
    """What to subtract from each column, for gains that the flat did not correct.

    A clipped mean over views of the curvature along the detector is blind to edges that move, and is integrated twice
    through a high-pass filter. Curvature far above the usual belongs to an edge centred on the axis, and is left.
    """
    sample = _sample(sinogram)
    if len(sample) < _FEWEST_VIEWS or sample.shape[1] < 16:
        return np.zeros(sample.shape[1], sinogram.dtype)
    curvatures = _curvature(sample)
    deviations = curvatures - (curvature := median(curvatures, 0))
    limit = 3 * median(np.abs(deviations), 0)
    curvature = np.nan_to_num(curvature + np.nan_to_num(np.clip(deviations, -limit, limit)).mean(axis=0))
    usual = np.maximum(median_filter(np.abs(curvature), 41, mode="reflect"), np.median(np.abs(curvature)))
    curvature[maximum_filter1d(np.abs(curvature) > 12 * usual, 5)] = 0
    curvature[[0, -1]] = 0
    response = 2 * np.cos(np.pi * np.arange(len(curvature)) / len(curvature)) - 2
    spectrum = scipy.fft.dct(curvature) * response / (response**2 + _STRIPE_WIDTH**-4)
    return np.asarray(scipy.fft.idct(spectrum), sinogram.dtype)
