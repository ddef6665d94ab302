"""A full turn with the axis near one edge of the detector sees a field of up to twice its width."""

from dataclasses import dataclass
from typing import Self

from ...report import Finding, note
from ..read.model import Measurements
from ..read.scan import Scan
from .step import Step

_OFF_CENTRE = 0.6  # the most that the shorter side of the detector is, beside the longer


@dataclass(frozen=True)
class WideField(Step):
    size: int

    @classmethod
    def estimate(cls, sample: Measurements, model: Scan) -> Self | None:
        geometry = model.geometry
        near, far = sorted((geometry.centre, geometry.bins - 1 - geometry.centre))
        size = 2 * round(geometry.seen_radius)
        return cls(size) if model.may_grow and near < _OFF_CENTRE * far and size > model.size else None

    def adjust(self, model: Scan) -> Scan:
        return model.with_size(self.size)

    def findings(self) -> list[Finding]:
        message = (
            f"The axis is near one edge in a full turn, so the image covers the wider field of {self.size} pixels."
        )
        return [note("wide-field", message, self.size)]
