"""Robust statistics of measurements in which NaN marks a masked value."""

import math
import warnings
from typing import Any

import numpy as np

from ..native.jit import kernel

DETAIL_ORDER = 3  # of the differences: high enough to cancel smooth signal, short enough to fit between edges
_NOISE_VALUES = 1 << 18
MEDIAN_OF_NORMAL = 0.6744897501960817  # of the size of a standard normal value


def quiet() -> Any:
    """NumPy warns of statistics over nothing but NaN, which here just means a masked region."""
    return warnings.catch_warnings(action="ignore", category=RuntimeWarning)


def median(values: np.ndarray, axis: int) -> np.ndarray:
    """Ignoring NaN. By one sort, which is far quicker than `np.nanmedian` along an axis."""
    ordered, count = np.sort(values, axis), np.sum(~np.isnan(values), axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(place, 0) // 2, axis) for place in (count - 1, count))
    return ((low + high) / 2).squeeze(axis)


def fill_gaps(sinogram: np.ndarray) -> np.ndarray:
    """Interpolate over NaN along each view."""
    filled, columns = sinogram.copy(), np.arange(sinogram.shape[-1])
    views = filled.reshape(-1, len(columns))
    for view in np.flatnonzero(np.isnan(views).any(axis=1)):
        known = ~np.isnan(views[view])
        views[view] = np.interp(columns, columns[known], views[view, known]) if known.any() else 0
    return filled


def fill_lines(scan: np.ndarray) -> np.ndarray:
    """As `fill_gaps`. A line with no value at all is taken from the views beside it, or else from the rows."""
    filled, is_blank = fill_gaps(scan), np.asarray(np.isnan(scan).all(axis=-1))
    for axis in range(scan.ndim - 1):
        lines, blanks = np.moveaxis(filled, axis, -2), np.moveaxis(is_blank, axis, -1)
        for place in map(tuple, np.argwhere(blanks.any(axis=-1) & ~blanks.all(axis=-1))):
            known, missing = np.flatnonzero(~blanks[place]), np.flatnonzero(blanks[place])
            shares, before = np.modf(np.interp(missing, known, np.arange(len(known))))
            below, above = (lines[place][known.take(before.astype(int) + step, mode="clip")] for step in (0, 1))
            lines[place][missing], blanks[place] = below + shares[:, None] * (above - below), False
    return filled


def fine_detail(values: np.ndarray, axes: list[int]) -> np.ndarray:
    """Differences along `axes`, scaled so that white noise keeps its standard deviation."""
    for axis in axes:
        values = np.diff(values, DETAIL_ORDER, axis) / math.sqrt(math.comb(2 * DETAIL_ORDER, DETAIL_ORDER))
    return values


@kernel
def _running_median(padded: np.ndarray, result: np.ndarray) -> None:
    """By bubbling the larger half out of each window, which has no branches and runs along the line in vectors."""
    length = result.shape[1]
    width = padded.shape[1] - length + 1
    windows = np.empty((width, length), padded.dtype)
    for line in range(len(result)):
        for place in range(width):
            windows[place] = padded[line, place : place + length]
        for top in range(width - 1, width // 2 - 1, -1):
            for place in range(top):
                low, high = windows[place], windows[place + 1]
                for i in range(length):
                    a, b = low[i], high[i]
                    low[i], high[i] = (a if a < b else b), (b if a < b else a)
        result[line] = windows[width // 2]


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Along the last axis, mirrored at its ends, for a small odd width and no NaN."""
    lines = values.reshape(-1, values.shape[-1])
    result = np.empty(lines.shape, values.dtype)
    _running_median(np.ascontiguousarray(np.pad(lines, ((0, 0), (width // 2,) * 2), "reflect")), result)
    return result.reshape(values.shape)


def medians(values: np.ndarray) -> np.ndarray:
    """Along the first axis, where there is no NaN. NumPy sorts in vectors, which is quicker than its own median."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    return (ordered[..., (len(values) - 1) // 2] + ordered[..., len(values) // 2]) / 2


def noise_level(values: np.ndarray) -> float:
    """The deviation of white noise along the last axis, from some of the lines. Zero where it cannot be told."""
    lines = values.reshape(-1, values.shape[-1])
    step = -(-lines.size // _NOISE_VALUES) | 1
    sizes = np.abs(fine_detail(lines[::step], [1])) if values.shape[-1] > DETAIL_ORDER else np.empty(0)
    sizes = sizes[~np.isnan(sizes)]
    return float(medians(sizes)) / MEDIAN_OF_NORMAL if sizes.size else 0.0
