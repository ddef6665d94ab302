"""The filter of filtered back-projection."""

import numpy as np
import scipy.fft

from ...algebra.statistics import fill_gaps
from ...native.threads import spread
from .geometry import Geometry

_BATCH_VALUES = 1 << 17


def _response(length: int) -> np.ndarray:
    """The ramp, sampled in space so that its mean is right, under a Hann window."""
    distances = np.minimum(np.arange(length), length - np.arange(length))
    ramp = np.where(distances % 2, -1 / (np.pi * np.maximum(distances, 1)) ** 2, 0.25 * (distances == 0))
    return np.fft.rfft(ramp).real * np.cos(np.pi * np.fft.rfftfreq(length)) ** 2


def _redundancy(geometry: Geometry, full_turn: bool) -> np.ndarray:
    """With the axis far to one side in a full turn, the rays beyond the overlap are measured once, and count double."""
    left, right = geometry.centre + 0.5, geometry.bins - 0.5 - geometry.centre
    near, far = sorted((left, right))
    if not full_turn or not 0 < near < 0.8 * far:
        return np.ones(1)
    along = (np.arange(geometry.bins) - geometry.centre) * (1 if left < right else -1)
    return 1 + np.sin(np.pi / 2 * np.clip(along / near, -1, 1))


def ramp_filtered(sinogram: np.ndarray, geometry: Geometry, shares: np.ndarray, full_turn: bool) -> np.ndarray:
    """Data (view, row, column), NaN where masked, whose back-projection is the image. `shares` are the views' arcs.

    The adjoint weights a fan's pixel by 1/distance where the exact formula has 1/distance², which errs by about
    (radius / source distance)² over a full turn.
    """
    bins = geometry.bins
    length = scipy.fft.next_fast_len(2 * bins, real=True) or bins
    response, filtered = _response(length).astype(sinogram.dtype), np.empty_like(sinogram)
    cosines = 1 / np.hypot(1, (np.arange(bins) - geometry.centre) * geometry.pitch * geometry.spread)
    # An object that is cut off by the detector's ends is faded out past them, so that it leaves no bright rim.
    fade = np.cos(np.pi / 2 * np.minimum(np.arange(1, length - bins + 1) / (bins / 4), 1)) ** 2
    step = max(1, _BATCH_VALUES // sinogram[0].size)
    redundancy = _redundancy(geometry, full_turn).astype(sinogram.dtype)
    edge, fade = max(1, bins // 64), fade.astype(sinogram.dtype)

    def work(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            views = slice(first, min(first + step, stop))
            part = fill_gaps(sinogram[views]) * cosines.astype(sinogram.dtype)
            left, right = part[..., :edge].mean(-1, keepdims=True), part[..., -edge:].mean(-1, keepdims=True)
            padded = np.concatenate([part, right * fade + left * fade[::-1]], axis=-1)
            part = np.asarray(scipy.fft.irfft(response * scipy.fft.rfft(padded), length))[..., :bins]
            filtered[views] = (
                part * redundancy * (shares[views, None, None] / geometry.pixel_size**2).astype(sinogram.dtype)
            )

    spread(work, len(sinogram), step)
    return filtered


def view_shares(angles: np.ndarray, period: float = np.pi) -> np.ndarray:
    """The arc that each view stands for. Views at one angle share it, and a missing wedge belongs to none."""
    order = np.argsort(angles % period)
    gaps = np.diff(angles[order] % period, append=angles[order[0]] % period + period)
    others = gaps[gaps < gaps.max()]
    typical = np.sum(others**2) / max(np.sum(others), 1e-12) or gaps.max()  # a mean in which repeats do not count
    gaps = np.where(gaps > 4 * typical, typical, gaps)
    arcs = (gaps + np.roll(gaps, 1)) / 2
    group = np.cumsum(np.roll(gaps, 1) > 1e-6)  # the same number for views at one angle
    shares = np.empty(len(angles))
    shares[order] = (np.bincount(group, arcs) / np.maximum(np.bincount(group), 1))[group]
    return shares
