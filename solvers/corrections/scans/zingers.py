"""Zingers: single readings that a stray photon has made far too bright.

One is a p that lies below the median of five neighbours by six deviations of its Poisson noise, σ exp(p/2), and that
the views before and after it do not have. It is replaced by that median.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps, noise_level, running_median
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views

_DEVIATIONS = 6.0
_COMMON = 5e-4  # a share of sure zingers above which the less sure ones are probably zingers too
_SURE, _LONE = 3.0, 0.75  # times the relief around a sure one, and the share of its depth below both neighbours
_EDGE_SHARE = 0.35  # of the steepest step of the object: no thin pore makes a deeper dip


@dataclass(frozen=True)
class Zingers(Correction):
    noise: float  # at the line integral `level`
    level: float
    floor: float
    share: float = 0.0  # of the sample

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if not case.options.automatic(case.options.remove_zingers) or min(sample.values.shape[::2]) < 8:
            return None
        values = fill_gaps(some_views(sample.values))
        steps = np.abs(np.diff(running_median(values, 5)))
        floor = _EDGE_SHARE * max(
            float(np.percentile(steps, 99.5)), 0.05 * float(np.ptp(np.percentile(values, [1, 99])))
        )
        step = cls(noise_level(values), float(np.median(values)), floor)
        middle = sample.values[:, sample.values.shape[1] // 2]
        for _ in range(2):  # the sure ones, and then all
            step = replace(step, share=len(step._find(middle, case)[0]) / middle.size)
        return step

    def _find(self, sinogram: np.ndarray, case: Scan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The views and columns of the zingers, and the values that belong there."""
        smooth = running_median(filled := fill_gaps(sinogram), 5)
        views, columns = np.nonzero(smooth - sinogram > max(self.floor, 0.5 * _DEVIATIONS * self.noise))
        value, wanted = sinogram[views, columns], smooth[views, columns]
        fewer_photons = 0 if case.instrument.values == "line-integrals" else np.clip(wanted - self.level, -1, 20)
        deep = wanted - value > _DEVIATIONS * self.noise * np.exp(fewer_photons / 2)
        # A bright fringe, a thin pore or a bad column is there in the views before and after as well, or close by.
        last, near = len(sinogram) - 1, np.clip(columns[:, None] + np.arange(-2, 3), 0, sinogram.shape[1] - 1)
        before, after = (
            filled[others[:, None], near].min(axis=1) for others in (np.abs(views - 1), last - np.abs(last - views - 1))
        )
        # Fringes and the gaps between thin walls lie where the view is steep, and are no deeper than it is.
        around = np.clip(columns[:, None] + np.arange(-3, 4), 0, sinogram.shape[1] - 1)
        relief = filled[views[:, None], around].max(axis=1) - smooth[views[:, None], around].min(axis=1)
        if self.share > _COMMON:
            deep &= wanted - value > relief / 2
        else:  # only the sure ones, which also leave both their neighbours alone, as a gap between two grains does not
            beside = filled[views[:, None], near[:, [1, -2]]].min(axis=1)
            deep &= (wanted - value > _SURE * relief) & (beside - value > (wanted - value) * _LONE)
        # One of those may hold a zinger of its own. Where fringes are expected, both must be clear.
        darker, share = (np.minimum(before, after), 0.7) if case.options.phase else (np.maximum(before, after), 0.3)
        found = deep & (darker - value > share * (wanted - value))
        return views[found], columns[found], wanted[found]

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        for sinogram in block.values.transpose(1, 0, 2):
            views, columns, values = self._find(sinogram, case)
            sinogram[views, columns] = values
        return block

    def findings(self) -> list[Finding]:
        message = f"About {self.share:.2%} of the values were zingers, and were replaced by their neighbours' median."
        return [note("zingers", message, self.share)] if self.share >= 1e-4 else []
