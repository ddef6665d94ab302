"""Views without a beam, or without the object, which are masked.

A view is dark where its least p lies far above the median view's, so that even its air saw little light. It is blank
where the deviation of p along the detector is a small part of any other view's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...algebra.statistics import median, noise_level, quiet
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_DIMMER = 2.0  # in line integrals: a view whose brightest part is seven times dimmer than usual had no beam
_BLANK = 0.25  # of the usual contrast


@dataclass(frozen=True)
class BadViews(Correction):
    dark: tuple[int, ...]
    blank: tuple[int, ...]
    views: int

    belongs_to = "views"

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        views, width = len(sample.values), max(1, case.geometry.bins // 16)
        if not case.options.automatic(case.options.mask_views) or views < 8:
            return None
        profiles, unusable = sample.profiles(), np.isnan(sample.values).mean(axis=(1, 2))
        smooth = uniform_filter1d(profiles, width, axis=1, mode="nearest")
        present = np.ones(views, bool) if sample.weights is None else np.any(sample.weights > 0, axis=(1, 2))
        with quiet():
            brightest = smooth.min(axis=1)
            dark = (brightest > median(brightest, 0) + _DIMMER) & (case.instrument.values != "line-integrals")
            dark |= (unusable > np.median(unusable) + 0.3) & (case.instrument.values != "line-integrals")

        # A blank view has next to no contrast, and far less than any view of the object.
        contrast = smooth.std(axis=1)
        blank = (contrast < _BLANK * np.median(contrast)) & ~dark & (unusable < 1)
        others = contrast[~blank & ~dark & (unusable < 1)]
        noise = noise_level(profiles) / np.sqrt(width)
        if not len(others) or np.median(others) < 5 * noise:
            blank[:] = False
        blank &= contrast < 0.4 * others.min(initial=np.inf)
        dark, blank = (tuple(np.flatnonzero(mask & present).tolist()) for mask in (dark, blank))
        return cls(dark, blank, views) if dark or blank else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        block.values[[*self.dark, *self.blank]] = np.nan
        return block

    def findings(self) -> list[Finding]:
        level, found = warning if len(self.dark) + len(self.blank) > self.views / 10 else note, []
        for code, views, cause in (
            ("dark-views", self.dark, "had no beam, or could not be read"),
            ("blank-views", self.blank, "show no object"),
        ):
            listed = ", ".join(map(str, views[:8])) + ", …" * (len(views) > 8)
            message = f"{len(views)} views {cause} ({listed}), and were left out. --no-mask-views keeps them."
            found += [level(code, message, views)] if views else []
        return found
