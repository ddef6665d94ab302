"""Dead pixels that all read one value. Noise spreads any true level over many readings, so such a pile is no light."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import MEDIAN_OF_NORMAL, fine_detail, quiet
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values, masked, quantum

_FEWEST, _MOST = 6, 0.1  # values of a pile, and their share of all
_PILED = 5.0  # times as many as the readings near it have
_NEAR = 3  # readings on each side
_NOISY = 1.5  # counts of noise, from which neighbouring readings are about as common
_CUT_OFF = 0.2  # of a pile at the bottom. So many just above it say that it is noise which was cut off there.
_VALUES = 1 << 20


@dataclass(frozen=True)
class Stuck(Correction):
    levels: list[float]
    share: float

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        if not case.options.automatic(case.options.mask_outliers) or not case.wide_axes:
            return None
        values = known_values(sample)
        levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        if len(levels) <= 2 * _NEAR or not len(piles := np.flatnonzero(counts >= _FEWEST)):
            return None
        rimmed = np.pad(counts, _NEAR)
        near = np.max([rimmed[piles + _NEAR + by] for by in range(-_NEAR, _NEAR + 1) if by], axis=0)
        with quiet():
            part = values[: max(_VALUES * len(values) // values.size, 2 * _NEAR)]
            noise = float(np.nanmedian(np.abs(fine_detail(part, case.wide_axes)))) / MEDIAN_OF_NORMAL
        gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
        is_alone = np.minimum(gaps[piles], gaps[piles + 1]) > _NEAR * noise
        piles = piles[
            ((counts[piles] > _PILED * near) | is_alone) & (piles < len(levels) - 1)
        ]  # the top is saturation's
        if 0 in piles and counts[1:][levels[1:] < levels[0] + 2 * noise].sum() > _CUT_OFF * counts[0]:
            piles = piles[1:]
        is_noisy = noise > max(_NOISY * quantum(values), np.sqrt(np.finfo(np.float32).eps) * np.ptp(levels))
        share = float(counts[piles].sum() / values.size)
        return cls(levels[piles].tolist(), share) if is_noisy and 0 < len(piles) <= _NEAR and share < _MOST else None

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        return masked(block, np.isin(block.values, np.array(self.levels, block.values.dtype)))

    def findings(self) -> list[Finding]:
        levels = " or ".join(f"{level:g}" for level in self.levels)
        message = f"{self.share:.2%} of the pixels read exactly {levels}, as dead ones do, and were masked."
        return [note("dead-pixels", f"{message} --no-mask-outliers keeps them.", self.share)]
