"""Robust statistics of measurements in which NaN marks a masked value."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..native.jit import kernel

DETAIL_ORDER = 3  # of the differences: high enough to cancel smooth signal, short enough to fit between edges
_NOISE_VALUES = 1 << 18
_STRETCH = 256  # values of a line whose windows stay in the nearest cache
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
    """Interpolate over NaN along each view. Where there is none, the result is not a copy, and cannot be changed."""
    if not len(gapped := np.flatnonzero(np.isnan(sinogram.max(axis=-1, initial=0)))):
        (same := sinogram.view()).flags.writeable = False
        return same
    filled, columns = sinogram.copy(), np.arange(sinogram.shape[-1])
    views = filled.reshape(-1, len(columns))
    for view in gapped:
        known = ~np.isnan(views[view])
        views[view] = np.interp(columns, columns[known], views[view, known]) if known.any() else 0
    return filled


def fill_lines(scan: np.ndarray) -> np.ndarray:
    """As `fill_gaps`. A line with no value at all is taken from the views beside it, or else from the rows."""
    if not (filled := fill_gaps(scan)).flags.writeable:
        return scan
    is_blank = np.asarray(np.isnan(scan).all(axis=-1))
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
def _medians_at(padded: np.ndarray, starts: np.ndarray, offsets: np.ndarray, result: np.ndarray) -> None:
    """By bubbling the larger half out of each window, which has no branches and runs along the line in vectors."""
    count, windows = len(offsets), np.empty((len(offsets), _STRETCH), padded.dtype)
    for line in range(len(result)):
        for first in range(0, result.shape[1], _STRETCH):
            length = min(_STRETCH, result.shape[1] - first)
            for place in range(count):
                source, own = padded[starts[line] + first + offsets[place] :], windows[place]
                for i in range(length):
                    own[i] = source[i]
            for top in range(count - 1, count // 2 - 1, -1):
                for place in range(top):
                    low, high = windows[place], windows[place + 1]
                    for i in range(length):
                        a, b = low[i], high[i]
                        low[i], high[i] = (a if a < b else b), (b if a < b else a)
            middle, target = windows[count // 2], result[line, first:]
            for i in range(length):
                target[i] = middle[i]


def median_around(values: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """Within a small box of odd widths, mirrored at the edges, where there is no NaN."""
    padded = np.ascontiguousarray(np.pad(values, [(width // 2,) * 2 for width in widths], "reflect"))
    starts, offsets = (
        np.ravel_multi_index(tuple(np.indices(shape)), padded.shape).ravel()
        for shape in ((*values.shape[:-1], 1), tuple(widths))
    )
    result = np.empty((len(starts), values.shape[-1]), values.dtype)
    _medians_at(padded.reshape(-1), starts, offsets, result)
    return result.reshape(values.shape)


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """The same along the last axis alone."""
    return median_around(values, (*[1] * (values.ndim - 1), width))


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


def window(values: np.ndarray, axes: list[int], width: int) -> Any:
    return [width if axis in axes else 1 for axis in range(values.ndim)]


def filled(values: np.ndarray, axes: list[int]) -> np.ndarray:
    """Each NaN becomes the mean of the known values near it, or zero where there is none."""
    if not (gaps := np.isnan(values)).any():
        return values
    values = np.where(gaps, 0, values)
    for width in (3, 9):
        sums, shares = (
            ndimage.uniform_filter(part, window(values, axes, width))
            for part in (values, 1 - gaps.astype(values.dtype))
        )
        reached = gaps & (shares > 1e-3)
        values[reached], gaps = sums[reached] / shares[reached], gaps & ~reached
        if not gaps.any():
            break
    return values
