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
_NEARLY = 1.6  # times an excerpt, up to which the whole is taken
_RIMS = 16  # that a side is as long as, at least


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


def _reaches(blur: Blur) -> list[int]:
    return [span.stop - span.start for span in core(blur.grid.mean(axis=tuple(range(len(blur.origin)))))]


def excerpt_box(inputs: Inputs, blur: Blur, count: int) -> tuple[slice, ...]:
    """Of about so many values of a picture, or twice as many of a stack. It is all of one that is little larger."""
    data, count = inputs.data, count * (2 if inputs.data.ndim == 3 else 1)
    if data.size <= _NEARLY * count:
        return (slice(None),) * data.ndim
    least = [
        length if _NEARLY * reach > length else max(reach, _LEAST_SIDE)
        for reach, length in zip(_reaches(blur), data.shape, strict=True)
    ]
    return busiest(with_gaps(data, inputs.weights), count, least)


def inputs_within(inputs: Inputs, blur: Blur, box: tuple[slice, ...], usual: Blur | None = None) -> Inputs:
    """Under this blur, of a picture which `inputs` are the middle of. The `usual` one sets the rim that is left out."""
    data = inputs.data
    if data[box].shape == blur.image_shape:
        return inputs if blur is inputs.operator else replace(inputs, operator=blur)
    spans = [range(length)[part] for length, part in zip(data.shape, box, strict=True)]
    nearest = (
        count * (span.start + span.stop) // (2 * length)
        for count, span, length in zip(blur.grid.shape, spans, data.shape, strict=False)
    )
    own = Blur([len(span) for span in spans], blur.grid[tuple(nearest)], blur.origin, blur.boundary)
    # Light from outside falls on the rim, wherever the picture goes on.
    weights = np.ones(own.image_shape, np.float32) if inputs.weights is None else inputs.weights[box].copy()
    for axis, (span, reach) in enumerate(zip(spans, _reaches(usual or blur), strict=True)):
        rim, layers = min(reach // 2, len(span) // _RIMS), np.moveaxis(weights, axis, 0)
        layers[: rim * (span.start > 0)] = layers[len(span) - rim * (span.stop < data.shape[axis]) :] = 0
    block = Block.even(Communicator(), own.image_shape)
    lower, upper = (
        side[box] if isinstance(side, np.ndarray) and side.ndim else side for side in (inputs.lower, inputs.upper)
    )
    cut = {"data": np.ascontiguousarray(data[box]), "weights": weights, "lower": lower, "upper": upper}
    return replace(inputs, operator=own, image_block=block, data_block=block, **cut)


def excerpt(inputs: Inputs, blur: Blur) -> Inputs:
    """`inputs` themselves if they are small."""
    return inputs_within(
        inputs, blur, excerpt_box(inputs, blur, int(np.clip(_SHARE * inputs.data.size, _FEWEST, _MOST)))
    )
