"""Rays through metal, which are so hardened and starved that they would draw dark bands.

Metal is narrow and dense, so its share m of a line integral is what rises above a grey opening of the view. Such rays
get the weight exp(−2m): they still say where the metal is, but next to nothing about what lies beside it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d

from ...algebra.statistics import fill_gaps
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views

_WIDEST = 6  # metal covers at most one part in so many of the detector
_DENSE = 1.5  # the m from which a spectrum's soft half is gone, so that one attenuation no longer describes the metal
_DEEPEST = 16.0  # line integral that a detector can measure. Values beyond it are in some other unit.
_SLIGHT = 0.5  # the m up to which a ray keeps its weight: that of a grain, or of a round object's own dome
_LEAST_WEIGHT = 1e-3


def _shares(values: np.ndarray) -> np.ndarray:
    smooth = uniform_filter1d(fill_gaps(values), 3, axis=2, mode="nearest")
    return smooth - grey_opening(smooth, size=(1, 1, values.shape[2] // _WIDEST | 1), mode="nearest")


@dataclass(frozen=True)
class Metal(Correction):
    depth: float  # the greatest m of a typical view

    belongs_to, flags = "series", ("metal", "likelihood", "weights")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        options, values = case.options, some_views(sample.values[sample.usable_views()])
        is_free = case.settings.rule == "auto" and options.weights is None and options.automatic(options.likelihood)
        if options.metal == "off" or not (options.metal or is_free) or not values.size or np.nanmax(values) > _DEEPEST:
            return None
        shares = _shares(values)
        depth = float(np.median(shares.max(axis=(1, 2))))
        # An object that is narrow as a whole has nothing around it to protect.
        is_embedded = np.sum(shares) < np.nansum(values) / 2
        return cls(depth) if depth > _DENSE and is_embedded else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        shares = maximum_filter1d(_shares(block.values), 3, axis=2)
        weights = np.exp(-2 * np.clip(shares - _SLIGHT, 0, -math.log(_LEAST_WEIGHT) / 2)).astype(np.float32)
        return replace(block, weights=weights if block.weights is None else block.weights * weights)

    def findings(self) -> list[Finding]:
        message = (
            f"Something as dense as metal adds {self.depth:.2g} to the line integrals. Rays through it were given less "
            "weight, so its own values are rough. --metal off weights them like the others."
        )
        return [note("metal", message, self.depth)]

    def choices(self) -> dict[str, Any]:
        return {"data.metal": "auto"}
