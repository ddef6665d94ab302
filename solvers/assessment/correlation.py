"""The Fourier shell correlation of two images."""

from typing import Any

import numpy as np
import scipy.fft

_SHELLS, _THRESHOLD = 24, 1 / 7  # the usual one for two halves
_SHORTEST = 16  # pixels of an axis that has shells. A thinner sample has rings, summed over its slices.


def shell_correlation(one: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """`resolution` is the period in pixels at which it falls below 1/7, and 2 where it never does."""
    axes = [axis for axis, length in enumerate(one.shape) if length >= min(_SHORTEST, max(one.shape))]
    window, squares = np.ones((1,) * one.ndim, np.float32), np.zeros((1,) * one.ndim)
    for axis in axes:
        along = [-1 if own == axis else 1 for own in range(one.ndim)]
        window = window * np.hanning(one.shape[axis] + 2)[1:-1].astype(np.float32).reshape(along)
        squares = (
            squares + (np.fft.rfftfreq if axis == axes[-1] else np.fft.fftfreq)(one.shape[axis]).reshape(along) ** 2
        )
    a, b = (np.asarray(scipy.fft.rfftn((own - own.mean()) * window, axes=axes)) for own in (one, other))
    shells = np.broadcast_to((np.sqrt(squares) * 2 * _SHELLS).astype(int), a.shape).ravel()
    both, first, second = (
        np.bincount(shells, np.real(p * q.conj()).ravel(), _SHELLS)[:_SHELLS] for p, q in ((a, b), (a, a), (b, b))
    )
    is_filled = first * second > 0
    correlation = both[is_filled] / np.sqrt(first * second)[is_filled]
    frequencies = ((np.arange(_SHELLS) + 0.5) / (2 * _SHELLS))[is_filled]
    below = np.flatnonzero(correlation < _THRESHOLD)
    pair = [below[0], max(below[0] - 1, 0)] if len(below) else []
    reached = np.interp(_THRESHOLD, correlation[pair], frequencies[pair]) if pair else 0.5
    return {
        "frequency": frequencies.round(4).tolist(),
        "correlation": correlation.round(3).tolist(),
        "resolution": 1 / reached,
    }
