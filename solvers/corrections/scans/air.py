"""The level of air, which a fading beam, another exposure, a weak row or a pedestal moves away from zero.

By the Beer-Lambert law p = −log(I/I₀) is zero where a ray meets nothing. So air[view] + air[row] is fitted to the rays
that are known to be in air. Lying at the detector's edge does not show that. They must be the emptiest of their view,
be level, and end at a kink where the object begins, which the dome of a wider object lacks.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...algebra.statistics import MEDIAN_OF_NORMAL, fill_gaps, median, noise_level, quiet
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views

_FEWEST_BINS = 16
_STRETCHES = 48  # into which the detector is smoothed, to tell air from the object through the noise
_SPREAD = 5.0  # deviations of that smoothed noise between the lowest value of air and its highest
_FAINT = 0.04  # of the object's contrast, below which a ray may be in air, as under broad stripes
_KINK = 3.0  # times that, which the object must reach as far in again. A dome reaches two at most.
_SLOPE = 0.25  # times that, by which air may rise from its outer half to its inner. A dome rises by a half.
_SEEN = 0.25  # of the views, in which an end must be air to count at all
_UNEVEN = 0.004  # of the contrast: what real air varies by, and below which no image shows a level
_SURE = 3.0  # standard errors at which a level is not zero
_STEADY = 1.25  # times their error, by which levels may scatter about a smoother course
_WEAK = 0.25  # of a row's own level, which no drift of the beam explains

_LEVELLED = note("air-rows", "The air of some rows differed from the others', and was levelled. --air off leaves it.")
_WEAK_ROWS = warning(
    "weak-rows",
    "The detector has weak rows or hot ones, whose air is over a fifth off the flat's. They were levelled, but such "
    "defects may leave rings in their slices. Take a new --flat.",
)


class AirLevels(NamedTuple):
    levels: np.ndarray  # (end, view, row): the mean of the air there, or NaN
    error: float  # of one of them, from the noise
    shared_error: float  # that all views of an end have in common, from its stripes


def contrast_of(values: np.ndarray) -> float:
    """Of the object beside the detector's ends, in (view, row, column). It is negative where the object lies below."""
    width = max(3, values.shape[2] // _STRETCHES)
    smooth = uniform_filter1d(fill_gaps(some_views(values)), width, axis=2, mode="nearest")
    low, high, ends = smooth.min(axis=2), smooth.max(axis=2), smooth[..., [0, -1]]
    above, below = np.median((high - ends.max(axis=2)).max(axis=1)), np.median((ends.min(axis=2) - low).max(axis=1))
    return math.copysign(float(np.median((high - low).max(axis=1))), above - below)


def find_air(values: np.ndarray, contrast: float) -> AirLevels | None:
    """In (view, row, column). Only the outer half of each stretch is used, which an object's fringe does not reach."""
    known, sign = ~np.isnan(values), math.copysign(1, contrast)
    lit = np.flatnonzero(known.any(axis=(0, 1)))
    if len(lit) < _FEWEST_BINS:
        return None
    filled = sign * fill_gaps(values[..., lit[0] : lit[-1] + 1])
    bins, width = filled.shape[2], max(3, filled.shape[2] // _STRETCHES)
    smooth = uniform_filter1d(filled, width, axis=2, mode="nearest")
    floor = smooth.min(axis=2, keepdims=True)
    smooth -= floor
    noise = min(noise_level(end) for end in (filled[..., : 2 * width], filled[..., -2 * width :]))
    faint, ends, counts, stripes = max(_SPREAD * noise / math.sqrt(width), _FAINT * abs(contrast)), [], [], []
    for inwards in (np.s_[..., :], np.s_[..., ::-1]):
        depths, sums = smooth[inwards], np.cumsum(filled[inwards], axis=2, dtype=float)
        before = np.maximum.accumulate(depths, axis=2) < _KINK * faint  # the object has clearly begun
        length = np.max((before & (depths < faint)) * np.arange(1, bins + 1), axis=2, keepdims=True)
        half, whole = np.maximum(length // 2, 1), np.maximum(length - width // 2, 2)
        outer, both = (np.take_along_axis(sums, count - 1, 2) / count for count in (half, whole))
        has_kink = before.sum(axis=2, keepdims=True) <= np.minimum(2 * length + 1, bins - 1)
        # A row that misses the object has no kink, but is level throughout beside the contrast of the others.
        is_empty = (np.ptp(smooth.mean(axis=0), axis=1) < min(faint, abs(contrast) / _SPREAD))[:, None] & before[
            ..., -1:
        ]
        is_air = ((length >= width) & (has_kink | is_empty) & known.any(axis=2, keepdims=True))[..., 0]
        # Something thin, such as a table, may cover an end in some views. It is then fuller than usual.
        heights = np.where(is_air, (outer - floor)[..., 0], np.inf)
        usual = np.quantile(heights, _SEEN, axis=0, method="lower")
        is_air &= np.isfinite(usual) & (heights <= usual + _SPREAD * noise / math.sqrt(width) + _UNEVEN * abs(contrast))
        for row in np.flatnonzero(is_air.any(axis=0)):
            counts.append(count := int(np.median(half[is_air[:, row], row])))
            profile = filled[inwards][is_air[:, row], row, : max(2 * count - width, 3)].mean(axis=0)
            fine = np.mean(np.diff(profile) ** 2) / 2  # which averages out, as broad stripes do not
            stripes.append(max(profile.var(ddof=1) - fine, 0) + fine / count)
        is_air &= 2 * np.abs(median(np.where(is_air, (both - outer)[..., 0], np.nan), 0)) < _SLOPE * faint
        ends.append(np.where(is_air, sign * outer[..., 0], np.nan))
    if np.isnan(ends).all():
        return None
    return AirLevels(np.array(ends), noise / math.sqrt(np.median(counts)), math.sqrt(np.mean(stripes)))


def _steadied(levels: np.ndarray, error: float) -> np.ndarray:
    """As smooth as their errors allow: a constant, a slow change, or as they are where the beam jumps."""
    for width in (2 * len(levels), len(levels) // 6 | 1):
        padded = np.pad(levels, width // 2, "reflect", reflect_type="odd")
        slow = uniform_filter1d(padded, width)[width // 2 :][: len(levels)]
        smooth = np.full_like(levels, levels.mean()) if width > len(levels) else slow
        if np.std(levels - smooth) < _STEADY * error:
            return smooth
    return levels


def _by_view(air: AirLevels, contrast: float) -> np.ndarray | None:
    """None where the levels do not differ from zero. A view with no air takes the level of its neighbours."""
    ends = air.levels.transpose(1, 0, 2).reshape(air.levels.shape[1], -1)
    ends = ends[:, ~np.isnan(ends).all(axis=0)]
    own = median(ends - np.nan_to_num(median(ends - median(ends, 0), 1))[:, None], 0)
    course = fill_gaps(median(ends - own, 1))
    scatter = np.median(np.abs(np.diff(course))) / MEDIAN_OF_NORMAL / math.sqrt(2) if len(course) > 1 else 0
    error = air.error / math.sqrt(len(own))
    levels = np.median(own) + _steadied(course, float(np.clip(scatter, error, _SURE / 2 * error)))
    least = _UNEVEN * abs(contrast)
    is_off = abs(levels.mean()) > max(_SURE * air.shared_error / math.sqrt(len(own)), least)
    return levels if is_off or levels.std() > least else None


@dataclass(frozen=True)
class Air(Correction):
    levels: tuple[float, ...]  # for each view, or one for all
    found: bool = False
    contrast: float = 0.0  # of the object, where each row's own level is fitted too
    least: float = 0.0  # from which a row's level is taken off
    is_flat: bool = False  # whether a flat, or the scanner, should have made all rows alike

    belongs_to = "views"

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        given, has_no_flat = case.options.air, "open_beam" in case.instrument.corrections
        if isinstance(given, float) and not has_no_flat:
            return cls((given,))
        if not (has_no_flat or case.options.automatic(given)) or not sample.usable_views().any():
            return None
        with quiet():
            if not (air := find_air(sample.values, contrast := contrast_of(sample.values[sample.usable_views()]))):
                return cls((given,)) if isinstance(given, float) else None
            levels = _by_view(air, contrast)
        least = _SURE * air.shared_error + (_UNEVEN if has_no_flat else _FAINT) * abs(contrast)
        is_flat = case.instrument.values != "line-integrals" and not has_no_flat
        rows: dict[str, Any] = (
            {"contrast": contrast, "least": least, "is_flat": is_flat} if case.geometry.rows > 1 else {}
        )
        if isinstance(given, float):  # on top of the open beam, which is all that air can show without a flat
            return cls(tuple((given + (np.zeros(1) if levels is None else levels)).tolist()))
        if levels is None:
            return cls((0.0,), False, **rows) if rows else None
        return cls(tuple(levels.tolist() if np.ptp(levels) else levels[:1].tolist()), True, **rows)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        block.values -= np.array(self.levels, block.values.dtype)[:, None, None]
        for row in block.values.transpose(1, 0, 2) if self.contrast else ():
            with quiet():
                air = find_air(row[:: math.ceil(len(row) / _STRETCHES), None], self.contrast)
            # The row's own level is the same in all views, so most of them must show it.
            is_seen = air and np.isfinite(air.levels).any(axis=0).mean() > 1 - _SEEN
            if air and is_seen and abs(level := np.nanmedian(air.levels)) > self.least:
                row -= level
                block.said.add(_WEAK_ROWS if self.is_flat and abs(level) > _WEAK else _LEVELLED)
        return block

    def findings(self) -> list[Finding]:
        low, high = min(self.levels), max(self.levels)
        span = f"{low:.4g}" if low == high else f"between {low:.4g} and {high:.4g}"
        message = f"The air beside the object had a line integral of {span}, which was taken off. --air sets it."
        return [note("air", message, float(np.mean(self.levels)))] if self.found else []

    def choices(self) -> dict[str, Any]:
        return {"data.air": self.levels[0]} if len(self.levels) == 1 and self.levels[0] else {}
