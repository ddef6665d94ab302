"""The dark and the flat, from which the transmission is (counts − dark)/(flat − dark).

Where the flats before and after a scan differ by more than their noise, view i of n gets before + (after − before) i/(n
− 1), if that leaves less of their pattern in the first and the last views.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import median, quiet
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_CHANGE = 3.0  # how many times more two groups of flats differ than their noise explains


def mean_frame(frames: np.ndarray) -> np.ndarray:
    """One flat or dark from (frame, row, column), leaving out cosmic-ray hits where there are frames enough."""
    frames = np.where(np.isfinite(frames), frames, np.nan).astype(np.float64)
    with quiet():
        if len(frames) >= 5:
            deviations = np.abs(frames - median(frames, 0))
            of_row = np.nanmedian(deviations, axis=(0, 2))[:, None]
            usual = np.maximum(median(deviations, 0), of_row)
            frames[deviations > 20 * usual] = np.nan
        return np.nanmean(frames, axis=0)


def _break_in(frames: np.ndarray) -> int | None:
    """The number of the first flat of a second group."""
    if len(frames) <= 2:
        return 1 if len(frames) == 2 else None
    shapes = np.nan_to_num(frames.astype(np.float32), posinf=0, neginf=0).reshape(len(frames), -1)
    steps = np.minimum(np.diff(shapes, axis=0) ** 2, np.var(shapes, axis=0).mean() * 100).mean(axis=1)
    first = int(np.argmax(steps)) + 1
    change = np.mean((shapes[:first].mean(axis=0) - shapes[first:].mean(axis=0)) ** 2)
    noise = np.median(np.delete(steps, first - 1)) / 2 * (1 / first + 1 / (len(frames) - first))
    return first if change > _CHANGE * noise else None


def _unevenness(flats: "Flats", sample: Measurements, case: Scan) -> float:
    """How much the transmission jumps from view to view. Flats lessen that only by a pattern that the views share."""
    block = flats.apply(replace(sample, values=sample.values.copy()), case)
    assert block.flat is not None
    with quiet(), np.errstate(all="ignore"):
        transmission = block.values / np.where(block.flat > 0, block.flat, np.nan)
        return float(np.nanmean(np.abs(np.diff(transmission, 2, axis=0))))


@dataclass(frozen=True)
class Flats(Correction):
    later: int | None = None  # the first of the flats that were taken after the scan
    for_each_view: bool | None = None  # where there are as many flats as views: whether each view gets its own

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.instrument.values != "counts":
            return None
        asked = case.options.interpolate_flats
        if sample.flat is not None and len(sample.flat) == case.dataset.whole_shape[0] > 2 and not asked:
            own, shared = (_unevenness(cls(for_each_view=each), sample, case) for each in (True, False))
            return cls(for_each_view=own < shared)
        if sample.flat is None or len(sample.flat) < 2 or not case.options.automatic(asked):
            return cls()
        later = _break_in(sample.flat)
        if asked:
            return cls(later or len(sample.flat) // 2)
        if later and cls(later)._roughness(sample, case) < 0.9 * cls()._roughness(sample, case):
            return cls(later)
        return cls()

    def _roughness(self, sample: Measurements, case: Scan) -> float:
        """How much of the flat's own pattern is left in the first and the last views."""
        assert sample.flat is not None
        block, count = self.apply(replace(sample, values=sample.values.copy()), case), len(sample.values) // 6 + 1
        with quiet(), np.errstate(all="ignore"):
            logs = np.log(block.values / block.flat)
            ends = np.array([np.nanmean(part, axis=0) for part in (logs[:count], logs[-count:])])
            return float(np.nanmedian(np.abs(np.diff(ends, 2))))

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        flat, dark = block.flat, 0.0
        if block.dark is not None:
            dark = mean_frame(block.dark)
            block.values -= dark.astype(block.values.dtype)
        if flat is not None and self.for_each_view:
            flat = flat[case.dataset.views] - dark
        elif flat is not None and self.later:
            before, after = mean_frame(flat[: self.later]), mean_frame(flat[self.later :])
            progress = np.linspace(0, 1, case.dataset.whole_shape[0])[case.dataset.views, None, None]
            flat = before + progress * (after - before) - dark
        elif flat is not None:
            flat = mean_frame(flat) - dark
        return replace(block, flat=flat, dark=None)

    def findings(self) -> list[Finding]:
        if self.for_each_view is not None:
            use = "and the views share their pattern, so each got its own"
            use = use if self.for_each_view else "but the views do not share their pattern, so they were averaged"
            return [note("flat-for-each-view", f"There are as many flats as views, {use}.", self.for_each_view)]
        message = f"The flats change after the first {self.later}, so each view was given a blend of both groups."
        return [note("flats-blended", message, self.later)] if self.later else []
