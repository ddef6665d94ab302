"""An axis that leans across the detector. Each view is turned upright.

The centre of each row is measured by itself, and c(row) = c₀ + row × tan(roll) is fitted by weighted least squares.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common.errors import InputError
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .centre_search import measure_centre

_SMALLEST = 0.25  # bins by which the axis must be off at the end rows
_MOST = 20.0  # degrees


def _row_height(case: Scan) -> float:
    """The distance between two selected rows, counted in the widths of a bin."""
    return case.dataset.rows.step * case.dataset.row_bin * case.dataset.aspect / case.dataset.bin


def _slope(sample: Measurements, case: Scan) -> float | None:
    """Of a line through the centres of the rows, where it is sure."""
    views, geometry = sample.usable_views(), case.geometry.plane
    sinograms, fan = sample.filled()[views], geometry.pitch * geometry.spread
    found = [
        (row, measure_centre(sinograms[:, [number]], geometry.angles[views], fan))
        for number, row in enumerate(sample.rows)
    ]
    points = np.array(
        [(row, centre.value, centre.error + 0.02) for row, centre in found if centre and centre.error < 2]
    )
    if len(points) < 3:
        return None
    rows, centres, errors = points.T
    (slope, offset), spread = np.polyfit(rows, centres, 1, w=1 / errors, cov="unscaled")
    excess = max(float(np.sum(((centres - slope * rows - offset) / errors) ** 2)) / (len(rows) - 2), 0.25)
    is_sure = abs(slope) > 5 * math.sqrt(spread[0, 0] * excess)
    return float(slope) if is_sure and abs(slope) * (case.geometry.rows - 1) / 2 > _SMALLEST else None


@dataclass(frozen=True)
class Roll(Correction):
    degrees: float
    found: bool = False
    sign: int = 1  # that turns it into the lean in the file's own frames

    is_geometric, belongs_to, flags = True, "detector", ("roll", "mirror")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        given, sign = case.options.roll, -1 if case.dataset.flips_rows != case.dataset.flips_columns else 1
        if isinstance(given, float):
            if abs(given) > 45:
                raise InputError(f"--roll {given:g} is nearer a horizontal axis than a vertical one. Give --axes too.")
            return cls(sign * given, sign=sign) if given else None
        if case.geometry.rows < 4 or not case.options.automatic(given) or not (slope := _slope(sample, case)):
            return None
        degrees = round(math.degrees(math.atan(slope / _row_height(case))), 4)
        return cls(degrees, found=True, sign=sign) if abs(degrees) < _MOST else None

    def adjust(self, case: Scan) -> Scan:
        # Turning a view spreads its noise over rows, where a rival of TV could lead by fitting that.
        case = case.with_defaults(tries_rivals=False)
        return case.with_geometry(lean=math.tan(math.radians(self.degrees)) * _row_height(case))

    def halo(self, case: Scan) -> int:
        if case.dataset.rows.step > 1:
            return 0
        turn = math.radians(self.degrees)
        return math.ceil(case.geometry.bins * abs(math.sin(turn)) + case.geometry.rows / 2 * (1 - math.cos(turn))) + 3

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        """By a shear along the rows and one along the columns. Past the end rows, the object goes on as it is there."""
        turn, middle = math.radians(self.degrees), case.geometry.middle_row
        # The pivot is the detector's middle unless the centre was given, since that is found only afterwards.
        pivot = (
            (case.geometry.bins - 1) / 2 if not isinstance(case.options.centre, float) else case.geometry.centre or 0.0
        )
        across, down = (
            np.arange(case.geometry.bins) - pivot,
            (np.array(block.rows)[:, None] - middle) * _row_height(case),
        )
        block = block.resampled(pivot + across / math.cos(turn) + down * math.tan(turn))
        if block.rows.step > 1 or len(block.rows) == 1 or not self.halo(case):
            return block
        places = (down * math.cos(turn) - across * math.sin(turn)) / _row_height(case) + middle
        return block.resampled(places - block.rows.start, axis=1)

    def findings(self) -> list[Finding]:
        degrees = self.sign * self.degrees
        message = f"The axis leans by {degrees:.3g}°, so the views were turned upright. --roll sets it."
        return [note("roll", message, degrees)] if self.found else []

    def choices(self) -> dict[str, Any]:
        return {"operator.roll": self.sign * self.degrees}
