"""Pixels at the top of the camera's range. They are masked, and the wings around them say how bright they were."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import fine_detail
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values, masked, quantum

_FULL_SCALES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 15, 16))
_MANY = 0.05  # of the values


@dataclass(frozen=True)
class Clipping(Correction):
    level: float
    share: float

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        given, values = case.options.saturation, known_values(sample)
        if isinstance(given, float):
            return cls(given, float(np.mean(values >= given)))
        if not case.options.automatic(given) or np.isnan(values).all():
            return None
        top, stated = float(np.nanmax(values)), case.dataset.metadata.saturation
        if stated and (share := float(np.mean(values >= stated))) and share < 0.5:
            return cls(stated, share)
        count, below = np.count_nonzero(values == top), np.unique(values[values < top], return_counts=True)[1]
        # Noise spreads a true level over many readings. Without noise, a flat top is as it should be.
        is_pile = len(below) > 50 and count > 4 * max(below[-5:].mean(), 0.7) and cls._is_noisy(values, case)
        is_full = (
            top in _FULL_SCALES
            and quantum(values) >= 1
            and len(below) > 50
            and count > 2 * below[-5:].mean() - (top > 255) * 2
        )
        return cls(top, count / values.size) if (is_pile or is_full) and count < 0.5 * values.size else None

    @staticmethod
    def _is_noisy(values: np.ndarray, case: Picture) -> bool:
        detail = np.abs(fine_detail(values, case.wide_axes))
        return bool(np.mean(detail > 1e-5 * np.nanmax(np.abs(values))) > 0.5 * np.mean(np.isfinite(detail)))

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        return masked(block, block.values >= self.level)

    def findings(self) -> list[Finding]:
        message = f"{self.share:.2%} of the pixels are saturated at {self.level:g}, and were masked."
        if self.share < _MANY:
            return [note("saturated", message, self.share)]
        return [warning("saturated", f"{message} The image is a guess there. --saturation off keeps them.", self.share)]
