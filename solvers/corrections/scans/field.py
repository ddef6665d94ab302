"""A full turn with the axis near one edge of the detector sees a field of up to twice its width."""

from dataclasses import dataclass
from typing import Self

from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_OFF_CENTRE = 0.6  # the most that the shorter side of the detector is, beside the longer


@dataclass(frozen=True)
class WideField(Correction):
    size: int

    is_geometric = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        geometry = case.geometry.plane
        near, far = sorted((geometry.centre, geometry.bins - 1 - geometry.centre))
        size = 2 * round(geometry.seen_radius)
        return cls(size) if case.may_grow and near < _OFF_CENTRE * far and size > case.geometry.size else None

    def adjust(self, case: Scan) -> Scan:
        return case.with_geometry(size=self.size)

    def findings(self) -> list[Finding]:
        message = (
            f"The axis is near one edge in a full turn, so the image covers the wider field of {self.size} pixels."
        )
        return [note("wide-field", message, self.size)]
