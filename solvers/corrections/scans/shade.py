"""Columns at the detector's ends that slits or a collimator keep in the dark. They are masked.

A shade stands still and lets nearly no light through, so it shows in the flat, or in each column's brightest views.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps, running_median
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views

_DARK = 0.15  # of the brightest flat, below which a column holds more noise and scatter than signal
_DIM = 0.5  # of the open beam, that an end has at most where there is no flat to say that it is shaded
_LIT = 0.95  # of the beam beside the shade, from which a column is out of the penumbra
_BRIGHT = 0.7  # of the brightest column, that the beam beside the shade has at least
_DEEPEST = 4  # a shade covers at most one part in so many of the detector


def brightest(counts: np.ndarray) -> np.ndarray:
    """(row, column): the level of the views in which least is in the way, with no lone pixels."""
    return running_median(np.percentile(fill_gaps(some_views(counts)), 90, axis=0), 3)


def lit_columns(counts: np.ndarray) -> slice:
    """From (view, row, column) alone."""
    profile, depths = brightest(counts).max(axis=0), []
    for end in (profile, profile[::-1]):
        outer = end[: len(end) // _DEEPEST + 1]
        is_shaded = outer[0] < _DIM * outer.max() and outer.max() > _BRIGHT * profile.max()
        half_lit, lit = (int(np.argmax(outer >= share * outer.max())) for share in (_DIM, _LIT))
        depth = 2 * lit - half_lit  # a penumbra has a long tail
        depths.append(depth if is_shaded and depth <= len(outer) else 0)  # a slower rise is an object's chords
    return slice(depths[0], len(profile) - depths[1])


@dataclass(frozen=True)
class Shade(Correction):
    left: int
    right: int

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        bins = case.geometry.bins
        if case.instrument.values != "counts" or not case.options.automatic(case.options.mask_columns) or bins < 16:
            return None
        if sample.flat is None:
            lit = lit_columns(sample.values)
            left, right = lit.start, bins - lit.stop
        else:
            profile = brightest(sample.flat.reshape(-1, *sample.values.shape[1:])).max(axis=0)
            left, right = (int(np.argmax(end > _DARK * profile.max())) for end in (profile, profile[::-1]))
        return cls(left, right) if left or right else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        lit = np.zeros(case.geometry.bins, np.float32)
        lit[self.left : len(lit) - self.right] = 1
        block.values[..., lit == 0] = np.nan
        return replace(block, weights=lit[None, None] if block.weights is None else block.weights * lit)

    def findings(self) -> list[Finding]:
        message = f"The first {self.left} and the last {self.right} columns lie in a shade, and were left out."
        return [note("shade", f"{message} --columns crops them, and --no-mask-columns keeps them.", self.left)]
