"""Readings at the top of the detector's range, which say only that the beam was at least so bright.

Noise spreads a true level over many readings. So the top one is a limit where more values lie on it than within one
deviation of the noise below it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...algebra.statistics import noise_level, quiet
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_FEWEST, _MANY = 1e-3, 0.02  # shares of the values


@dataclass(frozen=True)
class Saturation(Correction):
    level: float
    share: float

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        given, values = case.options.saturation, sample.values
        if isinstance(given, float):
            return cls(given, float(np.mean(values >= given)))
        if not case.options.automatic(given) or np.isnan(values).all():
            return None
        top = float(np.nanmax(values))
        by_column = np.mean(values == top, axis=0)
        beside = np.maximum(np.roll(by_column, 1, -1), np.roll(by_column, -1, -1))
        share = float(np.minimum(by_column, 4 * beside).mean())  # a lone hot column is for another step
        if share < _FEWEST or top <= 1:
            return None
        # Noise spreads a true level over many readings. Without noise, air at one reading is as it should be.
        noise = noise_level(np.where(values == top, np.nan, values))
        near = float(np.mean((values < top) & (values > top - noise)))
        return cls(top, share) if noise > 0.1 * np.sqrt(top) and share > 2 * near else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        """Well inside a saturated region that the open beam would saturate too, there is air. The rest is masked."""
        saturated = block.values >= self.level
        with quiet():
            beam = self.level if block.flat is None else np.nanmedian(block.flat, axis=0)
        is_air = np.logical_and(minimum_filter1d(saturated, 5, axis=2), beam >= self.level)
        np.copyto(block.values, np.where(is_air, beam, np.nan), where=saturated, casting="unsafe")
        return block

    def findings(self) -> list[Finding]:
        message = f"{self.share:.1%} of the readings are saturated at {self.level:g}, and were taken as air or masked."
        if self.share < _MANY:
            return [note("saturated", message, self.share)]
        cure = "Thin parts and the level of air may be wrong. --saturation off keeps those readings."
        return [warning("saturated", f"{message} {cure}", self.share)]
