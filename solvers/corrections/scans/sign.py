"""An object that is negative throughout, as retrieved phase is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan


@dataclass(frozen=True)
class Negative(Correction):
    belongs_to, flags = "series", ("nonnegative", "lower", "upper")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options = case.options
        has_bounds = any(value is not None for value in (options.nonnegative, options.lower, options.upper))
        if has_bounds or not (
            options.automatic(None) and case.settings.nonnegative and case.instrument.values == "line-integrals"
        ):
            return None
        smooth = uniform_filter1d(sample.profiles(), max(1, case.geometry.bins // 16), axis=1)
        low, high = np.percentile(smooth, [5, 95])
        return cls() if -low > 5 * abs(high) or high < 0 else None

    def adjust(self, case: Scan) -> Scan:
        return case.with_prior(nonnegative=False, upper=0.0).with_instrument(sign=-1)

    def findings(self) -> list[Finding]:
        return [note("negative", "The object is negative, so the image was kept at or below zero instead of above.")]

    def choices(self) -> dict[str, float]:
        return {"penalty.upper": 0.0}
