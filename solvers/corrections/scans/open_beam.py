"""A stand-in for a missing flat: I₀[view, row] is the median count at the detector's brighter edge."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import median, quiet
from ...common.errors import InputError
from ...common.report import Finding, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .values import edge_levels


@dataclass(frozen=True)
class OpenBeam(Correction):
    usual: float  # the level at the brightest edge

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.instrument.values != "counts" or sample.flat is not None:
            return None
        with quiet():
            usual = float(np.nan_to_num(median(edge_levels(sample.values), 1)).max())
        if not usual > 0:
            raise InputError("There is no flat, and no open beam at the detector's edges. Give --flat or --values.")
        return cls(usual)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        return replace(block, flat=open_beam(block.values, self.usual))

    def findings(self) -> list[Finding]:
        message = "There is no flat, so each view was normalised by the open beam at its edges."
        return [warning("no-flat", message, self.usual)]


def open_beam(counts: np.ndarray, usual: float) -> np.ndarray:
    """The unattenuated level (view, row, 1) from the detector's edges. `usual` stands in where they are covered."""
    with quiet():
        levels = edge_levels(counts)
        steady = median(levels, 1)
        brightest = np.fmax(*steady)
        clear = (steady >= 0.98 * brightest)[:, None] & (np.abs(levels / brightest - 1) < 0.2)
        clear &= levels >= 0.97 * np.fmax(*levels)
        level = np.nanmean(np.where(clear, levels, np.nan), axis=0)
    level = np.where(np.isfinite(level), level, brightest)
    return np.where(brightest > 0.7 * usual, level, usual)[..., None]
