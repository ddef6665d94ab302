"""The norm of the noise: from the user's figure, or estimated from the data."""

import math

import numpy as np

from ..algebra.statistics import DETAIL_ORDER, MEDIAN_OF_NORMAL, fine_detail
from .problem import Problem

_BINS_PER_OCTAVE, _LOWEST_OCTAVE, _OCTAVES = 64, -60, 80


def given_noise_norm(problem: Problem) -> float | None:
    """‖e‖ in the solver's units, under the data weights."""
    settings, space = problem.settings, problem.measurements
    if settings.noise_norm is not None:
        return settings.noise_norm / problem.units.residual
    if settings.noise_sigma is not None:
        return settings.noise_sigma * math.sqrt(problem.measured) / problem.units.data
    if settings.noise_level is not None:
        # The level is ‖e‖/‖b − e‖, and e is nearly orthogonal to b − e.
        return settings.noise_level * space.norm(problem.data) / math.hypot(1, settings.noise_level)
    return None


def estimate_noise_norm(problem: Problem) -> float:
    """From the median size of differences between neighbours. It runs high where the signal has fine detail."""
    space, block = problem.measurements, problem.measurements.block
    long_axes = [axis for axis, length in enumerate(block.whole_shape) if length > 4 * DETAIL_ORDER]
    axes = sorted({*long_axes[:1], *long_axes[-1:]})
    reach = DETAIL_ORDER if block.axis in axes else 0
    values = block.with_halo(problem.data, 0, reach)[0]
    if space.weights is None:
        detail = fine_detail(values, axes)
    else:
        weights = block.with_halo(space.weights, 0, reach)[0]
        variance = np.divide(1, weights, out=np.full_like(weights, np.nan), where=weights > 0)
        for axis in axes:
            taps = np.array([math.comb(DETAIL_ORDER, k) ** 2 for k in range(DETAIL_ORDER + 1)], variance.dtype)
            if variance.shape[axis] <= DETAIL_ORDER:
                variance = np.diff(variance, DETAIL_ORDER, axis)
            else:
                variance = np.lib.stride_tricks.sliding_window_view(variance, DETAIL_ORDER + 1, axis) @ (
                    taps / taps.sum()
                )
        detail = fine_detail(values, axes) / np.sqrt(variance)
    # Masked neighbourhoods are NaN, and exact zeros are padding rather than measurements.
    sizes = np.abs(detail[np.abs(detail) > 0])
    # A histogram of the logarithms gives the same median however the data are cut among the ranks.
    bins = _BINS_PER_OCTAVE * _OCTAVES
    places = np.clip((np.log2(sizes) - _LOWEST_OCTAVE) * _BINS_PER_OCTAVE, 0, bins - 1).astype(np.int16)
    cumulative = np.cumsum(np.append(0, problem.communicator.sum(np.bincount(places, minlength=bins))))
    if not cumulative[-1]:
        return 0.0
    median = 2 ** (np.interp(cumulative[-1] / 2, cumulative, np.arange(bins + 1)) / _BINS_PER_OCTAVE + _LOWEST_OCTAVE)
    return float(median / MEDIAN_OF_NORMAL * math.sqrt(problem.measured))
