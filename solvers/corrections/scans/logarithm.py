"""From intensities to line integrals, by the Beer-Lambert law p = −log(I/I₀)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.errors import InputError
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import SAMPLE_ROWS, Scan


@dataclass(frozen=True)
class Logarithm(Correction):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        needed = case.instrument.values != "line-integrals"
        usable = (sample.values > 0) & (_flat(sample) > 0) if needed else np.isfinite(sample.values)
        if case.geometry.rows <= SAMPLE_ROWS and not usable.any():
            cure = "Check --values, --flat and --dark."
            raise InputError(f"No value of {case.data.label} is usable as {case.instrument.values}. {cure}")
        return cls() if needed else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        """−log(counts/flat), both already above the dark."""
        values, flat = block.values, _flat(block)
        with np.errstate(all="ignore"):
            values /= np.where(flat > 0, flat, np.nan).astype(values.dtype)
            np.negative(np.log(values, out=values), out=values)
        values[~np.isfinite(values)] = np.nan
        return block


def _flat(block: Measurements) -> np.ndarray:
    return np.ones(()) if block.flat is None else block.flat
