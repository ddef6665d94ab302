"""Cone-beam scans. A slice meets many rows of the detector, so slices and rows are counted apart."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..common.errors import InputError
from ..data.arrays import Shape
from ..data.grid import Grid
from ..data.lazy import LazyArray
from ..operators.base import Share, Traits
from ..operators.cone.beam import ConeBeam, checked_vectors, cone_traits
from ..operators.cone.geometry import ConeGeometry, circular_orbit, clip_range
from ..operators.cone.orbit import Orbit
from ..operators.projection.geometry import SliceGeometry
from ..options.job import Options
from .case import Case, Measurements, select
from .scan import SAMPLE_ROWS, FanScan
from .source import Source

_NEIGHBOURS = 4  # slices on each side of those asked for, over which the penalty's coupling dies out
_ENOUGH_INTEREST = 0.2  # of a typical row's


class ConeScan(FanScan):
    """The volume has `slices` slices about the source's plane, and the image is those of them that are `selected`.

    Every ray that is used must end inside what is solved, so the solve has more layers above and below.
    """

    coupled = True

    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        arrays, row_bin = self.arrays, self.arrays.row_bin
        self.row_pitch = self.pitch / arrays.bin * row_bin * arrays.aspect
        self.slices = options.slices or max(1, round(self.rows * self.row_pitch / self.magnification / self.pixel))
        chosen = select(options.rows, self._height(), "rows")
        if chosen.step > 1:
            raise InputError(
                f"--rows {options.rows} skips rows, which a cone beam couples. For a quick look use --bin."
            )
        first = min(chosen.start // row_bin, self.slices - 1)
        self.selected = range(first, min(-(-chosen.stop // row_bin), self.slices))
        if arrays.flips_rows:  # --rows counts from the file's first row
            self.selected = range(self.slices - self.selected.stop, self.slices - first)
        rank = 3 if len(self.selected) > 1 else 2
        self.grid = Grid((len(self.selected), self.size, self.size)[-rank:], (self.pixel,) * rank, self.grid.unit)

        self.centre_row: float | None = None
        if isinstance(given := options.centre_row, float):
            rows = arrays.whole_shape[1]
            if not -2 * rows <= given <= 3 * rows:
                raise InputError(f"--centre-row {given:g} is far off a detector of {rows} rows. Give it in rows.")
            self.centre_row = self.binned_row(given)

    def _height(self) -> int:
        """Of the volume before any binning, in which --rows counts."""
        return self.arrays.whole_shape[1] if self.slices == self.rows else self.slices * self.arrays.row_bin

    def _array_options(self) -> Options:
        return replace(self.options, rows=None)

    def _check_rows(self) -> None:
        pass

    def binned_row(self, row: float) -> float:
        place = (row - (self.arrays.row_bin - 1) / 2) / self.arrays.row_bin
        return self.rows - 1 - place if self.arrays.flips_rows else place

    def unbinned_row(self, row: float) -> float:
        row = self.rows - 1 - row if self.arrays.flips_rows else row
        return round(row * self.arrays.row_bin + (self.arrays.row_bin - 1) / 2, 9)

    def changed(self, **attributes: Any) -> Self:
        other = super().changed(**attributes)
        for name in ("volume", "orbit", "solved", "operator"):
            vars(other).pop(name, None)
        return other

    @property
    def middle_row(self) -> float:
        return super().middle_row if self.centre_row is None else self.centre_row

    @property
    def vectors(self) -> np.ndarray:
        across = 0.0 if self.centre is None else self.centre - (self.bins - 1) / 2
        offset = self.middle_row - (self.rows - 1) / 2, across
        return circular_orbit(self.angles, self.distances, (self.row_pitch, self.pitch), offset)

    @cached_property
    def volume(self) -> ConeGeometry:
        """Of all the slices, and all the rows."""
        side = self.size + 2 * self.margin
        return ConeBeam.from_vectors(
            (self.slices, side, side), self.vectors, (self.rows, self.bins), self.pixel
        ).geometry

    @cached_property
    def orbit(self) -> Orbit:
        return Orbit.of(self.volume)

    @property
    def traits(self) -> Traits:
        return cone_traits(self.orbit)

    def _seeing(self, slices: range) -> np.ndarray:
        top, bottom = self.volume.row_spans.T
        return np.flatnonzero((bottom > slices.start) & (top < slices.stop))

    def _widened(self, slices: range) -> range:
        """With all that the rays through them cross."""
        if not self.orbit.fits:
            return range(self.slices)
        spans = self.volume.row_spans[self._seeing(slices)]
        top, bottom = spans[:, 0].min(initial=slices.start + 0.5), spans[:, 1].max(initial=slices.stop - 0.5)
        found = range(math.floor(top - 0.5), math.ceil(bottom + 0.5))
        return clip_range(found.start, found.stop, self.slices) if self.options.widen is False else found

    @cached_property
    def solved(self) -> range:
        """The slices that are the layers of the solve. They may lie above and below the volume."""
        return self._widened(
            clip_range(self.selected.start - _NEIGHBOURS, self.selected.stop + _NEIGHBOURS, self.slices)
        )

    @property
    def solve_shape(self) -> Shape:
        return len(self.solved), *self.volume.shape[1:]

    @property
    def margin_layers(self) -> tuple[int, int]:
        return self.selected.start - self.solved.start, self.solved.stop - self.selected.stop

    @property
    def separable(self) -> bool:
        return True

    def _slices(self, layers: range) -> range:
        return self.solved[layers.start : layers.stop]

    def around(self, layers: range) -> range:
        slices, first = self._widened(self._slices(layers)), self.solved.start
        return clip_range(slices.start - first, slices.stop - first, len(self.solved))

    def rows_within(self, layers: range) -> range:
        slices = self._slices(layers)
        if not self.orbit.fits:
            return range(self.rows)
        rows = self._seeing(slices)
        top, bottom = self.volume.row_spans[rows].T
        if self.options.widen is False:  # then the object is taken to end with the volume
            top, bottom = np.maximum(top, 0), np.minimum(bottom, self.slices)
        rows = rows[(top >= slices.start) & (bottom <= slices.stop)]
        if not len(rows):
            raise InputError(
                f"No ray passes through the slices {slices.start}:{slices.stop}. Check --rows and --centre-row."
            )
        return range(rows[0], rows[-1] + 1)

    def rows_of(self, layers: range) -> range:
        slices, middles = self._slices(layers), self.volume.row_spans.mean(axis=1)
        first = slices.start if layers.start else -np.inf
        end = slices.stop if layers.stop < len(self.solved) else np.inf
        rows = np.flatnonzero((middles >= first) & (middles < end))
        return range(rows[0], rows[-1] + 1) if len(rows) else range(0)

    def data_share(self, layers: range) -> float:
        return len(self.rows_within(layers)) / self.rows

    def _part(self, layers: range) -> ConeBeam:
        beam = ConeBeam.of(self.volume.part(self._slices(layers), self.rows_within(layers)))
        beam.dtype = np.dtype(self.settings.dtype)
        return beam

    @cached_property
    def operator(self) -> ConeBeam:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._part(range(len(self.solved)))

    def share(self, layers: range, communicator: Communicator) -> Share:
        beam = self._part(layers)
        return beam.share(beam.image_shape, communicator)

    def rows_for(self, block: Block, layers: range) -> range:
        return Case.rows_for(self, block, layers)

    def part_for(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return rows

    def _telling_row(self, rows: range) -> int:
        """The nearest to the source's plane in which there is enough to see. A cone is thinnest there."""
        interest = self.row_interest()[rows.start : rows.stop]
        enough = rows.start + np.flatnonzero(interest >= _ENOUGH_INTEREST * (interest @ interest) / interest.sum())
        return int(enough[np.argmin(np.abs(enough - self.middle_row))])

    def plane_sample(self) -> Measurements | None:
        first = min(max(self._telling_row(range(self.rows)) - SAMPLE_ROWS // 2, 0), self.rows - SAMPLE_ROWS)
        return self.read(slice(first, first + SAMPLE_ROWS), "float64") if first >= 0 else None

    def pilot_places(self, count: int) -> np.ndarray:
        span = self.volume.row_spans[self._telling_row(self.rows_within(range(len(self.solved))))]
        return np.array([math.floor(np.nan_to_num(span.mean())) - self.solved.start])

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        """An image of all the slices serves too."""
        if reference and len(self.selected) < self.slices:
            entry = self.open(reference, lambda entry: entry.rank >= 2)
            if entry.shape == (self.slices, self.size, self.size):
                entry = entry.select(slice(self.selected.start, self.selected.stop))
                return entry if len(self.selected) > 1 else entry.arranged((1, 2))
        return Case.image_like(self, reference, role)

    def _geometry_choices(self) -> dict[str, Any]:
        return super()._geometry_choices() | {
            "operator.centre_row": self.unbinned_row(self.middle_row),
        }

    def likely_causes(self) -> str:
        return "Check --source-distance, --detector-distance, --detector-pitch, --centre, --centre-row and --angles."


class FreeScan(ConeScan):
    """Each view has its own vectors, which leave nothing of the geometry to be found."""

    has_plane = False

    def __init__(self, options: Options, source: Source) -> None:
        for name in _SAID_BY_VECTORS:
            if getattr(options, name) is not None:
                raise InputError(f"--vectors gives the whole geometry. Leave out --{name.replace('_', '-')}.")
        entry = source.entry(options.vectors, lambda entry: entry.size % 12 == 0)
        self.given = checked_vectors(entry.dense())
        super().__init__(options, source)
        self.may_grow = False

    def _array_options(self) -> Options:
        sources = self.given[:, 0]
        angles = np.arctan2(sources[:, 0], -sources[:, 1]).tolist()
        return replace(self.options, rows=None, angles=angles, angle_unit="rad")

    def _detector(self) -> tuple[float, float, float | None]:
        _, rows, columns = self.arrays.whole_shape
        orbit = Orbit.of(ConeGeometry((1, 1, 1), self.given, rows, columns, 1.0))
        width = float(np.median(np.linalg.norm(self.given[:, 2], axis=1)))
        self.arrays.aspect = abs(orbit.row_pitch) / orbit.fan.pitch if orbit.fan.pitch > 0 else 1.0
        return width, width / orbit.fan.pitch if orbit.fan.pitch > 0 else 1.0, self.options.pixel_size

    @property
    def vectors(self) -> np.ndarray:
        """Of the selected views and the binned pixels, which leave out some at the detector's far edges."""
        arrays, (views, rows, columns) = self.arrays, self.arrays.whole_shape
        vectors = (self.given[arrays.views] if len(self.given) == views else self.given).copy()
        vectors[:, 1] -= (columns % arrays.bin * vectors[:, 2] + rows % arrays.row_bin * vectors[:, 3]) / 2
        return vectors * np.array([1, 1, arrays.bin, arrays.row_bin])[:, None]

    @property
    def geometry(self) -> SliceGeometry:
        return self.orbit.fan

    def _geometry_choices(self) -> dict[str, Any]:
        return {}

    def likely_causes(self) -> str:
        return "Check --vectors, and that the object lies within --size and --slices."


_SAID_BY_VECTORS = (
    "angles", "angle_unit", "source_distance", "detector_distance", "detector_pitch", "centre", "centre_row", "roll",
    "rotation", "mirror", "shifts", "projector",
)  # fmt: skip
