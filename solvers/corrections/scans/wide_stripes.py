"""Strong stripes, which may be many columns wide or last for only some of the views. Each row is judged by itself.

Such a stripe begins and ends abruptly: it is a jump between two columns that stays in place from view to view,
with the opposite jump not far on. The object's edges move.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...algebra.statistics import MEDIAN_OF_NORMAL, fill_gaps, running_median
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import some_views
from .stripes import Stripes

_FEWEST_VIEWS = 40
_SHORTEST = 0.4  # of the views: a feature lingers for less where its sinusoid turns
_DEVIATIONS = 4.0
_STANDS_OUT = 3.5
_NEAR_AXIS = 5  # bins


def _lasting_jumps(steps: np.ndarray, count: int) -> np.ndarray:
    """(run of `count` views, column): the steps beyond the local slope that nearly all views of the run share."""
    jumps = steps - running_median(steps, 5)
    firsts = np.unique(np.linspace(0, len(steps) - count, 5).astype(int))
    ordered = np.stack([np.sort(jumps[first : first + count], axis=0) for first in firsts])
    low, middle, high = (ordered[:, round(share * (count - 1))] for share in (0.15, 0.5, 0.85))
    slopes = np.stack([np.median(steps[first : first + count], axis=0) for first in firsts])

    # Noise alone spreads a stripe's jump. The object's is spread by its motion too.
    spread = high - low
    usual = 1.25 * np.median(np.abs(np.diff(jumps, 2, axis=0)), axis=0)  # the spread of the noise alone
    fine_stripes = np.median(np.abs(slopes - running_median(slopes, 7))) / MEDIAN_OF_NORMAL
    chance = np.maximum(fine_stripes, spread / np.sqrt(count) / 1.4)
    leeway = 1.0 if count == len(steps) else 0.15  # no feature stands still through a whole scan
    is_steady = (np.abs(middle) > _DEVIATIONS * chance) & (spread < 1.4 * usual + leeway * np.abs(middle))

    # The slope is the same on both sides of a stripe's border, unless the other border is there. At an edge it is not.
    padded = np.pad(slopes - np.where(is_steady, middle, 0), ((0, 0), (1, 1)), "edge")
    is_step = np.abs(padded[:, 2:] - padded[:, :-2]) < 0.6 * np.abs(middle)
    return np.where(is_steady & is_step, middle, 0)


def find_stripes(sinogram: np.ndarray, centre: float | None, span: float) -> list[tuple[int, int]]:
    """The first column of each, and the one after its last. `span` is that of the angles."""
    sample, columns = fill_gaps(some_views(sinogram)), sinogram.shape[1]
    steps = np.diff(sample[~np.isnan(some_views(sinogram)).all(axis=1)], axis=1)
    if len(steps) < _FEWEST_VIEWS:
        return []
    shares = [1.0, *([max(_SHORTEST, _SHORTEST * np.pi / span)] if span > 0.8 * np.pi else [])]
    lasting = np.concatenate([_lasting_jumps(steps, round(share * len(steps))) for share in shares])
    lasting[np.abs(lasting) < 2e-3 * np.abs(sample).max()] = 0

    size, stripes, taken = np.abs(lasting).max(axis=0), [], -1
    places = np.flatnonzero(size)
    for first in places:
        for last in places[(places > first) & (places <= first + max(16, columns // 8))] if first > taken else ():
            opposite = lasting[:, first] * lasting[:, last] < 0
            shared = np.abs(lasting[opposite][:, [first, last]]).min(axis=1).max(initial=0)
            if shared > 0.5 * max(size[first], size[last]):
                stripes.append((int(first) + 1, int(last) + 1))
                taken = last
                break
    # A wall that is centred on the axis stands still too, but it does so on both sides.
    axis, nearby = (columns - 1) / 2 if centre is None else centre, maximum_filter1d(size, 3)
    mirrored = np.interp(2 * axis - 1 - np.arange(len(size)), np.arange(len(size)), nearby, 0, 0)
    # And whatever lies next to the axis hardly moves.
    stripes = [(a, b) for a, b in stripes if max(abs(a - 0.5 - axis), abs(b - 0.5 - axis)) > _NEAR_AXIS]
    return [(a, b) for a, b in stripes if min(mirrored[a - 1] / size[a - 1], mirrored[b - 1] / size[b - 1]) < 0.5]


def _heights(sinogram: np.ndarray, first: int, end: int) -> np.ndarray:
    """Of a stripe in each view: one value over the run of views that shows it best, and zero elsewhere."""
    steps = np.pad(np.diff(fill_gaps(sinogram), axis=1), ((0, 0), (2, 2)), "reflect")
    rise, fall = (steps[:, at + 1] - np.median(steps[:, [at - 1, at, at + 2, at + 3]], axis=1) for at in (first, end))
    heights = (rise - fall) / 2
    steady, views = median_filter(heights, len(heights) // 16 * 2 + 1, mode="reflect"), len(heights)
    sums, edges = np.append(0, np.cumsum(steady)), np.unique(np.linspace(0, views, min(views, 200) + 1).astype(int))
    lengths = edges - edges[:, None]
    explained = np.where(lengths > views // 5, (sums[edges] - sums[edges, None]) ** 2 / np.maximum(lengths, 1), 0)
    start, stop = edges[list(np.unravel_index(np.argmax(explained), explained.shape))]
    run = slice(None) if explained[0, -1] > 0.9 * explained.max() else slice(start, stop)
    found = np.zeros(views, sinogram.dtype)
    height = np.median(heights[run])

    # Among other jumps of its own size, a pair is chance.
    slopes = np.median(steps[run], axis=0)
    jumps = np.abs(slopes - running_median(slopes, 5))
    jumps[[first + 1, end + 1]] = 0
    if abs(height) > _STANDS_OUT * np.percentile(jumps[max(first - 8, 0) : end + 11], 88):
        found[run] = height
    return found


@dataclass(frozen=True)
class WideStripes(Correction):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        wanted = Stripes.estimate(sample, case) is not None
        fits = len(sample.values) >= _FEWEST_VIEWS and case.geometry.bins >= 16
        return cls() if wanted and fits and case.options.automatic(None) else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        for sinogram, centre in case.sinograms(block):
            for first, end in find_stripes(sinogram, centre, float(np.ptp(case.geometry.angles))):
                sinogram[:, first:end] -= _heights(sinogram, first, end)[:, None]
        return block
