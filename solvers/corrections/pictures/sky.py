"""A map of the sky or of any other background, which the user gives. It is taken off, and is not in the image."""

from dataclasses import dataclass
from typing import Self

from ...common.report import Finding, note
from ...data.arrays import finite_array
from ...data.boxes import as_slice
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture


@dataclass(frozen=True)
class Sky(Correction):
    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        return cls() if "sky" in case.dataset.arrays else None

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        block.values -= finite_array(
            case.dataset.arrays["sky"].read(as_slice(block.rows)), "The sky", block.values.dtype
        )
        return block

    def findings(self) -> list[Finding]:
        return [note("sky", "The map of the sky was taken off the picture, and is not in the image.")]
