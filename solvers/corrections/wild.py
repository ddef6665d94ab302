"""Wild values as a correction. Only a fit shows them, so it is made once the prior has been chosen."""

import math
from dataclasses import dataclass
from typing import Any

from ..common.report import Finding
from ..instruments.correction import Correction
from ..instruments.measurements import Measurements
from ..options.declaration import BLUR, MATRIX
from ..selection.wild import WildValues


@dataclass(frozen=True)
class Wild(Correction):
    values: WildValues

    operators = (*BLUR, *MATRIX)

    @classmethod
    def estimate(cls, sample: Measurements, case: Any) -> None:
        return None

    def apply(self, block: Measurements, case: Any) -> Measurements:
        shape = block.values.shape
        block.weights = self.values.weights(
            block.weights, shape, block.rows.start * math.prod(shape[1:]), bool(case.instrument.counts)
        )
        return block

    def findings(self) -> list[Finding]:
        return self.values.findings()
