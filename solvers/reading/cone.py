"""Cone-beam scans. A slice meets many rows of the detector, so slices and rows are counted apart."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.communicator import Communicator
from ..common.errors import InputError
from ..data.arrays import Shape
from ..instruments.geometry import ScanGeometry
from ..instruments.measurements import Measurements
from ..operators.base import Share
from ..operators.cone.beam import ConeBeam
from ..operators.cone.geometry import clip_range
from .opener import Opener, span_of
from .scan import SAMPLE_ROWS, Scan
from .scan_arrays import ScanDataset

_NEIGHBOURS = 4  # slices on each side of those asked for, over which the penalty's coupling dies out
SMALL_BINS = 48
_SPARE_ROWS = 16  # beside those of the slices, for what a fitted pose and the corrections may add
_ENOUGH_INTEREST = 0.2  # of a typical row's
_LARGE, _HUGE = 1 << 24, 1 << 27  # voxels that are solved, for which cir-fgks would need 2 GB and 16 GB


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeScan(Scan):
    """The volume's slices lie about the source's plane, and the image is those of them that are `selected`.

    Every ray that is used must end inside what is solved, so the solve has more layers above and below.
    """

    coupled = True

    @staticmethod
    def _slices_of(opener: Opener, dataset: ScanDataset, geometry: ScanGeometry) -> tuple[range, float]:
        asked, slices, factor = opener.options.rows, geometry.slices, dataset.row_bin
        # --rows counts before any binning, and from the file's first row.
        chosen = span_of(asked, dataset.whole_shape[1] if slices == geometry.rows else slices * factor, "rows")
        if chosen.step > 1:
            raise InputError(f"--rows {asked} skips rows, which a cone beam couples. For a quick look use --bin.")
        first, end = min(chosen.start // factor, slices - 1), min(-(-chosen.stop // factor), slices)
        return range(slices - end, slices - first) if dataset.flips_rows else range(first, end), geometry.pixel

    @cached_property
    def selected(self) -> range:
        return self._slices_of(self.opener, self.dataset, self.geometry)[0]

    def _among_all(self) -> tuple[int, slice, bool]:
        return self.geometry.slices, slice(self.selected.start, self.selected.stop), False

    @property
    def _is_direct(self) -> bool:
        """Whether the slices are only back-projected, and never projected to data that other slices share."""
        return bool(self.tiled) and self.settings.algorithm.direction == "fbp"

    @property
    def _is_large(self) -> bool:
        """`ir-fbp` needs many passes where data are missing, so there it waits until the memory would run out."""
        is_quick = (self.is_complete and not self.geometry.orbit.rise) or self.settings.algorithm.direction == "fbp"
        return math.prod(self.solve_shape) > (_LARGE if is_quick else _HUGE)

    def _seeing(self, slices: range) -> np.ndarray:
        top, bottom = self.geometry.volume.row_spans.T
        return np.flatnonzero((bottom > slices.start) & (top < slices.stop))

    def _widened(self, slices: range) -> range:
        """With all that the rays through them cross."""
        if self._is_direct:
            return slices
        if not self.geometry.orbit.fits:
            return range(self.geometry.slices)
        spans = self.geometry.volume.row_spans[self._seeing(slices)]
        top, bottom = spans[:, 0].min(initial=slices.start + 0.5), spans[:, 1].max(initial=slices.stop - 0.5)
        found = range(math.floor(top - 0.5), math.ceil(bottom + 0.5))
        return clip_range(found.start, found.stop, self.geometry.slices) if self.options.widen is False else found

    @cached_property
    def solved(self) -> range:
        """The slices that are the layers of the solve. They may lie above and below the volume."""
        if self._is_direct:
            return self.selected
        return self._widened(
            clip_range(self.selected.start - _NEIGHBOURS, self.selected.stop + _NEIGHBOURS, self.geometry.slices)
        )

    @property
    def solve_shape(self) -> Shape:
        return len(self.solved), *self.geometry.volume.shape[1:]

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

    def rows_inside(self, layers: range) -> range:
        slices = self._slices(layers)
        if not self.geometry.orbit.fits:
            return range(self.geometry.rows)
        rows = self._seeing(slices)
        top, bottom = self.geometry.volume.row_spans[rows].T
        if self.options.widen is False:  # then the object is taken to end with the volume
            top, bottom = np.maximum(top, 0), np.minimum(bottom, self.geometry.slices)
        rows = rows[(top >= slices.start) & (bottom <= slices.stop)]
        return range(rows[0], rows[-1] + 1) if len(rows) else range(0)

    def rows_within(self, layers: range) -> range:
        slices = self._slices(layers)
        if not (rows := self.geometry.volume.band(slices) if self._is_direct else self.rows_inside(layers)):
            raise InputError(
                f"No ray passes through the slices {slices.start}:{slices.stop}. Check --rows and --centre-row."
            )
        return rows

    @property
    def spaced_rows(self) -> range:
        """As far apart as the bins of a small copy of the whole scan are wide."""
        own = self.geometry
        step = math.ceil(max(own.bins, own.rows / 2) / SMALL_BINS)
        return range(step // 2, own.rows, step)

    def _rows_read(self) -> np.ndarray | None:
        every, band = np.arange(self.geometry.rows), self.rows_within(range(len(self.solved)))
        is_read = (every >= band.start - _SPARE_ROWS) & (every < band.stop + _SPARE_ROWS)
        is_read |= np.abs(every - self.geometry.middle_row) <= SAMPLE_ROWS
        is_read[self.sample_rows] = is_read[self.spaced_rows] = True
        return every[is_read] if is_read.mean() < 0.5 else None

    def rows_of(self, layers: range) -> range:
        slices, middles = self._slices(layers), self.geometry.volume.row_spans.mean(axis=1)
        first = slices.start if layers.start else -np.inf
        end = slices.stop if layers.stop < len(self.solved) else np.inf
        rows = np.flatnonzero((middles >= first) & (middles < end))
        return range(rows[0], rows[-1] + 1) if len(rows) else range(0)

    def data_share(self, layers: range) -> float:
        return len(self.rows_within(layers)) / self.geometry.rows

    def _part(self, layers: range) -> ConeBeam:
        beam = ConeBeam.of(self.geometry.volume.part(self._slices(layers), self.rows_within(layers)))
        beam.dtype = np.dtype(self.settings.dtype)
        return beam

    @cached_property
    def operator(self) -> ConeBeam:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._part(range(len(self.solved)))

    def share(self, layers: range, communicator: Communicator) -> Share:
        beam = self._part(layers)
        return beam.share(beam.image_shape, communicator)

    def _telling_row(self, rows: range) -> int:
        """The nearest to the source's plane in which there is enough to see. A cone is thinnest there."""
        interest = self.row_interest()[rows.start : rows.stop]
        enough = rows.start + np.flatnonzero(interest >= _ENOUGH_INTEREST * (interest @ interest) / interest.sum())
        return int(enough[np.argmin(np.abs(enough - self.geometry.middle_row))])

    def plane_sample(self) -> Measurements | None:
        rows, size = self.geometry.rows, self.sample_size
        first = min(max(self._telling_row(range(rows)) - size // 2, 0), rows - size)
        return self.read(slice(first, first + size), "float64") if first >= 0 else None

    def pilot_places(self, count: int) -> np.ndarray:
        span = self.geometry.volume.row_spans[self._telling_row(self.rows_within(range(len(self.solved))))]
        return np.array([math.floor(np.nan_to_num(span.mean())) - self.solved.start])
