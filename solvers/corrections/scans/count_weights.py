"""Weights for a dense object, whose long paths pass few photons.

By Poisson's law a line integral from N = N₀ exp(−p) photons has a variance of about 1/N. So each value is weighted by
exp(−power × p), with p smoothed over its neighbours.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter

from ...algebra.statistics import fill_gaps, noise_level
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views

# Equal weights do harm where the deepest paths lie this far beyond the shallow ones, and their noise is this share of
# them. With less noise the pixels' own steps are the larger error, which is no smaller where the beam is bright.
_DEEP, _NOISY = 2.0, 0.025
_FEWEST = 1e-3  # the least weight, beside that of air


def _smooth(values: np.ndarray) -> np.ndarray:
    """Weights from the noisy values themselves would favour those that came out too bright."""
    return uniform_filter(fill_gaps(values), 3, mode="nearest", axes=(0, 2))


@dataclass(frozen=True)
class CountWeights(Correction):
    """Unasked, the weights are the roots of the counts. With one λ for the whole image, full ones blur its middle."""

    power: float = 1.0

    belongs_to, flags = "series", ("likelihood", "weights")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options = case.options
        if options.likelihood == "poisson":
            return cls()
        is_free = case.settings.rule == "auto" and options.weights is None and options.phase is None
        if not (options.automatic(options.likelihood) and is_free and case.instrument.values != "line-integrals"):
            return None
        values = some_views(sample.values)
        smooth = uniform_filter(fill_gaps(values), 5, mode="nearest", axes=(2,))
        shallow, deep = np.percentile(smooth, [30, 90])
        if deep - shallow < _DEEP:
            return None
        noises = [noise_level(np.where(where, values, np.nan)) for where in (smooth <= shallow, smooth >= deep)]
        return cls(0.5) if noises[1] > max(2 * noises[0], _NOISY * deep) and noises[0] else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        weights = np.clip(np.exp(-self.power * np.maximum(_smooth(block.values), -1)), _FEWEST, None).astype(np.float32)
        block.weights = weights if block.weights is None else block.weights * weights
        return block

    def findings(self) -> list[Finding]:
        return [
            note(
                "likelihood",
                "Values with fewer counts were given less weight. --likelihood gaussian weights all alike.",
            )
        ]

    def choices(self) -> dict[str, Any]:
        return {"data.likelihood": "poisson"} if self.power == 1 else {}
