"""An object that is negative throughout, as retrieved phase is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...common.report import Finding, note
from ...reading.case import Measurements
from ...reading.scan import Scan
from ..correction import Correction


@dataclass(frozen=True)
class Negative(Correction):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options = case.options
        has_bounds = any(value is not None for value in (options.nonnegative, options.lower, options.upper))
        if has_bounds or not (
            options.automatic(None) and case.settings.nonnegative and case.values == "line-integrals"
        ):
            return None
        smooth = uniform_filter1d(sample.profiles(), max(1, case.bins // 16), axis=1)
        low, high = np.percentile(smooth, [5, 95])
        return cls() if -low > 5 * abs(high) or high < 0 else None

    def adjust(self, case: Scan) -> Scan:
        settings = replace(case.settings, nonnegative=False)
        return case.changed(settings=settings, options=replace(case.options, upper=0.0), sign=-1)

    def findings(self) -> list[Finding]:
        return [note("negative", "The object is negative, so the image was kept at or below zero instead of above.")]

    def choices(self) -> dict[str, float]:
        return {"penalty.upper": 0.0}
