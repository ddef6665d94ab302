"""Parallel and fan beams. A matrix entry is the length of the ray inside the pixel."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.communicator import Block, Communicator
from ...algebra.draws import signs
from ...common.errors import InputError
from ...common.validation import count, finite, positive
from ...data.arrays import Shape, finite_array, real_array, shaped
from ...native.threads import thread_count
from ..base import NormalModel, PlannedOperator, Share, Traits, Window, hann
from ..split import SplitRows
from .circulant import Circulant, fast_length, symbol
from .engines import SliceEngine, StackEngine
from .fan_inverse import fan_inverse
from .filtering import half_acquisition, ramp_filtered
from .fourier import fourier_engine, transform_lengths
from .geometry import SliceGeometry, is_full_turn
from .ramp import Ramp
from .redundancy import overhang, ray_shares, view_shares
from .two_level import TwoLevel

_TWO_LEVEL_SIZE, _MANY_VIEWS = 200, 100
_SECONDS_PER_STEP = 6e-10  # one pixel in one view, both ways; a third of it in a stack
_SECONDS_PER_CELL, _SECONDS_PER_FREQUENCY = 1.2e-8, 1.8e-8  # of a pair of slices, both ways


@lru_cache(maxsize=2)
def slice_model(geometry: SliceGeometry, dtype: np.dtype, bin_width: float, steps: int, smooth: bool) -> NormalModel:
    """A job's pilots and slabs share one. Few views need the whole spectrum, in which their lines stand apart."""
    if smooth:
        return TwoLevel(geometry, dtype, bin_width, steps)
    return Circulant(geometry.size, symbol(geometry, fast_length(geometry.size), bin_width), dtype, steps)


def scan_traits(angles: np.ndarray) -> Traits:
    """Bins are held out in runs, since a neighbour would give away a single bin's model error.

    With many views and no wedge missing, the model of AᵀA is so good that a longer basis adds only memory.
    A wedge is filled by many small changes, which all go one way.
    """
    has_wedge = not is_full_turn(2 * angles)
    basis = 6 if has_wedge or len(angles) <= _MANY_VIEWS else 3
    return Traits(
        imaging=True,
        back_projects=True,
        general_basis=basis,
        patience=10 if has_wedge else 1,
        uses_blas=False,
        held_out_run=16,
        tries_penalties=False,
        has_wedge=has_wedge,
        pilot_penalty="tv",
    )


class Beam(PlannedOperator):
    """Projects a slice (y, x) to (view, column), or a stack of slices (row, y, x) to (view, row, column)."""

    projector = "ray"

    def __init__(self, geometry: SliceGeometry) -> None:
        self.geometry, self.traits = geometry, scan_traits(geometry.angles)
        self.image_shape = (geometry.size, geometry.size)
        self.data_shape = (len(geometry.angles), geometry.bins)
        self._slice_engines: dict[np.dtype, SliceEngine] = {}

    def forward(self, x: ArrayLike) -> np.ndarray:
        x = real_array(x, "The image")
        stacked = x.ndim == 3
        x = (
            shaped(x, (len(x), *self.image_shape), "The stack of images")
            if stacked
            else shaped(x, self.image_shape, "The image")[None]
        )
        y = np.empty((self.data_shape[0], len(x), self.data_shape[1]), x.dtype)
        self._project(x, y)
        return y if stacked else y[:, 0]

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        y = real_array(y, "The sinogram")
        x = np.empty(self.shapes_for(y.shape)[0], y.dtype)
        self._back_project(y.reshape(self.data_shape[0], -1, self.data_shape[1]), x.reshape(-1, *self.image_shape))
        return x

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        self._project(x.reshape(-1, *self.image_shape), out.reshape(self.data_shape[0], -1, self.data_shape[1]))

    def adjoint_into(self, y: np.ndarray, out: np.ndarray) -> None:
        self._back_project(y.reshape(self.data_shape[0], -1, self.data_shape[1]), out.reshape(-1, *self.image_shape))

    def _project(self, images: np.ndarray, sinograms: np.ndarray) -> None:
        for row, stack in self._batches(len(images), images.dtype):
            if stack:
                stack.forward(images, sinograms, row)
            else:
                sinograms[:, row] = self._slices(images.dtype).forward(images[row])

    def _back_project(self, sinograms: np.ndarray, images: np.ndarray) -> None:
        for row, stack in self._batches(len(images), images.dtype):
            if stack:
                stack.adjoint(sinograms, images, row)
            else:
                images[row] = self._slices(images.dtype).adjoint(sinograms[:, row])

    def with_rays(self, geometry: SliceGeometry) -> "Beam":
        """The same kind of projector for other rays."""
        Beam.__init__(beam := object.__new__(type(self)), geometry)
        return beam

    def of_views(self, views: slice) -> "Beam":
        """The operator of some of the views."""
        beam = self.with_rays(self.geometry[views])
        beam.traits, beam._shares = self.traits, self._shares[views]
        return beam

    def field_of_view(self) -> np.ndarray:
        places = np.arange(self.geometry.size) - (self.geometry.size - 1) / 2
        return np.hypot(places, places[:, None]) <= self.geometry.seen_radius

    def mean_column_square(self, shape: Shape) -> float | None:
        """A stack's is that of one slice."""
        if len(shape) < 3:
            return None
        probe = signs(Block.even(Communicator(), self.image_shape), np.dtype(np.float32))
        return float(np.sum(self.forward(probe) ** 2, dtype=np.float64)) / probe.size

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        return slice_model(self.geometry, dtype, 0.0, 8 if self.data_shape[0] > _MANY_VIEWS else 5, self._is_smooth)

    @property
    def ramp(self) -> Ramp:
        return Ramp(self.geometry, 0.0 if self.projector == "ray" else self.geometry.pitch)

    @property
    def _is_smooth(self) -> bool:
        return self.geometry.size >= _TWO_LEVEL_SIZE and self.data_shape[0] > _MANY_VIEWS

    @cached_property
    def _shares(self) -> np.ndarray:
        """(view, bin): the arc that each ray stands for in a back-projection."""
        geometry = self.geometry
        if geometry.spread:
            return ray_shares(geometry)
        return view_shares(geometry.angles)[:, None] * (
            half_acquisition(geometry) if is_full_turn(geometry.angles) else 1
        )

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray:
        geometry, stack, shares = self.geometry, y.reshape(len(y), -1, self.geometry.bins), self._shares
        if geometry.spread:
            return fan_inverse(stack, geometry, shares, window).reshape(self.shapes_for(y.shape)[0])
        # The filtered views go on past the detector's shorter side, as far as the field of view does.
        beyond, scale = overhang(geometry), geometry.pixel_size**-2
        filtered = ramp_filtered(stack, lambda views: shares[views, None], lambda _: scale, beyond, window=window)
        return (self._wider if any(beyond) else self).adjoint(filtered.reshape(*y.shape[:-1], -1))

    @cached_property
    def _wider(self) -> "Beam":
        geometry, (before, after) = self.geometry, overhang(self.geometry)
        return self.with_rays(replace(geometry, bins=before + geometry.bins + after, centre=before + geometry.centre))

    def shapes_for(self, data_shape: Shape) -> tuple[Shape, Shape]:
        if len(data_shape) != 3:
            return super().shapes_for(data_shape)
        if data_shape[::2] != self.data_shape:
            views, bins = self.data_shape
            raise InputError(f"The data has shape {data_shape}, but must be ({views} views, rows, {bins} columns).")
        return (data_shape[1], *self.image_shape), data_shape

    def seconds(self, shape: Shape) -> float:
        """A stack takes as long with its vector lanes half empty as with them full."""
        depths = self._depths(math.prod(shape[:-2]), np.dtype(np.float32))
        slices = sum(depth / 3 if depth > 1 else 1 for depth in depths)
        return _SECONDS_PER_STEP * slices * math.prod(shape[-2:]) * self.data_shape[0]

    def memory(self, shape: Shape, ranks: int) -> int:
        pixels, values = math.prod(self.image_shape), math.prod(self.data_shape)
        stack = 128 * max(pixels, values) if len(shape) == 3 and shape[0] > 6 else 0
        return 8 * (4 * pixels + 12 * values) + stack

    def separable(self, shape: Shape) -> bool:
        return len(shape) == 3

    def most_ranks(self, shape: Shape) -> int:
        return shape[0] if len(shape) == 3 else super().most_ranks(shape)

    def share(self, shape: Shape, communicator: Communicator) -> Share:
        """A stack is cut between its slices, and one slice between its views."""
        images, (views, bins) = Block.even(communicator, shape), self.data_shape
        if len(shape) == 3:
            return Share(self, images, Block(communicator, (views, shape[0], bins), images.edges, axis=1))
        data = Block.even(communicator, self.data_shape)
        own = self if communicator.size == 1 else SplitRows(self.of_views(data.index[0]), images, self)
        return Share(own, images, data)

    def _slices(self, dtype: np.dtype) -> SliceEngine:
        if dtype not in self._slice_engines:
            self._slice_engines[dtype] = SliceEngine(self.geometry, dtype)
        return self._slice_engines[dtype]

    def _depths(self, rows: int, dtype: np.dtype) -> list[int]:
        """Cover the rows with stacks two cache lines or one deep, and with single slices where too few are left."""
        line, depths = 64 // dtype.itemsize, []
        while rows > 0:
            depth = 2 * line if rows > 1.25 * line else line if rows > 0.4 * line else 1
            depths.append(depth if self.geometry.two_taps else 1)
            rows -= depths[-1]
        return depths

    def _batches(self, rows: int, dtype: np.dtype) -> list[tuple[int, StackEngine | None]]:
        depths = self._depths(rows, dtype)
        stacks = [StackEngine(self.geometry, dtype, depth) if depth > 1 else None for depth in depths]
        return list(zip(accumulate(depths, initial=0), stacks, strict=False))


class StripBeam(Beam):
    """Each bin is the mean of two rays, as a real one takes in the light of its whole width."""

    kind, projector = "parallel", "strip"

    @cached_property
    def _halves(self) -> list[Beam]:
        return [Beam(replace(self.geometry, centre=self.geometry.centre + shift)) for shift in (-0.25, 0.25)]

    def _project(self, images: np.ndarray, sinograms: np.ndarray) -> None:
        _mean_of([half._project for half in self._halves], images, sinograms)

    def _back_project(self, sinograms: np.ndarray, images: np.ndarray) -> None:
        _mean_of([half._back_project for half in self._halves], sinograms, images)

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        return slice_model(self.geometry, dtype, self.geometry.pitch, 5, self._is_smooth)

    def seconds(self, shape: Shape) -> float:
        return 2 * super().seconds(shape)

    def memory(self, shape: Shape, ranks: int) -> int:
        spare = math.prod(shape[:-2]) * max(math.prod(self.image_shape), math.prod(self.data_shape)) // ranks
        return 2 * super().memory(shape, ranks) + 8 * spare


def _mean_of(products: list[Callable[[np.ndarray, np.ndarray], None]], given: np.ndarray, out: np.ndarray) -> None:
    products[0](given, out)
    products[1](given, other := np.empty_like(out))
    out += other
    out *= 0.5


class FourierBeam(Beam):
    """Parallel rays by the Fourier projector, whose cost hardly grows with the number of views."""

    kind, projector = "parallel", "fourier"

    def _project(self, images: np.ndarray, sinograms: np.ndarray) -> None:
        fourier_engine(self.geometry, images.dtype).forward(images, sinograms)

    def _back_project(self, sinograms: np.ndarray, images: np.ndarray) -> None:
        fourier_engine(self.geometry, images.dtype).adjoint(sinograms, images)

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        return slice_model(self.geometry, dtype, self.geometry.pitch, 4, self._is_smooth)

    def seconds(self, shape: Shape) -> float:
        cells, length = transform_lengths(self.geometry)
        pairs = math.ceil(math.prod(shape[:-2]) / 2)
        return pairs * (_SECONDS_PER_CELL * cells**2 + _SECONDS_PER_FREQUENCY * self.data_shape[0] * length)

    def memory(self, shape: Shape, ranks: int) -> int:
        cells, length = transform_lengths(self.geometry)
        buffers = min(math.ceil(math.prod(shape[:-2]) / 2), thread_count())
        return 8 * (buffers + 2) * (cells**2 + self.data_shape[0] * length)


def view_angles(angles: ArrayLike) -> np.ndarray:
    angles = finite_array(angles, "angles", np.float64)
    if angles.size not in angles.shape:
        raise InputError(f"angles has shape {angles.shape}. Pass one angle in radians for each view.")
    return angles.ravel().copy()


def _geometry(
    size: int, angles: ArrayLike, detectors: int, centre: float | None, pitch: float, pixel: float, source: float
) -> SliceGeometry:
    """`pitch` is that of the bins as seen at the axis."""
    angles, bins = view_angles(angles), count(detectors, "detectors")
    centre = (bins - 1) / 2 if centre is None else finite(centre, "centre")
    if not 1e-3 <= pitch / pixel <= 1e3 or abs(centre) > 1e6:
        raise InputError(
            f"A pixel of {pixel:g}, a bin of {pitch:g} and a centre of {centre:g} are out of proportion. "
            "Give all lengths in one unit, and the centre in bins."
        )
    return SliceGeometry(count(size, "size"), angles, bins, centre, pitch / pixel, pixel / source, pixel)


class ParallelBeam(Beam):
    """Parallel rays. At angle θ (radians) the point (X, Y) falls on bin `centre + X cos θ + Y sin θ`.

    `centre` defaults to the detector's middle. `pixel_size` and `detector_pitch` each default to the other, or to 1.
    """

    kind = "parallel"

    def __init__(
        self,
        size: int,
        angles: ArrayLike,
        detectors: int,
        centre: float | None = None,
        *,
        pixel_size: float | None = None,
        detector_pitch: float | None = None,
    ) -> None:
        pixel = None if pixel_size is None else positive(pixel_size, "pixel_size")
        pitch = (pixel or 1.0) if detector_pitch is None else positive(detector_pitch, "detector_pitch")
        super().__init__(_geometry(size, angles, detectors, centre, pitch, pixel or pitch, math.inf))


class FanBeam(Beam):
    """Rays from a source at (S sin θ, −S cos θ) to a flat detector that runs along (cos θ, sin θ).

    Distances are source to axis and axis to detector. `pixel_size` defaults to one bin as seen at the axis.
    """

    kind = "fan"

    def __init__(
        self,
        size: int,
        angles: ArrayLike,
        detectors: int,
        source_distance: float,
        detector_distance: float,
        detector_pitch: float = 1,
        pixel_size: float | None = None,
        centre: float | None = None,
    ) -> None:
        source = positive(source_distance, "source_distance")
        detector = positive(detector_distance, "detector_distance", or_zero=True)
        pitch = positive(detector_pitch, "detector_pitch") * source / (source + detector)
        pixel = pitch if pixel_size is None else positive(pixel_size, "pixel_size")
        super().__init__(_geometry(size, angles, detectors, centre, pitch, pixel, source))
        if source <= (corner := (size + 1) * pixel / math.sqrt(2)):
            raise InputError(
                f"The source is {source:g} from the axis, inside the image, whose corners reach {corner:g}. "
                "Give all lengths in one unit, or a smaller size."
            )
