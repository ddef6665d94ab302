"""A job's instrument and a part of its image, as a specimen that is quick to solve.

Of a wide scan, a box is taken as if it stood on the axis alone. It gets as many views for its width as the whole has,
and their noise and λ are scaled so that each pixel is known as well as it was.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import ndimage

from ..algebra.communicator import Block, Communicator
from ..assessment import noise
from ..assessment.noise import inverse_variances
from ..assessment.specimen import Specimen
from ..data.arrays import Shape, with_gaps
from ..data.boxes import Box, overlap
from ..methods.driver import Monitor
from ..methods.refit import refitted
from ..operators.base import Operator
from ..operators.blur import Blur
from ..operators.cone.beam import ConeBeam
from ..operators.projection.beams import Beam
from ..operators.projection.geometry import SliceGeometry
from ..problem.problem import Inputs
from ..problem.settings import Settings
from ..reading.picture import Picture
from ..reading.scan import Scan
from ..selection.excerpt import busiest

_VOXELS, _LAYERS, _WIDEST = 420_000, 20, 384  # of a scan's specimen
_WHOLE = 1.25  # times that width, up to which a slice is not cut
_PICTURE_VALUES = 320**2
_BATCHES = 4  # of a picture's rows, within which its busiest part is sought
_END_LAYERS, _RIM = 2, 6  # of a box that was cut out, which do not count
_USUAL_RADIUS = 0.6  # of the object's: a box there has about the mean noise
_PULL = 0.3  # towards that radius, against the share of the box that is filled
_COARSE = 128  # pixels across the copy in which the box is sought
_ALL_NOISE = 0.9  # of the data's fine detail. Where the residual keeps so much, none of it is the object's.
_MATCHINGS = 2
_LANES = 8  # a multiple of which suits the kernels
_SHADOW = 0.55  # of a box's side, to each side of the axis: its disc with a little air


def inputs_of(operator: Operator, shape: Shape, data: np.ndarray, **others: Any) -> Inputs:
    image_block, data_block = (Block.even(Communicator(), own) for own in (shape, data.shape))
    return Inputs(operator, image_block, data_block, data, **others)


def _bounds(case: Scan | Picture) -> dict[str, Any]:
    lower, upper = case.bounds((), slice(0), with_support=False) if not case.prior.outline else (None, None)
    return {"lower": lower, "upper": upper, "levels": case.prior.levels}


def of_picture(case: Picture, image: Any, settings: Settings, monitor: Monitor) -> tuple[Specimen, np.ndarray]:
    """Its busiest part, with the data of that. And the pixels that count."""
    length, blur = image.shape[0], case.operator
    count = min(max(_BATCHES * case.batch_rows, 2 * blur.reach[0] + 1), length)
    rows = slice(first := (length - count) // 2, first + count)
    x, block = np.asarray(image[rows]) - case.instrument.offset, case.corrected(rows, settings.dtype)
    box = busiest(x, _PICTURE_VALUES * (2 if x.ndim == 3 else 1), [2 * reach + 1 for reach in blur.reach])
    x, values = np.ascontiguousarray(x[box]), block.values[box]
    weights = np.isfinite(values) * (
        np.float32(1) if block.weights is None else np.broadcast_to(block.weights, block.values.shape)[box]
    )
    own = blur if x.shape == blur.image_shape else Blur(x.shape, case.typical_psf, blur.origin, blur.boundary)
    inputs = inputs_of(
        own, x.shape, np.nan_to_num(values), weights=weights, counts=case.instrument.counts, **_bounds(case)
    )
    return as_measured(case, inputs, settings, x, monitor), weights > 0


def _picture_noise(case: Picture, inputs: Inputs) -> np.ndarray:
    if shared := case.instrument.noise_sigma:
        return np.full((), shared, np.float32)
    return noise.deviations(with_gaps(inputs.data, inputs.weights), inputs.weights, case.wide_axes)


def _usual_box(plane: np.ndarray, level: float, side: int) -> tuple[int, int]:
    """The corner of a square that is full of the object, at a usual distance from its middle."""
    step = max(len(plane) // _COARSE, 1)
    mass = (np.abs(plane[::step, ::step] / (level or 1) - 1) < 0.5).astype(np.float32)
    filled, places = ndimage.uniform_filter(mass, max(side // step, 1), mode="constant"), np.indices(mass.shape)
    middle = [np.average(own, weights=mass + 1e-9) for own in places]
    radii = np.hypot(places[0] - middle[0], places[1] - middle[1])
    usual = _USUAL_RADIUS * math.sqrt(2 * np.average(radii**2, weights=mass + 1e-9))
    best = np.unravel_index(np.argmax(filled - _PULL * np.abs(radii / (usual or 1) - 1)), mass.shape)
    y, x = (int(np.clip(at * step - side // 2, 0, length - side)) for at, length in zip(best, plane.shape, strict=True))
    return y, x


def _columns_of(plane: SliceGeometry, x: float, y: float) -> np.ndarray:
    """How far from the axis's column each view has this point, which is in pixels from the axis."""
    cos, sin = plane.axes.T
    return (x * cos + y * sin) / (1 + plane.spread * (y * cos - x * sin)) / plane.pitch


def _narrower(
    operator: Beam | ConeBeam, shape: Shape, views: np.ndarray
) -> tuple[Beam | ConeBeam, range, range | None]:
    """For a volume of this shape on the axis. And the columns, and a cone's rows, that it keeps."""
    if isinstance(operator, ConeBeam):
        whole, shape = operator.geometry[views], (1, *shape)[-3:]
        box = Box(
            tuple(
                range(first := (length - own) // 2, first + own) for length, own in zip(whole.shape, shape, strict=True)
            )
        )
        rows, columns = map(overlap, whole.shadow(box), (range(whole.rows), range(whole.columns)))
        return ConeBeam.of(whole.boxed(box, rows, columns)), columns, rows
    plane, reach = operator.geometry[views], math.ceil(_SHADOW * shape[-1] / operator.geometry.pitch)
    near = range(round(plane.centre) - reach, round(plane.centre) + reach)
    columns = overlap(near, range(plane.bins)) if shape[-1] < plane.size else range(plane.bins)
    return (
        operator.with_rays(replace(plane, size=shape[-1], bins=len(columns), centre=plane.centre - columns.start)),
        columns,
        None,
    )


@dataclass(frozen=True, eq=False)
class Cutout:
    """A box of a scan's image, as it was solved."""

    x: np.ndarray
    inside: np.ndarray  # the pixels that count
    middle: tuple[float, float]  # x and y, in pixels from the axis

    @classmethod
    def of(cls, case: Scan, stored: Any, level: float, layer: int) -> "Cutout":
        size, is_volume = stored.shape[-1], stored.ndim == 3
        depth = min(stored.shape[0], _LAYERS) if is_volume else 1
        side = min(math.isqrt(_VOXELS // depth), _WIDEST) // _LANES * _LANES
        side = size if size <= _WHOLE * side else side + (size - side) % 2
        first = int(np.clip(layer - depth // 2, 0, stored.shape[0] - depth))
        top, left = _usual_box(np.asarray(stored[layer if is_volume else ...]), level, side) if side < size else (0, 0)
        layers = (slice(first, first + depth),) * is_volume
        x = np.array(stored[(*layers, slice(top, top + side), slice(left, left + side))])
        places = np.arange(side) - (side - 1) / 2
        radii, inside = np.hypot(places, places[:, None]), np.ones(x.shape, bool)
        if side < size:
            x *= radii < side / 2 - 1
            inside &= radii < side / 2 - _RIM
        elif case.margin:
            inside &= radii < size / 2 - case.margin
        if is_volume and (depth < stored.shape[0] or case.coupled) and depth > 4 * _END_LAYERS:
            inside[:_END_LAYERS] = inside[-_END_LAYERS:] = False
        return cls(x, inside, (left + (side - size) / 2, (size - side) / 2 - top))


def as_measured(case: Scan | Picture, inputs: Inputs, settings: Settings, x: np.ndarray, monitor: Monitor) -> Specimen:
    """Under these inputs as they are, with the noise of their data."""
    if isinstance(case, Picture):

        def refit(x: np.ndarray, data: np.ndarray) -> np.ndarray:
            blur = cast(Blur, inputs.operator)
            weights = inverse_variances(case, data, inputs.weights, blur.forward(x))
            found = refitted(blur, x, data, weights, case.instrument.counts, settings.is_pixelwise)
            return x if found is None else case.above_floor(found)

        deviations, offset = _picture_noise(case, inputs), case.instrument.offset
        return Specimen(inputs, settings, x, deviations, monitor, offset=offset, refit=refit if case.refits else None)
    stack = (len(inputs.data), -1, inputs.data.shape[-1])
    data = with_gaps(inputs.data, inputs.weights).reshape(stack)
    weights = None if inputs.weights is None else inputs.weights.reshape(stack)
    residual = data - inputs.operator.forward(x).reshape(stack)
    most, spread = noise.of_views(data, residual, weights)
    specimen = Specimen(inputs, settings, x, most.reshape(inputs.data.shape), monitor, spread)
    least = noise.deviations(residual, weights, by=data)
    if spread or np.linalg.norm(least) > _ALL_NOISE * np.linalg.norm(most):
        return specimen
    # The data's detail holds the object's too, and the residual lacks what the solve took up of the noise.
    # The truth lies between: it is the noise under which a solve leaves as much as it did.
    clean, factor, lost = specimen.clean(), 1.0, np.isnan(data)
    for _ in range(_MATCHINGS):
        specimen = replace(specimen, deviations=np.minimum(factor * least, most).reshape(clean.shape))
        left = (drawn := clean + specimen.noise(clean, 0)) - inputs.operator.forward(specimen.solved(drawn))
        left = noise.deviations(np.where(lost, np.nan, left.reshape(stack)), weights, by=data)
        factor *= max(float(np.linalg.norm(least) / (np.linalg.norm(left) or 1)), 1 / factor)
    return replace(specimen, deviations=np.minimum(factor * least, most).reshape(clean.shape))


def of_scan(case: Scan, cutout: Cutout, measured: Specimen) -> Specimen:
    """`measured` is of a few whole slices through the cutout, whose rays lend it their noise and weights."""
    plane, x, size = case.geometry.plane, cutout.x, measured.x.shape[-1]
    order, count = np.argsort(plane.angles, kind="stable"), max(round(len(plane.angles) * x.shape[-1] / size), 2)
    views = np.sort(order[:: max(len(order) // count, 1)])  # evenly spaced, which a ratio of 2.5 would not give
    own, columns, rows = _narrower(cast(Beam | ConeBeam, case.operator), x.shape, views)
    aside = _columns_of(plane[views], *cutout.middle)
    nearest = np.clip(np.rint(aside[:, None] + np.array(columns)), 0, plane.bins - 1).astype(int)[:, None]
    share, height = len(views) / len(order), len(rows) if rows else len(x) if x.ndim == 3 else 1

    def of_rays(values: np.ndarray) -> np.ndarray:
        values = np.take_along_axis(values.reshape(len(order), -1, plane.bins)[views], nearest, 2)
        values = values[:, np.arange(height) * values.shape[1] // height]
        return values if x.ndim == 3 else values[:, 0]

    weights = None if measured.inputs.weights is None else of_rays(measured.inputs.weights)
    sigma = of_rays(measured.deviations) * np.float32(math.sqrt(share))
    surround = case.surround(slice(None)) if x.shape[-1] == size else None
    inputs = inputs_of(own, x.shape, sigma, weights=weights, surround=surround, **_bounds(case))
    return replace(measured, inputs=inputs, settings=measured.settings.for_share(share), x=x, deviations=sigma)
