"""Where a cone's source is along the axis: the row of the detector that is level with it, and the axis's tilt.

Under wrong values no volume fits all the views. So each is the one under which a thumbnail predicts held-out values
best. A tilt looks much like another row, so only one that the file states is tried, with either sign.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps, noise_level
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.cone.beam import ConeBeam
from ...options.declaration import CONE
from ...reading.cone import SMALL_BINS, ConeScan
from .regrouping import binned
from .trials import CLEAR, Thumbnail, lowest

_VIEWS = 72  # of the thumbnail, which is a volume
_FEWEST_ROWS, _FEWEST_VIEWS = 8, 16  # of it
_STEPS = 6  # of the search in the detector's height
_VISIBLE = 0.08  # pixels of the thumbnail by which a ray must move, for a trial to show it
_WIDEST = 0.55  # of the field's radius beside the source's distance, above which the source would be in the volume


def _factor(case: ConeScan) -> int:
    return math.ceil(case.geometry.bins / SMALL_BINS)


def _can_tell(case: ConeScan) -> bool:
    own, step = case.geometry, _factor(case)
    reach, stated = own.plane.seen_radius * own.plane.spread, case.dataset.metadata
    is_open = own.centre_row is None and case.options.automatic(case.options.centre_row)
    is_large = own.rows >= _FEWEST_ROWS * step and min(len(own.angles), own.bins) >= _FEWEST_VIEWS
    shows = stated.row_offset or stated.tilt or own.rows / step / _STEPS * reach > _VISIBLE
    return bool(is_open and is_large and shows and reach < _WIDEST)


def _thumbnails(sample: Measurements, case: ConeScan) -> Callable[[float, float], Thumbnail]:
    """For a source that is so many rows from the middle, and a tilt. The volume stays where the beam is."""
    own, factor, rows = case.geometry, _factor(case), sample.rows
    views = np.flatnonzero(sample.usable_views())[:: math.ceil(len(own.angles) / _VIEWS)]
    values = (case.instrument.sign * sample.values[views]).astype(np.float32)
    small = replace(
        own,
        angles=own.angles[views],
        rows=len(rows),
        bins=values.shape[2],
        pitch=own.pitch * factor,
        row_pitch=own.row_pitch * rows.step,
        centre=(own.plane.centre - (factor - 1) / 2) / factor,
    )
    size, pixel = 2 * math.ceil(own.plane.seen_radius / own.plane.pitch / factor), small.pitch / own.magnification

    def thumbnail(offset: float, tilt: float) -> Thumbnail:
        vectors = replace(small, centre_row=(own.middle_row + offset - rows.start) / rows.step, tilt=tilt).poses
        vectors[:, :2, 2] -= offset * own.row_pitch / own.magnification
        spread = 1 + 2 * own.plane.seen_radius * own.plane.spread
        layers = math.ceil(len(rows) * small.row_pitch / small.pitch * spread + size * abs(tilt)) + 2
        beam = ConeBeam.from_vectors((layers, size, size), vectors / pixel, values.shape[1:])
        return Thumbnail(beam, values, noise_level(values))

    return cache(thumbnail)


@dataclass(frozen=True)
class CentreRow(Correction):
    value: float
    reported: float | None  # in the rows of the file, where it was moved
    stated: bool = False  # whether the file gave its distance from the middle
    tilt: float = 0.0  # degrees

    operators, is_geometric, belongs_to, flags = CONE, True, "detector", ("centre_row",)

    @classmethod
    def own_sample(cls, case: ConeScan, corrected: Callable[[slice], Measurements]) -> Measurements | None:
        """With the thumbnail's bins. A few rows are corrected at a time, since a wide scan's are large."""
        if not _can_tell(case):
            return None
        rows, parts, is_usable = case.spaced_rows, [], np.zeros(len(case.geometry.angles), bool)
        for first in range(0, len(rows), case.sample_size):
            own = rows[first : first + case.sample_size]
            block = corrected(slice(own.start, own.stop, own.step))
            is_usable |= block.usable_views()
            parts.append(binned(fill_gaps(block.values), _factor(case)))
        return Measurements(np.where(is_usable[:, None, None], np.concatenate(parts, axis=1), np.nan), rows=rows)

    @classmethod
    def estimate(cls, sample: Measurements, case: ConeScan) -> Self | None:
        if not _can_tell(case):
            return None
        own, stated, thumbnail = case.geometry, case.dataset.metadata, _thumbnails(sample, case)
        given, tilt = (stated.row_offset or 0) / case.dataset.row_bin, math.radians(stated.tilt or 0)
        places = {(side * given, lean * tilt) for side in (1, -1) for lean in (1, -1)}
        offset, tilt = min(sorted(places), key=lambda place: thumbnail(*place).loss)
        if (given or tilt) and thumbnail(offset, tilt).loses_to(thumbnail(0.0, 0.0), "no offset")[0]:
            offset = tilt = given = 0.0
        if not offset and not tilt:
            offset = lowest(lambda offset: thumbnail(offset, 0.0).loss, own.rows / _STEPS)
            is_seen = abs(offset) * own.plane.seen_radius * own.plane.spread > _VISIBLE * sample.rows.step
            if not (is_seen and thumbnail(0.0, 0.0).loses_to(thumbnail(offset, 0.0), "another row", CLEAR)[0]):
                return None
        value = own.middle_row + offset
        reported = round(case.dataset.in_file(value, axis=1), 2) if offset else None
        return cls(value, reported, bool(given), math.degrees(tilt))

    def adjust(self, case: ConeScan) -> ConeScan:
        return case.with_geometry(centre_row=self.value, tilt=math.radians(self.tilt))

    def findings(self) -> list[Finding]:
        found = []
        if self.reported is not None:
            how = "The file gives its distance from the middle, and the data its side"
            how = how if self.stated else "The data fit best so"
            message = f"The source is level with row {self.reported:g}. {how}. --centre-row sets it."
            found.append(note("centre-row", message, self.reported))
        if self.tilt:
            side = "towards the source" if self.tilt > 0 else "away from the source"
            message = f"The axis tilts by {abs(self.tilt):g}°, as the file says. The data show that it is {side}."
            found.append(note("tilt", message, self.tilt))
        return found
