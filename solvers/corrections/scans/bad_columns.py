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
from .columns import FEWEST_VIEWS, curvature_of, mirror_maximum, some_views


@dataclass(frozen=True)
class BadColumns(Correction):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        return None if case.options.mask_columns is False else cls()

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        for sinogram, centre in case.sinograms(block):
            bad = bad_columns(sinogram, centre)
            sinogram[:, bad] = np.nan
            block.masked_columns.update(np.flatnonzero(bad).tolist())
        return block


def bad_columns(sinogram: np.ndarray, centre: float | None) -> np.ndarray:
    """A mask of dead, hot and flickering columns: far off the median of their neighbours in many views."""
    sample = some_views(sinogram)
    if len(sample) < FEWEST_VIEWS or sample.shape[1] < 16:
        return np.zeros(sample.shape[1], bool)
    filled = fill_gaps(sample)
    smooth = running_median(filled, 7)
    deviations = np.abs(filled - smooth)
    offsets, large = deviations.mean(axis=0), np.percentile(deviations, 90, axis=0)
    # A thin feature lingers where its sinusoid turns, but then the columns on one side stand out as well.
    beside = np.lib.stride_tricks.sliding_window_view(np.pad(offsets, 7, "reflect"), 15)
    usual = np.maximum(np.median(beside[:, :7], axis=1), np.median(beside[:, 8:], axis=1))
    # At the detector's ends a plain slope looks like an offset.
    usual[[0, -1]] = np.maximum(usual[[0, -1]], np.abs(filled[:, [1, -2]] - filled[:, [2, -3]]).mean(axis=0))
    noise = median_filter(median(np.abs(curvature_of(filled)), 0), 21, mode="reflect")
    bad = (offsets > 4 * usual) & (large > np.maximum(4 * noise, 0.01 * np.ptp(np.percentile(smooth, [1, 99]))))
    bad &= offsets > 0.15 * maximum_filter1d(offsets, 7)  # on a slope, a bad column shifts its neighbours' medians
    if centre is not None:
        # A wall or pin that is centred on the axis stands still too, but it does so on both sides.
        mirrored = mirror_maximum(offsets, centre)
        ridge = median(filled - smooth, 0) > 0
        modest = offsets < 0.6 * median(np.abs(filled), 0)
        bad &= ~(ridge & modest & (mirrored > 0.4 * offsets))
    return bad
