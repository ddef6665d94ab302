"""Parallel-beam and fan-beam scans."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..algebra.communicator import Block
from ..common.errors import InputError
from ..data.grid import Grid, standard_unit
from ..data.lazy import LazyArray
from ..operators.base import Traits
from ..operators.projection.beams import Beam, FanBeam, FourierBeam, ParallelBeam, StripBeam, scan_traits
from ..operators.projection.geometry import SliceGeometry, is_full_turn
from ..options.job import Options
from .case import Case, Measurements
from .scan_arrays import ScanArrays
from .source import Source

SAMPLE_ROWS = 8
_INTEREST_VIEWS = 6
_STRAY_SLICES = 1.5
_WORTH_SHARPENING = 128  # pixels
_WORTH_SAVING = 0.02  # seconds of a pair of products, below which the released ray model is kept


class Scan(Case):
    """The data are (view, row, column). As written, the rays are parallel."""

    may_be_square = False
    row_axis = 1
    batch_rows = 8
    has_plane = True  # whether some rows are the sinograms of slices
    # Set by the calibration:
    values: str | None = None  # what the detector recorded
    sign = 1  # of the object
    lean = 0.0  # bins by which the axis moves from one row of the detector to the next

    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        self.arrays = arrays = ScanArrays(self._array_options(), source, self.open, self.report)
        self.data, self.weights = arrays.data, arrays.weights
        _, self.rows, self.bins = self.data.shape
        own_pitch, magnification, pixel = self._detector()
        self.angles, self.magnification = arrays.angles, magnification
        self.pitch = own_pitch * arrays.bin
        at_axis = self.pitch / magnification
        self.pixel = pixel or at_axis
        self.size = options.size or max(1, round(self.bins * at_axis / self.pixel))

        spacing = (
            own_pitch / magnification * arrays.rows.step * arrays.row_bin * arrays.aspect,
            self.pixel,
            self.pixel,
        )
        unit = standard_unit(arrays.metadata.length_unit) if own_pitch == arrays.metadata.pixel_size else None
        rank = 3 if self.rows > 1 else 2
        self.grid = Grid((self.rows, self.size, self.size)[-rank:], spacing[-rank:], unit)
        is_free = options.size is None and not isinstance(options.centre, float) and options.automatic(None)
        self.may_grow = is_free and is_full_turn(self.angles)
        if self.may_grow and options.continue_from is not None:  # a continued job keeps the field that it had
            self.size = max(self.size, source.result(options.continue_from).grid.shape[-1])
            self.grid, self.may_grow = self.with_size(self.size).grid, False

        self.centre: float | None = None
        if isinstance(centre := options.centre, float):
            columns = arrays.whole_shape[2]
            if not -columns <= centre <= 2 * columns:
                raise InputError(f"The centre {centre:g} is far off a detector of {columns} bins. Give it in bins.")
            self.centre = arrays.on_detector(centre)

    def stage(self) -> None:
        """The sample, the pilots and each batch of rows would otherwise read every frame again."""
        arrays = self.arrays
        self.data = self.source.by_rows(self.options.data, self.data)
        for role, reference in arrays.references.items():
            setattr(arrays, role, self.source.by_rows(reference, getattr(arrays, role), role))

    def _array_options(self) -> Options:
        return self.options

    def _detector(self) -> tuple[float, float, float | None]:
        """Its pitch before any binning, the magnification of the axis on it, and the image's pixel if that is set."""
        options, metadata = self.options, self.arrays.metadata
        if metadata.source_distance:
            self.report.warn(
                "fan-as-parallel", f"The file describes a {metadata.beam} beam, but the job asks for a parallel one."
            )
        if options.detector_pitch:
            return options.detector_pitch, 1.0, options.pixel_size
        return options.pixel_size or metadata.pixel_size or 1.0, 1.0, None  # a pixel size alone only sets the scale

    @property
    def traits(self) -> Traits:
        return scan_traits(self.angles)

    @property
    def operator(self) -> Beam:
        shape, angles, asked = self.solve_shape, self.angles, self.options.projector
        rays = ParallelBeam(shape[-1], angles, self.bins, self.centre, pixel_size=self.pixel, detector_pitch=self.pitch)
        fourier = FourierBeam(rays.geometry)
        strips = StripBeam(rays.geometry)
        if asked not in (None, "auto"):
            return {"fourier": fourier, "strip": strips}.get(asked, rays)
        if self.settings.algorithm.direction not in ("descent", "fbp"):  # the paper's methods keep its matrix
            return rays
        if rays.seconds(shape) > max(fourier.seconds(shape), _WORTH_SAVING):
            return fourier
        return strips if self.settings.tries_rivals and shape[-1] >= _WORTH_SHARPENING else rays

    @property
    def geometry(self) -> SliceGeometry:
        """Of one slice."""
        return self.operator.geometry

    @property
    def middle_row(self) -> float:
        """In which the axis is at the `centre`."""
        return (self.rows - 1) / 2

    def sinograms(self, block: Measurements) -> list[tuple[np.ndarray, float | None]]:
        """Each row's values, to be changed in place, and where the axis crosses it if that is known yet."""
        middle = self.middle_row
        centres = [None if self.centre is None else self.centre + self.lean * (row - middle) for row in block.rows]
        return list(zip(block.values.transpose(1, 0, 2), centres, strict=True))

    def with_size(self, size: int) -> Self:
        return self.changed(size=size, grid=replace(self.grid, shape=(*self.grid.shape[:-2], size, size)))

    def likely_causes(self) -> str:
        if is_full_turn(self.angles):
            return "The rays may diverge (--source-distance), or the --centre or the --angles may be wrong."
        return (
            "The --angles may be wrong, as when a full turn is given as half. Or else the --centre is, or the rays "
            "diverge (--source-distance), or the beam hardens (--beam-hardening)."
        )

    def unbinned(self, place: float) -> float:
        """A place on the detector, in the bins of the file."""
        return self.arrays.in_file(place)

    def _geometry_choices(self) -> dict[str, Any]:
        return {
            "operator.centre": None if self.centre is None else self.unbinned(self.centre),
            "operator.projector": self.operator.projector,
            "operator.angle_unit": self.arrays.angle_unit,
            "operator.detector_pitch": self.pitch / self.arrays.bin,
        }

    def choices(self) -> dict[str, Any]:
        return self._geometry_choices() | {
            "data.values": self.values,
            "data.axes": ",".join(self.arrays.names),
            "operator.size": self.size,
            "operator.pixel_size": self.pixel,
        }

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        """An image of all the scan's rows serves too."""
        every_row = (self.arrays.whole_shape[1], self.size, self.size)
        if reference and self.rows < every_row[0] and self.arrays.bin == 1:
            entry = self.open(reference, lambda entry: entry.rank >= 2)
            if entry.shape == every_row:
                axes = (0,) * self.arrays.flips_rows
                entry = entry.flipped(axes).select(self.arrays.rows).flipped(axes)
                return entry if self.rows > 1 else entry.arranged((1, 2))
        return super().image_like(reference, role)

    def read(self, rows: slice, dtype: str) -> Measurements:
        every = slice(None)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.data.read(every, rows).astype(dtype)
        values[~np.isfinite(values)] = np.nan
        weights = self.weights and self.weights.read(every, rows if self.weights.shape[1] > 1 else every)
        if weights is not None:
            np.copyto(values, np.nan, where=~(weights > 0))
        flat, dark = (entry and entry.read(every, rows) for entry in (self.arrays.flat, self.arrays.dark))
        return Measurements(values, weights, flat, dark, rows=range(self.rows)[rows])

    def sample(self) -> Measurements:
        step = -(-self.rows // SAMPLE_ROWS)
        return self.read(slice(step // 2, None, step), "float64")

    def row_interest(self) -> np.ndarray:
        """How much a row changes from view to view, on a scale too coarse for noise. A flat field does not."""
        frames = self.data.read(slice(None, None, -(-self.data.shape[0] // _INTEREST_VIEWS))).astype(np.float32)
        frames[~np.isfinite(frames)] = 0
        coarse = uniform_filter1d(frames, max(1, self.bins // 32), axis=2)
        coarse -= coarse.mean(axis=2, keepdims=True)  # nor does a change in the beam's strength
        change = coarse.std(axis=0, dtype=np.float64).mean(axis=1)
        return change**2 + 1e-3 * (change.max() ** 2 or 1)

    def rows_for(self, block: Block, layers: range) -> range:
        """A single slice is cut between its views, but each rank corrects all of them."""
        return super().rows_for(block, layers) if self.rows > 1 else range(1)

    def part_for(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return rows if self.rows > 1 else rows[:, 0][block.index]


class FanScan(Scan):
    stretch = 1.0  # of the bins, when a curved detector has been resampled onto a line

    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        self._check_rows()

    def _check_rows(self) -> None:
        """A ray of a cone leaves its slice, the more the further its row is from the middle."""
        rows = self.arrays.whole_shape[1]
        selected = range(rows)[self.arrays.rows]
        height = max(abs(row - (rows - 1) / 2) for row in (selected[0], selected[-1])) / self.arrays.row_bin
        stray = height * self.bins / 2 * self.pitch / sum(self.distances)
        if stray > _STRAY_SLICES:
            message = (
                f"Each row was solved as a fan of its own. If all rows share one source, their rays stray by up to "
                f"{stray:.0f} slices, which blurs the image: give --cone."
            )
            self.report.warn("cone-as-fans", message, stray)

    def _distance(self, name: str) -> float:
        given = getattr(self.options, name)
        value = getattr(self.arrays.metadata, name) if given is None else given
        if value is None:
            raise InputError(
                f"A {self.options.operator} beam needs --{name.replace('_', '-')}, and the file does not give it."
            )
        return value

    def _detector(self) -> tuple[float, float, float | None]:
        self.distances = source, detector = self._distance("source_distance"), self._distance("detector_distance")
        if self.options.projector in ("fourier", "strip"):
            raise InputError(f"The projector {self.options.projector} needs parallel rays. Leave --projector out.")
        pitch = self.options.detector_pitch or self.arrays.metadata.pixel_size or 1.0
        return pitch, (source + detector) / source, self.options.pixel_size

    def _fan(self) -> FanBeam:
        size, angles = self.size + 2 * self.margin, self.angles
        return FanBeam(size, angles, self.bins, *self.distances, self.pitch * self.stretch, self.pixel, self.centre)

    @property
    def operator(self) -> Beam:
        return self._fan()

    @property
    def geometry(self) -> SliceGeometry:
        return self._fan().geometry

    def _geometry_choices(self) -> dict[str, Any]:
        source, detector = self.distances
        return super()._geometry_choices() | {
            "operator.source_distance": source,
            "operator.detector_distance": detector,
        }

    def likely_causes(self) -> str:
        return "Check --source-distance, --detector-distance, --detector-pitch, --centre and --angles."
