"""Every layer is one kind of matrix product, whose rows are runs of a plane that has its channels last."""

from typing import Any

import numpy as np

from ...native.jit import inlined, kernel
from ...native.simd import Lanes, Vec, add_products, convert, element, filled, load, maximum, minimum, narrow, store

GROUP = 6  # pixels that are summed at a time. Two vectors for each nearly fill the 16 registers of AVX2.


@inlined
def _group(places: np.ndarray, first: int) -> Any:
    own = places[first:]
    return own[0], own[1], own[2], own[3], own[4], own[5]


@inlined
def _add(sums: Any, source: np.ndarray, places: Any, at: int, weights: Vec) -> Any:
    return (
        add_products(sums[0], weights, element(source, places[0] + at)),
        add_products(sums[1], weights, element(source, places[1] + at)),
        add_products(sums[2], weights, element(source, places[2] + at)),
        add_products(sums[3], weights, element(source, places[3] + at)),
        add_products(sums[4], weights, element(source, places[4] + at)),
        add_products(sums[5], weights, element(source, places[5] + at)),
    )


@inlined
def _keep_one(sums: Vec, base: np.ndarray, terms: Any, target: np.ndarray, at: int) -> None:
    scale, least, most = terms
    value = convert(sums, terms) * scale
    if base.size:
        value += convert(load(base, at, value), terms)
    store(target, at, narrow(minimum(maximum(value, least), most), target))


@inlined
def _keep(sums: Any, base: np.ndarray, terms: Any, target: np.ndarray, places: Any, channel: int) -> None:
    _keep_one(sums[0], base, terms, target, places[0] + channel)
    _keep_one(sums[1], base, terms, target, places[1] + channel)
    _keep_one(sums[2], base, terms, target, places[2] + channel)
    _keep_one(sums[3], base, terms, target, places[3] + channel)
    _keep_one(sums[4], base, terms, target, places[4] + channel)
    _keep_one(sums[5], base, terms, target, places[5] + channel)


@kernel
def convolve(
    source: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    weights: np.ndarray,
    base: np.ndarray,
    terms: tuple[float, float, float],
    target: np.ndarray,
    places: np.ndarray,
    lanes: Lanes,
) -> None:
    """target[places[p] + c] = base[the same] + scale × Σ source[corners[p] + runs[r] + k] weights[r, k, c].

    `terms` are that scale, and the least and the most that a result may be. `base` may be empty. The pixels p are a
    multiple of `GROUP`, and the channels c of the lanes. Source and weights are both floats, or both pairs of int16.
    """
    zero, width = filled(load(weights, 0, lanes), 0), len(lanes)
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
            _keep(low, base, terms, target, made, channel)
            if is_pair:
                _keep(high, base, terms, target, made, channel + width)
