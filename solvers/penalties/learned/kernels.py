"""Every layer is one kind of matrix product, whose rows are runs of a plane that has its channels last."""

from typing import Any

import numpy as np

from ...native.jit import inlined, kernel
from ...native.simd import Lanes, Vec, element, filled, load, maximum, store, vector

GROUP = 6  # pixels that are summed at a time. Two vectors for each nearly fill the 16 registers of AVX2.


@inlined
def _group(places: np.ndarray, first: int) -> Any:
    own = places[first:]
    return own[0], own[1], own[2], own[3], own[4], own[5]


@inlined
def _add(sums: Any, source: np.ndarray, places: Any, at: int, weights: Vec) -> Any:
    return (
        sums[0] + weights * element(source, places[0] + at),
        sums[1] + weights * element(source, places[1] + at),
        sums[2] + weights * element(source, places[2] + at),
        sums[3] + weights * element(source, places[3] + at),
        sums[4] + weights * element(source, places[4] + at),
        sums[5] + weights * element(source, places[5] + at),
    )


@inlined
def _keep(sums: Any, base: np.ndarray, least: float, target: np.ndarray, places: Any, channel: int) -> None:
    for pixel in range(GROUP):
        at, value = places[pixel] + channel, sums[pixel]
        store(target, at, maximum(value + load(base, at, value) if base.size else value, least))


@kernel
def convolve(
    source: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    weights: np.ndarray,
    base: np.ndarray,
    least: float,
    target: np.ndarray,
    places: np.ndarray,
    lanes: Lanes,
) -> None:
    """target[places[p] + c] = max(least, base[the same] + Σ source[corners[p] + runs[r] + k] weights[r, k, c]).

    `base` may be empty. The pixels p are a multiple of `GROUP`, and the channels c of the lanes.
    """
    zero, width = filled(vector(lanes), 0), len(lanes)
    _, length, channels = weights.shape
    for first in range(0, len(corners), GROUP):
        given, made = _group(corners, first), _group(places, first)
        for channel in range(0, channels, 2 * width):
            low = high = zero, zero, zero, zero, zero, zero
            is_pair = channel + width < channels
            for run in range(len(runs)):
                at, row = runs[run], run * length * channels + channel
                if is_pair:
                    for k in range(length):
                        low = _add(low, source, given, at + k, load(weights, row + k * channels, zero))
                        high = _add(high, source, given, at + k, load(weights, row + k * channels + width, zero))
                else:
                    for k in range(length):
                        low = _add(low, source, given, at + k, load(weights, row + k * channels, zero))
            _keep(low, base, least, target, made, channel)
            if is_pair:
                _keep(high, base, least, target, made, channel + width)
