"""Saturation that a flat field or a dark frame has spread over many readings, so that no single one piles up.

Where the brightest values crowd together, the top is flat. A flat body's blurred rim leaves that level gently. If the
picture falls from it more steeply, it was cut off.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import MEDIAN_OF_NORMAL
from ...instruments.measurements import Measurements
from ...reading.picture import Picture
from .clipping import Clipping
from .neighbours import known_values

_TOP, _BELOW = 0.85, 0.55  # of the highest value: where the crowd begins, and the band that it is compared with
_FLOOR, _EVERY = 10, 7  # the percentile that stands for the background, of one in so many values
_ACROSS = 75  # the percentile of the falls that are taken straight across the rim
_FEWEST, _CROWDED = 5, 1.6  # values, and times as many as that band's density gives
_MARGIN = 1.2  # on the fall of a body's rim
_SPREAD, _WIDEST = 3.5, 0.05  # deviations of the plateau that are masked, and the most that one is of its level


def _falls(lines: np.ndarray, level: float) -> np.ndarray:
    """In the one pixel in which each line goes below the level."""
    return (lines[..., :-1] - lines[..., 1:])[(lines[..., :-1] >= level) & (lines[..., 1:] < level)]


def _rim_fall(case: Picture, axis: int, level: float) -> float:
    """The most that a blurred step of 1 falls in the pixel after it has this level."""
    psf = case.typical_psf
    spread = np.maximum(psf.sum(axis=tuple(set(range(psf.ndim)) - {axis})), 0)
    rims, places = [np.cumsum(np.r_[0, own]) / own.sum() for own in (spread, spread[::-1])], np.arange(len(spread) + 1)
    return max(level - np.interp(np.interp(level, rim, places) - 1, places, rim) for rim in rims)


@dataclass(frozen=True)
class Plateau(Clipping):
    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        values = known_values(sample)
        if not case.options.automatic(case.options.saturation) or "clipping" in case.instrument.corrections:
            return None
        if np.isnan(values).all():
            return None
        values -= (floor := float(np.nanpercentile(values.ravel()[::_EVERY], _FLOOR)))
        if not (top := float(np.nanmax(values, initial=0))) > 0 or not case.wide_axes:
            return None
        crowd, lower = values[values > _TOP * top], np.count_nonzero((values > _BELOW * top) & (values <= _TOP * top))
        height = float(np.median(crowd))
        scatter = float(np.median(np.abs(crowd - height))) / MEDIAN_OF_NORMAL
        is_crowded = len(crowd) / (1 - _TOP) > _CROWDED * lower / (_TOP - _BELOW) and scatter < _WIDEST * height
        if not (_FEWEST <= len(crowd) < values.size / 4 and is_crowded and scatter):
            return None
        level, axis = height - _SPREAD * scatter, case.wide_axes[-1]
        lines = np.moveaxis(values, axis, -1)
        falls = np.concatenate([_falls(own, level) for own in (lines, lines[..., ::-1])])
        is_cut = len(falls) >= _FEWEST and np.percentile(falls, _ACROSS) > _MARGIN * height * _rim_fall(
            case, axis, level / height
        )
        return cls(floor + level, float(np.mean(values >= level))) if is_cut else None
