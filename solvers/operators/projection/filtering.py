"""The filter of filtered back-projection."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ...algebra.statistics import fill_gaps
from ...native.threads import spread
from ..base import Window, hann
from .geometry import SliceGeometry

_BATCH_VALUES = 1 << 17
Factors = Callable[[slice], np.ndarray | float]  # for some views, to broadcast over (view, row, column)


def _response(length: int, box: float, window: Window) -> np.ndarray:
    """The ramp, sampled in space so that its mean is right."""
    distances, frequencies = np.minimum(np.arange(length), length - np.arange(length)), np.fft.rfftfreq(length)
    ramp = np.where(distances % 2, -1 / (np.pi * np.maximum(distances, 1)) ** 2, 0.25 * (distances == 0))
    return np.fft.rfft(ramp).real * window(frequencies) * np.sinc(box * frequencies)


def half_acquisition(geometry: SliceGeometry) -> np.ndarray:
    """With the axis far to one side in a full turn, parallel rays beyond the overlap are measured once, not twice."""
    left, right = geometry.centre + 0.5, geometry.bins - 0.5 - geometry.centre
    near, far = sorted((left, right))
    if not 0 < near < 0.8 * far:
        return np.ones(1)
    along = (np.arange(geometry.bins) - geometry.centre) * (1 if left < right else -1)
    return 1 + np.sin(np.pi / 2 * np.clip(along / near, -1, 1))


def ramp_filtered(
    data: np.ndarray,
    before: Factors,
    after: Factors,
    beyond: tuple[int, int] = (0, 0),
    box: float = 0.0,
    window: Window = hann,
) -> np.ndarray:
    """Weigh, filter along the rows and weigh again. The data are (view, row, column), and NaN where masked.

    The result goes on for `beyond` more columns at each end. `box` is the width of a further smoothing, in columns.
    """
    bins, dtype, wide = data.shape[2], data.dtype, data.shape[2] + sum(beyond)
    length = scipy.fft.next_fast_len(2 * wide, real=True) or wide
    response, filtered = _response(length, box, window).astype(dtype), np.empty((*data.shape[:2], wide), dtype)
    # An object that is cut off by the detector's ends is faded out past them, so that it leaves no bright rim.
    fade = (np.cos(np.pi / 2 * np.minimum(np.arange(1, length - bins + 1) / (bins / 4), 1)) ** 2).astype(dtype)
    step, edge = max(1, _BATCH_VALUES // data[0].size), max(1, bins // 64)

    def work(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            views = slice(first, min(first + step, stop))
            part = fill_gaps(data[views]) * np.asarray(before(views), dtype)
            left, right = part[..., :edge].mean(-1, keepdims=True), part[..., -edge:].mean(-1, keepdims=True)
            padded = np.roll(np.concatenate([part, right * fade + left * fade[::-1]], axis=-1), beyond[0], axis=-1)
            part = np.asarray(scipy.fft.irfft(response * scipy.fft.rfft(padded), length))[..., :wide]
            filtered[views] = part * np.asarray(after(views), dtype)

    spread(work, len(data), step)
    return filtered
