"""From detector values (view, row, column) to line integrals. An entry that cannot be trusted becomes NaN."""

import warnings
from typing import Any

import numpy as np


def quiet() -> Any:
    """NumPy warns of statistics over nothing but NaN, which here just means a masked region."""
    return warnings.catch_warnings(action="ignore", category=RuntimeWarning)


def median(values: np.ndarray, axis: int) -> np.ndarray:
    """Ignoring NaN. By one sort, which is far quicker than `np.nanmedian` along an axis."""
    ordered, count = np.sort(values, axis), np.sum(~np.isnan(values), axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(place, 0) // 2, axis) for place in (count - 1, count))
    return ((low + high) / 2).squeeze(axis)


def mean_frame(frames: np.ndarray) -> np.ndarray:
    """One flat or dark from (frame, row, column), leaving out cosmic-ray hits where there are frames enough."""
    frames = np.where(np.isfinite(frames), frames, np.nan).astype(np.float64)
    with quiet():
        if len(frames) >= 5:
            deviations = np.abs(frames - median(frames, 0))
            frames[
                deviations > 20 * np.maximum(median(deviations, 0), np.nanmedian(deviations, axis=(0, 2))[:, None])
            ] = np.nan
        return np.nanmean(frames, axis=0)


def edge_levels(values: np.ndarray) -> np.ndarray:
    """The median of the outermost columns: (side, view, row)."""
    width = max(1, min(values.shape[-1] // 20, 64))
    return np.stack([median(values[..., :width], -1), median(values[..., -width:], -1)])


def guess_values(values: np.ndarray) -> str:
    """Without flats: an absorbing object is darker than the detector's edges, but its line integrals are larger."""
    columns = values.shape[-1]
    with quiet():
        edge = np.nanmedian(edge_levels(values), axis=(1, 2)).max()
        inner = values[..., columns // 8 : columns - columns // 8]
        low, middle, high = np.nanpercentile(inner, [3, 50, 97])
        # Noise spreads both ways from the edge's level, and the object one way only.
        absorbing = edge > 0 and middle > 0 and low > -0.1 * edge and edge - low > 1.5 * (high - edge) and low < edge
    return "counts" if absorbing else "line-integrals"


def open_beam(counts: np.ndarray, usual: float) -> np.ndarray:
    """The unattenuated level (view, row, 1) from the detector's edges. `usual` stands in where they are covered."""
    with quiet():
        levels = edge_levels(counts)
        steady = median(levels, 1)
        brightest = np.fmax(*steady)
        clear = (steady >= 0.98 * brightest)[:, None] & (np.abs(levels / brightest - 1) < 0.2)
        clear &= levels >= 0.97 * np.fmax(*levels)
        level = np.nanmean(np.where(clear, levels, np.nan), axis=0)
    level = np.where(np.isfinite(level), level, brightest)
    return np.where(brightest > 0.7 * usual, level, usual)[..., None]


def line_integrals(counts: np.ndarray, flat: np.ndarray | float) -> np.ndarray:
    """−log(counts/flat), both already above the dark. This uses `counts` up."""
    with np.errstate(all="ignore"):
        counts /= np.where(np.greater(flat, 0), flat, np.nan).astype(counts.dtype)
        np.negative(np.log(counts, out=counts), out=counts)
    counts[~np.isfinite(counts)] = np.nan
    return counts
