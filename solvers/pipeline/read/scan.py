"""Parallel-beam and fan-beam scans."""

from typing import Any

import numpy as np

from ...algebra.communicator import Block
from ...entries import Entry
from ...errors import InputError
from ...grid import Grid, standard_unit
from ...operators.projection.beams import Beam, FanBeam, ParallelBeam
from ...options.job import Options
from .model import Measurements, Model
from .scan_arrays import ScanArrays
from .source import Source

SAMPLE_ROWS = 8


class Scan(Model):
    """The data are (view, row, column). As written, the rays are parallel."""

    may_be_square = False
    row_axis = 1
    batch_rows = 8
    values: str | None = None  # what the detector recorded: set by the calibration

    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        self.arrays = arrays = ScanArrays(options, source, self.open, self.report)
        self.data, self.weights = arrays.data, arrays.weights
        _, self.rows, self.bins = self.data.shape
        self.pitch, magnification = self._detector()
        at_axis = self.pitch / magnification
        self.pixel = options.pixel_size or at_axis
        self.size = options.size or max(1, round(self.bins * at_axis / self.pixel))

        spacing = (at_axis * arrays.rows.step, self.pixel, self.pixel)
        unit = standard_unit(arrays.facts.length_unit) if self.pitch == arrays.facts.pixel_size else None
        rank = 3 if self.rows > 1 else 2
        self.grid = Grid((self.rows, self.size, self.size)[-rank:], spacing[-rank:], unit)

        self.centre = options.centre if isinstance(options.centre, float) else None
        if self.centre is not None and not -self.bins <= self.centre <= 2 * self.bins:
            raise InputError(f"The centre {self.centre:g} is far off a detector of {self.bins} bins. Give it in bins.")

    def _detector(self) -> tuple[float, float]:
        """Its pitch, and the magnification of the axis on it."""
        options, facts = self.options, self.arrays.facts
        if facts.source_distance:
            self.report.warn("fan-as-parallel", "The file describes a fan beam, but the job asks for a parallel one.")
        # A pixel size with no pitch beside it only sets the scale.
        return options.detector_pitch or options.pixel_size or facts.pixel_size or 1.0, 1.0

    @property
    def operator(self) -> Beam:
        size, angles = self.solve_shape[-1], self.arrays.angles
        return ParallelBeam(size, angles, self.bins, self.centre, pixel_size=self.pixel, detector_pitch=self.pitch)

    def choices(self) -> dict[str, Any]:
        return {
            "data.values": self.values,
            "data.axes": ",".join(self.arrays.names),
            "operator.centre": self.centre,
            "operator.size": self.size,
            "operator.angle_unit": self.arrays.angle_unit,
            "operator.pixel_size": self.pixel,
            "operator.detector_pitch": self.pitch,
        }

    def image_like(self, reference: Any, role: str) -> Entry | None:
        """An image of all the scan's rows serves too."""
        every_row = (self.arrays.whole_shape[1], self.size, self.size)
        if reference and self.rows < every_row[0]:
            entry = self.open(reference, lambda entry: entry.rank >= 2)
            if entry.shape == every_row:
                entry = entry.select(self.arrays.rows)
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
        return Measurements(values, weights, flat, dark)

    def sample(self) -> Measurements:
        step = -(-self.rows // SAMPLE_ROWS)
        return self.read(slice(step // 2, None, step), "float64")

    def rows_for(self, block: Block, layers: range) -> range:
        """A single slice is cut between its views, but each rank corrects all of them."""
        return super().rows_for(block, layers) if self.rows > 1 else range(1)

    def part_for(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return rows if self.rows > 1 else rows[:, 0][block.index]


class FanScan(Scan):
    def _distance(self, name: str) -> float:
        given = getattr(self.options, name)
        value = getattr(self.arrays.facts, name) if given is None else given
        if value is None:
            raise InputError(f"A fan beam needs --{name.replace('_', '-')}, and the file does not give it.")
        return value

    def _detector(self) -> tuple[float, float]:
        self.distances = source, detector = self._distance("source_distance"), self._distance("detector_distance")
        return self.options.detector_pitch or self.arrays.facts.pixel_size or 1.0, (source + detector) / source

    @property
    def operator(self) -> Beam:
        size, angles = self.solve_shape[-1], self.arrays.angles
        return FanBeam(size, angles, self.bins, *self.distances, self.pitch, self.pixel, self.centre)

    def choices(self) -> dict[str, Any]:
        source, detector = self.distances
        return super().choices() | {"operator.source_distance": source, "operator.detector_distance": detector}
