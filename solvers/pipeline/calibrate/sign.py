"""An object that is negative throughout, as retrieved phase is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...report import Finding, note
from ..read.model import Measurements
from ..read.scan import Scan
from .step import Step


@dataclass(frozen=True)
class Negative(Step):
    @classmethod
    def estimate(cls, sample: Measurements, model: Scan) -> Self | None:
        options = model.options
        has_bounds = any(value is not None for value in (options.nonnegative, options.lower, options.upper))
        if has_bounds or not (
            options.automatic(None) and model.settings.nonnegative and model.values == "line-integrals"
        ):
            return None
        smooth = uniform_filter1d(sample.profiles(), max(1, model.bins // 16), axis=1)
        low, high = np.percentile(smooth, [5, 95])
        return cls() if -low > 5 * abs(high) or high < 0 else None

    def adjust(self, model: Scan) -> Scan:
        settings = replace(model.settings, nonnegative=False)
        return model.changed(settings=settings, options=replace(model.options, upper=0.0), sign=-1)

    def findings(self) -> list[Finding]:
        return [note("negative", "The object is negative, so the image was kept at or below zero instead of above.")]

    def choices(self) -> dict[str, float]:
        return {"penalty.upper": 0.0}
