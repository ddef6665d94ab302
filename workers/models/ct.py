"""Parallel-beam and fan-beam jobs."""

import math

import numpy as np

from ...solvers.algebra.communicator import Block, Communicator
from ...solvers.errors import InputError
from ...solvers.operators.projection.beams import Beam, FanBeam, ParallelBeam
from ...solvers.operators.split import SplitRows
from ...solvers.preparation import columns, counts
from ...solvers.preparation.centre import axis_is_horizontal, find_centre
from ...solvers.preparation.extent import needed_size
from ...solvers.report import Report
from ...storage.contents import Entry
from ...storage.results import Grid, standard_unit
from ..job.description import Array, Job
from .file_source import FileSource
from .model import Calibration, Model, Part
from .scan import Scan

_PILOT_ROWS = _PILOT_VIEWS = 8
_ROW_BATCH = 8  # prepared at a time, so that the temporaries stay small
_SECONDS_PER_STEP = 6e-10  # one pixel in one view, both ways; a third of it in a stack


class Ct(Model):
    def __init__(self, job: Job, source: FileSource) -> None:
        super().__init__(job, source)
        self.scan = Scan(job, self.open, self.report)
        self.data, facts, operator = self.scan.data, self.scan.facts, job.operator
        _, self.rows, self.bins = self.data.shape
        self.separable = self.rows > 1
        self.distances = self._distances()
        if facts.source_distance and not self.distances:
            self.report.warnings.append("The file describes a fan beam, but the job asks for a parallel one.")
        source, detector = self.distances or (1.0, 0.0)
        magnification = (source + detector) / source
        # For parallel rays, a pixel size with no pitch beside it only sets the scale.
        scale = None if self.distances else operator.pixel_size
        self.pitch = operator.detector_pitch or scale or facts.pixel_size or 1.0
        self.pixel = operator.pixel_size or self.pitch / magnification
        self.size = operator.size or max(1, round(self.bins * self.pitch / magnification / self.pixel))
        spacing = (self.pitch / magnification * self.scan.rows.step, self.pixel, self.pixel)
        unit = standard_unit(facts.length_unit) if self.pitch == facts.pixel_size else None
        rank = 3 if self.rows > 1 else 2
        self.grid = Grid((self.rows, self.size, self.size)[-rank:], spacing[-rank:], unit)
        self.centre = operator.centre if isinstance(operator.centre, float) else None
        if self.centre is not None and not -self.bins <= self.centre <= 2 * self.bins:
            raise InputError(f"The centre {self.centre:g} is far off a detector of {self.bins} bins. Give it in bins.")
        self.beam(self.size, self.centre)

    def _distances(self) -> tuple[float, float] | None:
        if self.job.operator.type != "fan":
            return None
        found = []
        for name in ("source_distance", "detector_distance"):
            given = getattr(self.job.operator, name)
            if (value := getattr(self.scan.facts, name) if given is None else given) is None:
                raise InputError(f"A fan beam needs --{name.replace('_', '-')}, and the file does not give it.")
            found.append(value)
        return found[0], found[1]

    def beam(self, size: int, centre: float | None) -> Beam:
        angles = self.scan.angles
        if self.distances:
            return FanBeam(size, angles, self.bins, *self.distances, self.pitch, self.pixel, centre)
        return ParallelBeam(size, angles, self.bins, centre, pixel_size=self.pixel, detector_pitch=self.pitch)

    def image_like(self, array: Array | None, role: str) -> Entry | None:
        """An image of all the scan's rows serves too."""
        every_row = (self.scan.whole_shape[1], self.size, self.size)
        if array and self.rows < every_row[0] and self.open(array, lambda entry: entry.rank >= 2).shape == every_row:
            entry = self.open(array, lambda entry: entry.rank >= 2).select(self.scan.rows)
            return entry if self.rows > 1 else entry.arranged((1, 2))
        return super().image_like(array, role)

    @property
    def most_ranks(self) -> int:
        return self.rows if self.rows > 1 else min(self.size, self.data.shape[0])

    def cost(self, survey: Calibration) -> float:
        stacked = self.rows > 8 and not self.distances
        return _SECONDS_PER_STEP * math.prod(self.solve_shape(survey)) * self.data.shape[0] / (3 if stacked else 1)

    def operator_bytes(self, survey: Calibration, ranks: int) -> int:
        pixels, values = math.prod(self.solve_shape(survey)[-2:]), self.data.shape[0] * self.bins
        return 8 * (4 * pixels + 12 * values) + 128 * max(pixels, values) * (self.rows > 6)

    def _weights(self, rows: slice) -> np.ndarray | None:
        weights = self.scan.weights
        return weights and weights.read(slice(None), rows if weights.shape[1] > 1 else slice(None))

    def _above_dark(self, rows: slice, dtype: str) -> tuple[np.ndarray, np.ndarray | None]:
        """The values, NaN where they are masked, and the flat."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.data.read(slice(None), rows).astype(dtype)
        values[~np.isfinite(values)] = np.nan
        if (weights := self._weights(rows)) is not None:
            np.copyto(values, np.nan, where=~(weights > 0))
        flat, dark = (
            entry and counts.mean_frame(entry.read(slice(None), rows)) for entry in (self.scan.flat, self.scan.dark)
        )
        if self.job.data.values in ("transmission", "line-integrals") or dark is None:
            return values, flat
        values -= dark.astype(dtype)
        return values, None if flat is None else flat - dark

    def _line_integrals(
        self, values: np.ndarray, flat: np.ndarray | None, kind: str, usual: float | None
    ) -> np.ndarray:
        if kind == "line-integrals":
            return values
        if kind == "transmission":
            return counts.line_integrals(values, 1.0)
        return counts.line_integrals(values, counts.open_beam(values, usual or 1.0) if flat is None else flat)

    def _clean(self, sinograms: np.ndarray, kind: str, centre: float | None) -> int:
        """Mask bad columns and take off stripes, in place. Returns how many columns were masked."""
        options, masked = self.job.data, 0
        for sinogram in sinograms.transpose(1, 0, 2):
            if options.mask_columns is not False:
                bad = columns.bad_columns(sinogram, centre)
                sinogram[:, bad] = np.nan
                masked += int(bad.sum())
            if kind == "counts" if options.remove_stripes is None else options.remove_stripes:
                sinogram -= columns.stripe_offsets(sinogram, centre)
        return masked

    def _kind(self, values: np.ndarray, report: Report) -> str:
        if kind := self.job.data.values or ("counts" if self.scan.flat or self.scan.dark else self.scan.facts.values):
            return kind
        kind = counts.guess_values(values)
        cause = "darker" if kind == "counts" else "no darker"
        (report.warnings if kind == "counts" else report.notes).append(
            f"The object is {cause} than the detector's edges, so the values were taken as {kind.replace('-', ' ')}. "
            "--values overrides it."
        )
        return kind

    def survey(self) -> Calibration:
        report, step = self.report, -(-self.rows // _PILOT_ROWS)
        values, flat = self._above_dark(slice(step // 2, None, step), "float64")
        kind, usual = self._kind(values, report), None
        if kind == "counts" and flat is None:
            with counts.quiet():
                usual = float(np.nanmax(np.nan_to_num(counts.median(counts.edge_levels(values), 1))))
            if not usual > 0:
                raise InputError("There is no flat, and no open beam at the detector's edges. Give --flat or --values.")
            report.warnings.append("There is no flat, so each view was normalised by the open beam at its edges.")
        pilots = self._line_integrals(values, flat, kind, usual)
        if np.isnan(pilots).all() and step == 1:
            raise InputError(f"No value of {self.data.label} is usable as {kind}. Check --values, --flat and --dark.")
        self._clean(pilots, kind, self.centre)
        pilots = columns.fill_gaps(pilots)
        pilots /= np.abs(pilots).max() or 1

        centre = self.centre if self.centre is not None else self._find_centre(pilots, report)
        margin = 0
        if self.job.operator.widen is not False:
            margin = (needed_size(pilots, self.beam(self.size, centre).geometry) - self.size) // 2
        if margin:
            report.warnings.append(
                f"The object seems wider than the field of view, so it was solved on {self.size + 2 * margin} pixels "
                f"and cropped to {self.size}. A larger --size shows more of it, and --no-widen turns this off."
            )
        choices = {
            "data.values": kind,
            "data.axes": ",".join(self.scan.names),
            "operator.centre": centre,
            "operator.size": self.size,
            "operator.angle_unit": self.scan.angle_unit,
            "operator.pixel_size": self.pixel,
            "operator.detector_pitch": self.pitch,
        }
        if self.distances:
            choices |= {"operator.source_distance": self.distances[0], "operator.detector_distance": self.distances[1]}
        return Calibration(margin=margin, choices=choices, open_beam=usual, report=report)

    def _doubt_axes(self, report: Report) -> None:
        if self.job.data.axes is None and self.scan.whole_shape[1] == self.rows:
            frames = self.data.read(slice(None, None, -(-self.data.shape[0] // _PILOT_VIEWS)))
            if axis_is_horizontal(frames):
                names = [{"row": "column", "column": "row"}.get(name, name) for name in self.scan.names]
                report.warnings.append(f"The rotation axis looks horizontal. If it is, give --axes {','.join(names)}.")

    def _find_centre(self, pilots: np.ndarray, report: Report) -> float:
        found = find_centre(pilots, self.scan.angles, self.pitch / sum(self.distances) if self.distances else 0)
        if found.how:
            report.notes.append(f"The rotation centre is at bin {found.value:g}, found by {found.how}.")
        else:
            self._doubt_axes(report)
            report.warnings.append(
                f"The views cannot tell where the rotation centre is, so the detector's middle, {found.value:g}, "
                "was kept. Give --centre if it lies elsewhere."
            )
        return found.value

    def load(self, survey: Calibration, communicator: Communicator, layers: range, report: Report) -> Part:
        shape, views, centre = self.solve_shape(survey), self.data.shape[0], survey.choices["operator.centre"]
        operator = beam = self.beam(shape[-1], centre)
        if self.rows > 1:
            images = Block.even(communicator, (len(layers), *shape[1:]))
            data = Block(communicator, (views, len(layers), self.bins), images.edges, axis=1)
            rows = layers[images.start : images.stop]
        else:
            images, data, rows = Block.even(communicator, shape), Block.even(communicator, (views, self.bins)), range(1)
            if communicator.size > 1:
                operator = SplitRows(beam.of_views(data.index[0]), images)

        values, kind, masked = (
            np.empty((views, len(rows), self.bins), self.settings.dtype),
            survey.choices["data.values"],
            0,
        )
        for first in range(0, len(rows), _ROW_BATCH):
            batch = rows[first : first + _ROW_BATCH]
            raw, flat = self._above_dark(slice(batch.start, batch.stop), self.settings.dtype)
            values[:, first : first + len(batch)] = self._line_integrals(raw, flat, kind, survey.open_beam)
            masked += self._clean(values[:, first : first + len(batch)], kind, centre)

        weights, valid = self._weights(slice(rows.start, rows.stop)), ~np.isnan(values)
        invalid = np.count_nonzero(~valid if weights is None else ~valid & (weights > 0))
        invalid, masked = (
            communicator.sum([int(invalid), masked]) / (1 if self.rows > 1 else communicator.size)
        ).astype(int)
        if invalid:
            weights = valid if weights is None else np.where(valid, weights, 0)
            report.masked_values, report.masked_columns = int(invalid), int(masked)
        if self.rows == 1:
            weights = None if weights is None else np.broadcast_to(weights, values.shape)[:, 0][data.index]
            values = values[:, 0][data.index]
        return Part(operator, images, data, values, weights)
