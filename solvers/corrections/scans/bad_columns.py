"""Dead, hot and flickering detector columns, which are masked. Each row is judged by itself.

The object's features move along the detector as it turns. So a column is bad where the mean over the views of |p − the
median of its neighbours| is several times that of the columns on both sides.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...algebra.statistics import fill_gaps, median, running_median
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .centre_search import measure_centre
from .columns import FEWEST_VIEWS, curvature_of, mirror_maximum, some_views

_WIDTH = 7  # columns whose median is a bad one's stand-in, so that up to three bad ones may lie together
_STANDS_OUT = 4.0  # times the deviation of the columns beside it, and times the noise
_VISIBLE = 0.01  # of the sinogram's range, below which `offsets.py` deals with a column
_BESIDE_WORSE = 0.15  # of a neighbour's deviation. On a slope, a bad column shifts its neighbours' medians.
_MIRRORED = 0.4  # of a column's deviation, that its mirror image in the axis must have for both to be a wall
_OPAQUE = 0.8  # of the sinogram's range, above which a lone column is dead even on the axis


@dataclass(frozen=True)
class BadColumns(Correction):
    axis: float | None = None  # a first estimate, which serves until the pose is known

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.options.mask_columns is False:
            return None
        views, plane = sample.usable_views(), case.geometry.plane
        if case.geometry.centre is not None or min(views.sum(), plane.bins) < FEWEST_VIEWS:
            return cls()
        sinogram = running_median(sample.profiles()[views], _WIDTH)[:, None]
        found = measure_centre(sinogram, plane.angles[views])
        return cls(found.value if found else None)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        for sinogram, centre in case.sinograms(block):
            bad = bad_columns(sinogram, self.axis if centre is None else centre)
            sinogram[:, bad] = np.nan
            block.masked_columns.update(np.flatnonzero(bad).tolist())
        return block


def bad_columns(sinogram: np.ndarray, centre: float | None) -> np.ndarray:
    """A mask of dead, hot and flickering columns: far off the median of their neighbours in many views."""
    sample = some_views(sinogram)
    if len(sample) < FEWEST_VIEWS or sample.shape[1] < 16:
        return np.zeros(sample.shape[1], bool)
    filled = fill_gaps(sample)
    smooth = running_median(filled, _WIDTH)
    deviations, ends = filled - smooth, np.r_[: _WIDTH // 2, -(_WIDTH // 2) : 0]
    deviations[:, ends] = np.maximum(deviations[:, ends], 0)  # or the last air beside an object would seem hot
    offsets, large = np.abs(deviations).mean(axis=0), np.percentile(np.abs(deviations), 90, axis=0)
    # A thin feature lingers where its sinusoid turns, but then the columns on one side stand out as well.
    beside = np.lib.stride_tricks.sliding_window_view(np.pad(offsets, _WIDTH, "reflect"), 2 * _WIDTH + 1)
    usual = np.maximum(np.median(beside[:, :_WIDTH], axis=1), np.median(beside[:, -_WIDTH:], axis=1))
    # At the detector's ends a plain slope looks like an offset.
    usual[[0, -1]] = np.maximum(usual[[0, -1]], np.abs(filled[:, [1, -2]] - filled[:, [2, -3]]).mean(axis=0))
    noise = median_filter(median(np.abs(curvature_of(filled)), 0), 3 * _WIDTH, mode="reflect")
    contrast = np.ptp(np.percentile(smooth, [1, 99]))
    bad = (offsets > _STANDS_OUT * usual) & (large > np.maximum(_STANDS_OUT * noise, _VISIBLE * contrast))
    bad &= offsets > _BESIDE_WORSE * maximum_filter1d(offsets, _WIDTH)
    if centre is not None:
        # A wall, its fringes or a pin that is centred on the axis stand still too, but they do so on both sides.
        is_lone = np.maximum(np.roll(offsets, 1), np.roll(offsets, -1)) < _BESIDE_WORSE * offsets
        is_opaque = is_lone & (offsets > _OPAQUE * contrast)
        bad &= is_opaque | (mirror_maximum(offsets, centre, _WIDTH - 2) < _MIRRORED * offsets)
    return bad
