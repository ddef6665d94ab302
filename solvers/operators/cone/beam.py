"""The cone beam, and one rank's part of it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.communicator import Block, Communicator
from ...common.errors import InputError
from ...common.validation import count, finite, positive
from ...data.arrays import Shape, finite_array, shaped
from ..base import NormalModel, PlannedOperator, Share, Traits, Window, hann
from ..projection.beams import scan_traits, slice_model, view_angles
from ..projection.ramp import Ramp
from .bands import SplitBands
from .engines import SLAB_LAYERS, Engine, engine_for
from .feldkamp import feldkamp
from .geometry import ConeGeometry, circular_orbit
from .orbit import Orbit

_INNER_STEPS, _TWO_LEVEL_SIZE = 6, 96
_SECONDS_PER_STEP, _FREE_FACTOR = 1e-9, 15  # one voxel in one view, both ways


def _lengths(values: ArrayLike, name: str, form: str) -> tuple[int, ...]:
    if np.ndim(values) != 1 or np.size(values) != form.count(",") + 1:
        raise InputError(f"{name} must be {form}, not {values!r}.")
    return tuple(count(length, name) for length in np.asarray(values).tolist())


def checked_vectors(vectors: ArrayLike) -> np.ndarray:
    """As (view, 4, 3)."""
    vectors = finite_array(vectors, "vectors", np.float64)
    if vectors.shape[-1:] != (12,) and vectors.shape[-2:] != (4, 3):
        raise InputError(
            f"vectors has shape {vectors.shape}. Give a row of twelve for each view: the source, the detector's "
            "middle, the step to the next column and the step to the next row, each as X, Y, Z."
        )
    source, middle, column, row = (vectors := vectors.reshape(-1, 4, 3)).transpose(1, 0, 2)
    sides = np.stack([middle - source, column, row], axis=1)
    if len(flat := np.flatnonzero(np.abs(np.linalg.det(sides)) <= 1e-6 * np.linalg.norm(sides, axis=2).prod(axis=1))):
        raise InputError(
            f"In view {flat[0]}, the detector has no area, or the source lies in its plane. Check the order of the "
            "vectors: source, detector's middle, step to the next column, step to the next row."
        )
    return vectors


def _geometry(shape: ArrayLike, vectors: np.ndarray, detector_shape: ArrayLike, voxel: float) -> ConeGeometry:
    layers, lines, cells = _lengths(shape, "shape", "(rows, y, x)")
    rows, columns = _lengths(detector_shape, "detector_shape", "(rows, columns)")
    geometry = ConeGeometry((layers, lines, cells), vectors / voxel, rows, columns, voxel)
    if len(inside := np.flatnonzero(geometry.clearance.max(axis=1) < 0.5)):
        raise InputError(
            f"In view {inside[0]} the source is {np.linalg.norm(vectors[inside[0], 0]):g} from the middle, inside the "
            f"volume, which is {cells * voxel:g} wide. Give all lengths in one unit, or a smaller size."
        )
    orbit = Orbit.of(geometry)
    if orbit.fits and not all(1e-3 <= abs(pitch) <= 1e3 for pitch in (orbit.fan.pitch, orbit.row_pitch)):
        raise InputError(
            f"A voxel of {voxel:g} and a pixel of {orbit.fan.pitch * voxel:g}, as seen at the axis, are out of "
            "proportion. Give all lengths in one unit."
        )
    return geometry


class ConeBeam(PlannedOperator):
    """Projects a volume (row, y, x) to (view, row, column), from a source that circles at Z = 0 as a fan's does.

    Row 0 is at the top of both. Distances are source to axis and axis to detector. `detector_pitch` is one number or
    (height, width). The ray through the origin meets the detector at column `centre` and row `centre_row`, by default
    its middle. `voxel_size` defaults to the width of one pixel as seen at the axis.
    """

    kind, projector = "cone", "ray"

    def __init__(
        self,
        shape: tuple[int, int, int],
        angles: ArrayLike,
        detector_shape: tuple[int, int],
        source_distance: float,
        detector_distance: float,
        detector_pitch: float | tuple[float, float] = 1,
        voxel_size: float | None = None,
        centre: float | None = None,
        centre_row: float | None = None,
    ) -> None:
        source = positive(source_distance, "source_distance")
        detector = positive(detector_distance, "detector_distance", or_zero=True)
        if np.size(detector_pitch) not in (1, 2):
            raise InputError(f"detector_pitch must be one number or (height, width), not {detector_pitch!r}.")
        height, width = (positive(pitch, "detector_pitch") for pitch in np.resize(detector_pitch, 2).tolist())
        rows, columns = _lengths(detector_shape, "detector_shape", "(rows, columns)")
        down = 0.0 if centre_row is None else finite(centre_row, "centre_row") - (rows - 1) / 2
        across = 0.0 if centre is None else finite(centre, "centre") - (columns - 1) / 2
        if max(abs(down), abs(across)) > 1e6:
            raise InputError("centre and centre_row lie far off the detector. Give them in its pixels.")
        voxel = width * source / (source + detector) if voxel_size is None else positive(voxel_size, "voxel_size")
        vectors = circular_orbit(view_angles(angles), (source, detector), (height, width), (down, across))
        self._set(_geometry(shape, vectors, detector_shape, voxel))

    @classmethod
    def from_vectors(
        cls, shape: tuple[int, int, int], vectors: ArrayLike, detector_shape: tuple[int, int], voxel_size: float = 1
    ) -> "ConeBeam":
        """Any geometry. `vectors` has a row of twelve for each view, in the order of ASTRA's `cone_vec`.

        They are the source, the detector's middle, the step to the next column, and the step to the next row, each as
        X, Y, Z. It is quickest where the rows' step is along Z.
        """
        voxel = positive(voxel_size, "voxel_size")
        return cls.of(_geometry(shape, checked_vectors(vectors), detector_shape, voxel))

    @classmethod
    def of(cls, geometry: ConeGeometry) -> "ConeBeam":
        beam = cls.__new__(cls)
        beam._set(geometry)
        return beam

    def _set(self, geometry: ConeGeometry) -> None:
        self.geometry, self.orbit = geometry, Orbit.of(geometry)
        self.image_shape, self.data_shape = geometry.shape, (len(geometry.vectors), geometry.rows, geometry.columns)
        self.traits = cone_traits(self.orbit)

    @cached_property
    def _engine(self) -> Engine:
        return engine_for(self.geometry)

    def forward(self, x: ArrayLike) -> np.ndarray:
        x = shaped(x, self.image_shape, "The volume")
        self.forward_into(x, y := np.empty(self.data_shape, x.dtype))
        return y

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        y = shaped(y, self.data_shape, "The data")
        self.adjoint_into(y, x := np.empty(self.image_shape, y.dtype))
        return x

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        self._engine.forward(x.reshape(self.image_shape), out.reshape(self.data_shape))

    def adjoint_into(self, y: np.ndarray, out: np.ndarray) -> None:
        self._engine.adjoint(y.reshape(self.data_shape), out.reshape(self.image_shape))

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray | None:
        return feldkamp(
            y.reshape(self.data_shape), range(self.geometry.rows), range(self.image_shape[0]), self.geometry, window
        )

    def field_of_view(self) -> np.ndarray:
        ys, xs = (np.arange(length) - (length - 1) / 2 for length in self.image_shape[1:])
        return np.hypot(xs, ys[:, None]) <= self.orbit.fan.seen_radius

    def full_exposure(self) -> float | None:
        orbit, geometry = self.orbit, self.geometry
        if not orbit.fits:
            return None
        return len(geometry.vectors) * orbit.seen_share * geometry.voxel_size / abs(orbit.fan.pitch * orbit.row_pitch)

    def mean_column_square(self, shape: Shape) -> float | None:
        """That of a voxel well within the beam, whose entries sample the overlap of two boxes in each direction."""
        if not (exposure := self.full_exposure()):
            return None
        boxes = sorted((0.9, self.orbit.fan.pitch)), sorted((1.0, abs(self.orbit.row_pitch)))
        return exposure * self.geometry.voxel_size * math.prod((wide - thin / 3) / wide**2 for thin, wide in boxes)

    def normal_model(self, dtype: np.dtype) -> NormalModel | None:
        """Every layer is taken for the fan of the source's own plane."""
        orbit, fan = self.orbit, self.orbit.fan
        if not orbit.fits or self.image_shape[1] != self.image_shape[2]:
            return None
        scaled = replace(fan, pixel_size=fan.pixel_size * math.sqrt(orbit.seen_share / abs(orbit.row_pitch)))
        # A fan spreads each view's line in the spectrum, so even a few dozen leave it smooth.
        smooth = fan.size >= _TWO_LEVEL_SIZE and len(fan.angles) * fan.spread * fan.size / 2 > 2
        return slice_model(scaled, dtype, fan.pitch, _INNER_STEPS, smooth)

    @property
    def ramp(self) -> Ramp:
        orbit = self.orbit
        return Ramp(orbit.fan, orbit.fan.pitch, orbit.seen_share, abs(orbit.row_pitch), is_flat=False)

    def seconds(self, shape: Shape) -> float:
        layers = -(-shape[0] // 8) * 8 if self.geometry.run else shape[0]  # the vector lanes run along the height
        steps = layers * math.prod(shape[1:]) * self.data_shape[0] * self.orbit.seen_share
        return _SECONDS_PER_STEP * steps * (1 if self.geometry.run else _FREE_FACTOR)

    def memory(self, shape: Shape, ranks: int) -> int:
        """The packed volume, three for the uneven exposure, and on several ranks two copies of a band of rows."""
        depth, (views, _, columns) = -(-shape[0] // ranks), self.data_shape
        layers = 3 * depth + (min(depth, SLAB_LAYERS) + 32 if self.geometry.run else depth + 2)
        ends = range(depth), range(shape[0] // 2, shape[0] // 2 + depth), range(shape[0] - depth, shape[0])
        rows = max(len(self.geometry.band(own)) for own in ends) if ranks > 1 else 0
        return self.dtype.itemsize * (layers * math.prod(shape[1:]) + 2 * views * rows * columns)

    def most_ranks(self, shape: Shape) -> int:
        return min(self.image_shape[0], self.geometry.rows)

    def share(self, shape: Shape, communicator: Communicator) -> Share:
        images, data = Block.even(communicator, self.image_shape), Block.even(communicator, self.data_shape, axis=1)
        return Share(self if communicator.size == 1 else SplitBands(self, self.geometry, images, data), images, data)


def cone_traits(orbit: Orbit) -> Traits:
    traits = scan_traits(orbit.fan.angles)
    basis = 3 if orbit.fits and traits.patience == 1 else 6  # a longer one gains nothing, unless a wedge is missing
    patience = 1.5 * traits.patience  # entries that are spread over more rays make the noise in a voxel seem larger
    return replace(traits, back_projects=orbit.fits, uneven=True, general_basis=basis, patience=patience)
