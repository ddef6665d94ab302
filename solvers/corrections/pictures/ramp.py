"""A column that only rises is a spectrum's axis, which is all that is left when an export has lost the values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.report import Finding, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture


@dataclass(frozen=True)
class Ramp(Correction):
    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        if sample.values.ndim > 1 or len(sample.values) < 8 or case.dataset.metadata.axis:
            return None
        steps = np.diff(sample.values.astype(np.float64))
        usual = np.median(steps)
        return cls() if usual and np.all(np.abs(steps - usual) < 0.6 * abs(usual)) else None

    def findings(self) -> list[Finding]:
        message = (
            "The values change in even steps, as an axis does. The counts may be missing or empty: check the file."
        )
        return [warning("only-an-axis", message)]
