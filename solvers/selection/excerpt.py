"""The part of a large picture on which penalties are tried."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..algebra.communicator import Block, Communicator
from ..data.arrays import with_gaps
from ..operators.blur import Blur
from ..operators.blur_models import core
from ..problem.problem import Inputs

_FEWEST, _MOST, _SHARE = 128**2, 256**2, 0.2  # values, and their share of the picture
_LEAST_SIDE = 12


def busiest(values: np.ndarray, count: int, least: list[int] | None = None) -> tuple[slice, ...]:
    """A box of about `count` values where there is most to see, and no shorter than `least` along any axis."""
    shape, sides = values.shape, list(values.shape)
    for left, axis in enumerate(np.argsort(shape)):
        share = count / math.prod(sides[other] for other in np.argsort(shape)[:left])
        sides[axis] = min(shape[axis], max(round(share ** (1 / (len(shape) - left))), least[axis] if least else 1))
    if tuple(sides) == shape:
        return (slice(None),) * len(shape)
    smooth = ndimage.uniform_filter(np.nan_to_num(values - np.nanmedian(values)).astype(np.float32), 3)
    interest = ndimage.uniform_filter(np.sqrt(np.abs(smooth)), sides, mode="constant")  # pyright: ignore[reportArgumentType]
    middles = tuple(slice(side // 2, length - (side - 1) // 2) for side, length in zip(sides, shape, strict=True))
    first = np.unravel_index(np.argmax(interest[middles]), interest[middles].shape)
    return tuple(slice(int(at), int(at) + side) for at, side in zip(first, sides, strict=True))


def excerpt(inputs: Inputs, blur: Blur) -> Inputs:
    """`inputs` themselves if they are small. `blur` is that of a picture which they are the middle of."""
    data, rank = inputs.data, inputs.data.ndim
    count = int(np.clip(_SHARE * data.size, _FEWEST, _MOST)) * (2 if rank == 3 else 1)
    if data.shape == blur.image_shape and data.size <= 1.6 * count:
        return inputs
    weights = np.ones(data.shape, np.float32) if inputs.weights is None else inputs.weights
    reaches = [span.stop - span.start for span in core(blur.grid.mean(axis=tuple(range(rank))))]
    box = busiest(with_gaps(data, weights), count, [max(reach, _LEAST_SIDE) for reach in reaches])
    spans = [range(length)[part] for length, part in zip(data.shape, box, strict=True)]
    nearest = (
        count * (span.start + span.stop) // (2 * length)
        for count, span, length in zip(blur.grid.shape, spans, data.shape, strict=False)
    )
    own = Blur([len(span) for span in spans], blur.grid[tuple(nearest)], blur.origin, blur.boundary)
    # Light from outside falls on the rim, wherever the picture goes on.
    weights = weights[box].copy()
    for axis, (span, reach) in enumerate(zip(spans, reaches, strict=True)):
        rim, layers = min(reach // 2, len(span) // 16), np.moveaxis(weights, axis, 0)
        layers[: rim * (span.start > 0)] = layers[len(span) - rim * (span.stop < data.shape[axis]) :] = 0
    block = Block.even(Communicator(), own.image_shape)
    lower, upper = (
        side[box] if isinstance(side, np.ndarray) and side.ndim else side for side in (inputs.lower, inputs.upper)
    )
    cut = {"data": np.ascontiguousarray(data[box]), "weights": weights, "lower": lower, "upper": upper}
    return replace(inputs, operator=own, image_block=block, data_block=block, **cut)
