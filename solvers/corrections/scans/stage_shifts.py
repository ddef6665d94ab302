"""Shifts that the scanner made on purpose, and logged. It may have undone them already, and signs differ by maker."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .shifts import aligned, roughness

_VIEWS = 48  # neighbouring ones, whose whole frames are read
_SMOOTHER = 0.97


def _sign(profiles: np.ndarray, shifts: np.ndarray) -> int:
    """Under which (view, place) changes least from view to view. Zero if the shifts are not in the data."""
    edge = math.ceil(np.abs(shifts).max())
    if not edge or min(len(profiles), profiles.shape[1] - 2 * edge) < 6:
        return 0
    costs = {sign: roughness(aligned(profiles, sign * shifts)[:, edge:-edge]) for sign in (0, 1, -1)}
    best = min((1, -1), key=costs.__getitem__)
    return best if costs[best] < _SMOOTHER * min(costs[0], costs[-best]) else 0


def _row_profiles(case: Scan) -> np.ndarray:
    """(view, row) for the first views, without the flat's own pattern."""
    views = range(min(_VIEWS, case.data.shape[0]))
    profiles = np.concatenate([case.data.read(slice(view, view + 1)).mean(axis=2, dtype=np.float64) for view in views])
    with np.errstate(all="ignore"):
        profiles /= case.dataset.flat.read().mean(axis=(0, 2)) if case.dataset.flat else 1
    profiles = fill_gaps(np.where(np.isfinite(profiles), profiles, np.nan))
    return profiles - profiles.mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class StageShifts(Correction):
    rows: tuple[float, ...]  # for each view, or empty
    bins: tuple[float, ...]

    is_geometric = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        dataset, options = case.dataset, case.options
        if options.shifts is not None or not options.automatic(options.align) or "shifts" not in dataset.arrays:
            return None
        logged = np.nan_to_num(dataset.arrays["shifts"].read().astype(np.float64), posinf=0, neginf=0)
        down, across = logged[:, 0] / dataset.row_bin, logged[:, 1] / dataset.bin
        across = across * _sign(sample.profiles(), across)
        down = down * (_sign(_row_profiles(case), down[:_VIEWS]) if down.any() and dataset.rows.step == 1 else 0)
        step = cls(*(tuple(shifts.round(3).tolist()) if shifts.any() else () for shifts in (down, across)))
        return step if step.rows or step.bins else None

    def halo(self, case: Scan) -> int:
        return math.ceil(np.abs(self.rows).max()) + 3 if self.rows else 0

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        if self.bins:
            block = block.resampled(np.arange(case.geometry.bins) + np.array(self.bins)[:, None, None])
        if self.rows and block.rows.step == 1:
            block = block.resampled(np.arange(len(block.rows))[:, None] + np.array(self.rows)[:, None, None], axis=1)
        return block

    def findings(self) -> list[Finding]:
        most = float(np.abs(self.rows + self.bins).max())
        message = (
            f"The shifts that the scanner logged, of up to {most:.2g} pixels, were undone. --no-align leaves them."
        )
        return [note("stage-shifts", message, most)]
