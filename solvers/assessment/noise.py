"""The noise of each measured value, as the data show it."""

import numpy as np
from scipy import ndimage

from ..algebra.statistics import DETAIL_ORDER, MEDIAN_OF_NORMAL, fill_gaps, fine_detail
from ..data.arrays import with_gaps
from ..reading.picture import Picture

_LEVELS, _FEWEST = 8, 400  # of the data, at each of which the noise is measured, and the values for one
_MOST = 1 << 19  # values that are looked at
_SHARED = 1.5  # times the noise of the finest detail, from which that of the views' differences is the true one
_LIKE = 0.3  # the correlation of neighbours, from which that is asked
_SMOOTH = 3  # values along each axis that give the level


def _typical(sizes: np.ndarray) -> float:
    """A deviation that edges do not raise. Whole counts may be zero too often for a median."""
    return float(np.median(sizes) / MEDIAN_OF_NORMAL or np.sqrt(np.mean(sizes**2)))


def deviations(
    data: np.ndarray, weights: np.ndarray | None, axes: list[int] | None = None, by: np.ndarray | None = None
) -> np.ndarray:
    """From differences along these axes, by default all, as a function of the level of the data or of `by`.

    NaN marks what is masked.
    """
    axes = [axis for axis in axes or range(data.ndim) if data.shape[axis] > DETAIL_ORDER]
    roots = np.ones((), data.dtype) if weights is None else np.sqrt(np.where(weights > 0, weights, 1))
    level = ndimage.uniform_filter(fill_gaps(data if by is None else by), _SMOOTH, mode="nearest")
    inner = tuple(slice(2, -1) if axis in axes else slice(None) for axis in range(data.ndim))
    sizes = np.abs(fine_detail(data, axes) * np.broadcast_to(roots, data.shape)[inner]).ravel()
    known = np.flatnonzero(np.isfinite(sizes))
    known = known[:: len(known) // _MOST + 1]
    if not axes or not len(known):
        return np.zeros_like(level)
    levels = level[inner].ravel()[known]
    groups = np.array_split(np.argsort(levels), int(np.clip(len(known) // _FEWEST, 1, _LEVELS)))
    table = np.array([(np.median(levels[own]), _typical(sizes[known[own]])) for own in groups])
    return (np.interp(level, *table.T) / roots).astype(data.dtype)


def of_views(data: np.ndarray, residual: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, float]:
    """For (view, row, column). And the Gaussian, in pixels, over which a detector or a filter has spread the noise.

    Spread noise has next to no fine detail, but still differs from view to view. A pixel's own steps do that too, and
    are as rough as white noise, so only a residual whose neighbours are alike shows it.
    """
    fine, changes = deviations(data, weights), np.nan_to_num(np.diff(residual, axis=0))
    likeness = float(np.sum(changes[..., 1:] * changes[..., :-1]) / (np.sum(changes**2) or 1))
    if likeness < _LIKE:
        return fine, 0.0
    ratio = np.sqrt(np.mean(deviations(residual, weights, [0]) ** 2) / (np.mean(fine**2) or 1))
    return (fine * float(ratio), float(0.5 / np.sqrt(-np.log(min(likeness, 0.99))))) if ratio > _SHARED else (fine, 0.0)


def inverse_variances(case: Picture, data: np.ndarray, weights: np.ndarray | None, model: np.ndarray) -> np.ndarray:
    """Zero where the data are masked. Weights that differ are taken at their word."""
    is_known = np.isfinite(data) if weights is None else np.isfinite(data) & (weights > 0)
    if counts := case.instrument.counts:
        return np.where(is_known, counts.weights(model), 0)
    if weights is not None and is_known.any() and np.ptp(weights[is_known]):
        return np.where(is_known, weights, 0).astype(model.dtype)
    sigma = case.options.noise_sigma or case.instrument.noise_sigma
    sigma = sigma or deviations(with_gaps(data, weights), None, case.wide_axes)
    return np.divide(
        1, np.square(sigma), out=np.zeros_like(model), where=is_known & (sigma > np.finfo(np.float32).tiny ** 0.25)
    )
