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
from ...selection.judge import score
from .columns import some_views
from .regrouping import binned
from .trials import BINS, CLEAR, Thumbnail

_WIDEST = 6  # metal covers at most one part in so many of the detector
_DENSE = 1.5  # the m from which a spectrum's soft half is gone, so that one attenuation no longer describes the metal
_DEEPEST = 16.0  # line integral that a detector can measure. Values beyond it are in some other unit.
_SLIGHT = 0.5  # the m up to which a ray keeps its weight: that of a grain, or of a round object's own dome
_LEAST_WEIGHT = 1e-3


def _shares(values: np.ndarray) -> np.ndarray:
    smooth = uniform_filter1d(fill_gaps(values), 3, axis=2, mode="nearest")
    return smooth - grey_opening(smooth, size=(1, 1, values.shape[2] // _WIDEST | 1), mode="nearest")


def _weights(values: np.ndarray) -> np.ndarray:
    shares = maximum_filter1d(_shares(values), 3, axis=2)
    return np.exp(-2 * np.clip(shares - _SLIGHT, 0, -math.log(_LEAST_WEIGHT) / 2)).astype(np.float32)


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
        is_likely = depth > _DENSE and is_embedded and case.geometry.vectors is None
        return cls(depth) if is_likely and cls(depth)._predicts_better(sample, case) else None

    def _predicts_better(self, sample: Measurements, case: Scan) -> bool:
        """In the row with most metal. Both solves are scored under the weights, and so by the other rays."""
        views = sample.usable_views()
        row = int(np.argmax(_shares(some_views(sample.values[views])).max(axis=2).mean(axis=0)))
        values = fill_gaps(sample.values[views, row : row + 1])
        plain = Thumbnail.of(values, case.geometry.plane[views])
        weights = 1 / binned(1 / _weights(values), math.ceil(case.geometry.bins / BINS))
        weighted = replace(plain, weights=weights)
        own, other = (np.asarray(score(it.sample, it.candidate.prior).residual) for it in (plain, weighted))
        counts = weights.ravel()[plain.sample.held()]
        return bool(counts @ np.square(other) < (1 - CLEAR) * counts @ np.square(own))

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        weights = _weights(block.values)
        return replace(block, weights=weights if block.weights is None else block.weights * weights)

    def findings(self) -> list[Finding]:
        message = (
            f"Something as dense as metal adds {self.depth:.2g} to the line integrals. Rays through it were given less "
            "weight, so its own values are rough. --metal off weights them like the others."
        )
        return [note("metal", message, self.depth)]

    def choices(self) -> dict[str, Any]:
        return {"data.metal": "auto"}
