"""The level of air, which a fading beam, another exposure or a pedestal moves away from zero.

By the Beer-Lambert law p = −log(I/I₀) is zero where a ray meets nothing. So air[view] is the mean of p over the level
bands at the detector's ends, smoothed over the views as far as its error allows, and it is subtracted.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...algebra.statistics import MEDIAN_OF_NORMAL, fill_gaps, median, noise_level, quiet
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .values import edge_levels

_UNEVEN = 0.004  # of the object's contrast: what real air varies by, beyond its noise


@dataclass(frozen=True)
class AirLevels:
    levels: np.ndarray  # for each view
    error: float  # of one of them
    noise: float  # of one value
    contrast: float  # of the object beside air, negative where it lies below


def _bands(values: np.ndarray, noise: float, contrast: float) -> list[tuple[np.ndarray, int]]:
    """For each end of each row that is level in nearly all views: the mean of its widest such band, and that width."""
    bins, bands = values.shape[2], []
    widths = sorted({max(4, bins // share // 2 * 2) for share in (8, 12, 16, 32, 64)}, reverse=True)
    for end in (*values[..., : widths[0]].transpose(1, 0, 2), *values[..., : -widths[0] - 1 : -1].transpose(1, 0, 2)):
        for width in widths:
            outer, inner = (np.nanmean(half, axis=1) for half in np.split(end[:, :width], 2, axis=1))
            if np.isnan(outer + inner).mean() > 0.5:
                continue
            scatter, steps = noise * np.sqrt(4 / width), (inner - outer)[~np.isnan(outer + inner)]
            allowed = scatter * (0.6 + 3 / np.sqrt(len(steps))) + _UNEVEN * contrast
            is_level = abs(np.median(steps)) < allowed and np.mean(np.abs(steps) < 3 * scatter + allowed) > 0.85
            # An object that runs off the detector slopes there by at least this, which the test must be able to see.
            can_tell = allowed < 0.6 * contrast * width / bins or np.nanmedian(outer) < 0.25 * contrast
            if is_level and can_tell:
                bands.append(((outer + inner) / 2, width))
                break
    return bands


def find_air(values: np.ndarray) -> AirLevels | None:
    """From the ends of (view, row, column) that are level, and that the object lies all on one side of."""
    if values.shape[2] < 16:
        return None
    noise = noise_level(values)
    smooth = uniform_filter1d(fill_gaps(values[:: -(-len(values) // 64)]), max(3, values.shape[2] // 16), axis=2)
    contrast = float(np.median(np.ptp(smooth, axis=(1, 2))))
    with quiet():
        if not (bands := _bands(values, noise, contrast)):
            return None
        means, widths = np.array([band for band, _ in bands]), np.array([width for _, width in bands])
        usual = median(means, 0)[:: -(-len(values) // 64)]
        above, below = np.nanmedian(smooth.max(axis=(1, 2)) - usual), np.nanmedian(usual - smooth.min(axis=(1, 2)))
        if min(above, below) > 0.25 * max(above, below) + noise:
            return None
        sign = 1 if above >= below else -1

        # Only the emptiest ends are air. In any one view the object may reach into some of them.
        tolerance = 4 * noise / np.sqrt(widths.min()) + 2 * _UNEVEN * contrast
        heights = sign * median(means - median(means, 0), 1)
        emptiest = heights < np.nanmin(heights) + tolerance
        means, widths = means[emptiest], widths[emptiest, None]
        clear = sign * means < np.nanmin(sign * means, axis=0) + 1.5 * tolerance
        levels = np.nansum(means * widths * clear, axis=0) / np.sum(widths * clear, axis=0)

    # Nothing is emptier than air. Where broad parts of the views lie beyond the ends, those are not quite air.
    levels = fill_gaps(levels)
    beyond = np.median(np.max(sign * (levels[:: -(-len(values) // 64), None, None] - smooth), axis=(1, 2)))
    if beyond > 4 * noise / np.sqrt(max(3, values.shape[2] // 16)) + 2 * _UNEVEN * contrast:
        levels -= sign * beyond

    # An end that is a little fuller shows something around the object, such as a tube. Some of the level belongs to it.
    with quiet():
        excess = np.nanmax(np.nanmedian(edge_levels(values) - levels[:, None], axis=(1, 2)))
    if sign > 0 and tolerance < excess < 0.25 * contrast:
        levels -= np.clip(levels.mean(), 0, 1.5 * excess)
    return AirLevels(levels, noise / np.sqrt(widths.sum()), noise, sign * contrast)


def _steadied(levels: np.ndarray, error: float) -> np.ndarray:
    """As smooth as their errors allow: a constant, a slow change, or as they are where the beam jumps."""
    for width in (2 * len(levels), len(levels) // 6 | 1):
        padded = np.pad(levels, width // 2, "reflect", reflect_type="odd")
        slow = uniform_filter1d(padded, width)[width // 2 :][: len(levels)]
        smooth = np.full_like(levels, levels.mean()) if width > len(levels) else slow
        if np.std(levels - smooth) < 1.25 * error:
            return smooth
    return levels


@dataclass(frozen=True)
class Air(Correction):
    levels: tuple[float, ...]  # for each view, or one for all
    found: bool = False

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        given = case.options.air
        if isinstance(given, float):
            return cls((given,))
        if not case.options.automatic(given) or not (air := find_air(sample.values)):
            return None
        jitter = (
            float(np.median(np.abs(np.diff(air.levels)))) / MEDIAN_OF_NORMAL / np.sqrt(2) if len(air.levels) > 1 else 0
        )
        levels = _steadied(air.levels, min(max(air.error, jitter), 1.5 * air.error))
        matters = np.sqrt(np.mean(levels**2)) > max(1.2 * air.error, _UNEVEN * abs(air.contrast))
        return cls(tuple(levels.tolist() if np.ptp(levels) else levels[:1].tolist()), found=True) if matters else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        block.values -= np.array(self.levels, block.values.dtype)[:, None, None]
        return block

    def findings(self) -> list[Finding]:
        low, high = min(self.levels), max(self.levels)
        span = f"{low:.4g}" if low == high else f"between {low:.4g} and {high:.4g}"
        message = f"The air beside the object had a line integral of {span}, which was taken off. --air sets it."
        return [note("air", message, float(np.mean(self.levels)))] if self.found else []

    def choices(self) -> dict[str, Any]:
        return {"data.air": self.levels[0]} if len(self.levels) == 1 else {}
