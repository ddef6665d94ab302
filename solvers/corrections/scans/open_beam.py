"""A stand-in for a missing flat: I₀ = level × exp(−tilt × u − fall × u²), with u from −1 to 1 across the detector.

No ray is brighter than the open beam, so it is fitted from above to each column's brightest views. A beam is brightest
in its middle, and an object darkest, so one cannot be taken for the other. `air.py` then follows views and rows.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps, noise_level, quiet
from ...common.errors import InputError
from ...common.report import Finding, note, warning
from ...common.serialising import stored_as
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .air import contrast_of, find_air
from .columns import some_views
from .shade import brightest

_ROUNDS = 12  # of the fit, each of which drops what is dimmer than it
_UNEVEN = 0.03  # the least fall or tilt that is corrected. Scatter alone makes air vary by a percent or two.
_ROUGH = 0.01  # by which air may be dimmer than the fit, beyond the noise
_WELL_SEEN = 0.3  # of the detector's width that must be air in some row, for a curve to be told


def _shape(counts: np.ndarray) -> tuple[float, float]:
    """The tilt and the fall, with a level for each row."""
    depths = -np.log(np.maximum(brightest(counts), 1e-30))
    across, lit = np.linspace(-1, 1, depths.shape[1]), ~np.isnan(counts).all(axis=0)
    terms, air, shape = np.stack([across, across**2], axis=-1), lit, np.zeros(2)
    for round in range(_ROUNDS):
        left = np.where(lit, depths - terms @ shape, np.inf)
        allowed = (_ROUGH + 4 * noise_level(depths)) * 2 ** max(4 - round / 2, 0)
        air = left < left.min(axis=1, keepdims=True) + allowed
        counted = np.maximum(air.sum(axis=1, keepdims=True), 1)
        centred = (terms - (air @ terms / counted)[:, None])[air]
        shape = np.linalg.lstsq(centred, depths[air] - (np.sum(depths * air, 1, keepdims=True) / counted * air)[air])[0]
        shape[1] = max(shape[1], 0)
    is_sure = air.mean(axis=1).max() > _WELL_SEEN and np.abs(shape).max() > _UNEVEN
    return (float(shape[0]), float(shape[1])) if is_sure else (0.0, 0.0)


@dataclass(frozen=True)
class OpenBeam(Correction):
    level: float = stored_as("usual")
    tilt: float = 0.0
    fall: float = 0.0
    sees_air: bool = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.instrument.values != "counts" or sample.flat is not None:
            return None
        counts = some_views(sample.values[sample.usable_views()])
        if not counts.size or not brightest(counts).max() > 0:
            raise InputError("There is no flat, and no open beam in the views. Give --flat or --values.")
        with quiet(), np.errstate(all="ignore"):
            tilt, fall = _shape(counts) if case.options.automatic(None) else (0.0, 0.0)
            beam = cls(1.0, tilt, fall)
            depths = -np.log(np.where(counts > 0, counts, np.nan) / beam._profile(case))
            air = find_air(depths, abs(contrast_of(depths)))
            level = np.exp(-np.nanmedian(air.levels)) if air else np.median(np.exp(-fill_gaps(depths)).max(axis=(1, 2)))
        return replace(beam, level=float(level), sees_air=bool(air))

    def _profile(self, case: Scan) -> np.ndarray:
        across = np.linspace(-1, 1, case.geometry.bins)
        return self.level * np.exp(-across * (self.tilt + self.fall * across))

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        return replace(block, flat=self._profile(case))

    def findings(self) -> list[Finding]:
        if not self.sees_air:
            message = "There is no flat and no air in view, so the brightest rays were taken for the open beam."
            return [warning("no-flat", f"{message} All values are too low. Give --flat.", self.level)]
        if self.fall or self.tilt:
            dimmer = 1 - np.exp(-self.fall - abs(self.tilt))
            message = f"There is no flat, and the beam is uneven: {dimmer:.0%} dimmer at one edge than in the middle."
            return [warning("no-flat", f"{message} A parabola was fitted to it, but --flat is better.", self.level)]
        return [
            note("no-flat", f"There is no flat, so the open beam was taken from the air: {self.level:.4g}.", self.level)
        ]
