"""The offsets of the detector's pixels, which draw rings. `rings.py` measures them.

A recipe cannot hold one for every pixel, so each row's are fitted where it is corrected, from that row alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, gaussian_filter1d, median_filter

from ...algebra.statistics import MEDIAN_OF_NORMAL, fill_gaps, running_median
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import mirror_maximum
from .rings import measure_offsets

_FEWEST_VIEWS, _FEWEST_BINS = 24, 24  # below which a ring cannot be told from the object
_ROWS = 2  # of the sample, in which the offsets are measured for the note
_MOSTLY = 0.75  # of the offsets' size that is left when they are smoothed, where they are broad. Noise leaves 0.4.
_STRONG = 0.003  # of the data's range. About half of such broad offsets is found, and the rest shows in the image.
_RUN = math.radians(12)  # of views that are averaged, to find a stripe that comes and goes
_LASTING = 5  # such runs. An object's detail lingers for less where its path turns, unless it is near the axis.
_NEAR_AXIS = 6.0  # bins
_WIDEST = 4  # columns of such a stripe
_CROSSED = 0.6  # by which the detail beside it counts less, since that need not last
_STANDS_OUT = 4.0  # deviations of the runs' fine detail


def _passing_stripes(sinogram: np.ndarray, angles: np.ndarray, centre: float) -> np.ndarray | None:
    """A mask of narrow stripes that last for only some of the views, which no one offset describes."""
    count = min(round(np.ptp(angles) / _RUN), len(sinogram) // 2)
    if count <= _LASTING:
        return None
    firsts = np.arange(count) * len(sinogram) // count
    lengths = np.diff(firsts, append=len(sinogram))
    means = np.add.reduceat(sinogram, firsts) / lengths[:, None]
    spikes = means - running_median(means, 2 * _WIDEST + 1)
    usual = np.median(np.abs(np.diff(means, 2))) / MEDIAN_OF_NORMAL / math.sqrt(6)
    lasting = np.ones((_LASTING, 1), bool)
    found = np.logical_or(*(binary_opening(sign * spikes > _STANDS_OUT * usual, lasting) for sign in (1, -1)))
    if not found.any():
        return None
    # An edge that lingers has crossed the columns beside it too, and a nearly centred wall those opposite.
    sizes, columns = median_filter(np.abs(spikes), (_LASTING, 1)).max(axis=0), np.arange(spikes.shape[1])
    crossed = np.maximum(*(np.roll(np.abs(spikes).max(axis=0), side * _WIDEST) for side in (1, -1)))
    found &= np.maximum(mirror_maximum(sizes, centre, 2 * _WIDEST - 1), crossed * _CROSSED) < sizes / 2
    found &= (np.abs(columns - centre) > _NEAR_AXIS) & (np.minimum(columns, columns[::-1]) >= _WIDEST)
    return np.repeat(binary_dilation(found, np.ones((3, 1), bool)), lengths, axis=0)


@dataclass(frozen=True)
class Offsets(Correction):
    size: float = 0.0  # their root mean square in the sample
    are_broad: bool = False

    needs_axis = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        asked, own = case.options.remove_stripes, case.geometry
        wanted = case.options.automatic(asked) or (asked is None and case.instrument.values == "counts")
        is_large = sample.usable_views().sum() >= _FEWEST_VIEWS and own.bins >= _FEWEST_BINS
        if not (wanted and is_large and case.traits.back_projects and np.ptp(own.angles) > _LASTING * _RUN):
            return None
        middle = slice(first := max(len(sample.rows) - _ROWS, 0) // 2, first + _ROWS)
        rows = Measurements(sample.values[:, middle].copy(), rows=sample.rows[middle])
        change = np.nan_to_num(sample.values[:, middle] - cls().apply(rows, case).values)
        size, broad = (float(np.sqrt(np.mean(it**2))) for it in (change, gaussian_filter1d(change, _WIDEST / 2)))
        return cls(size, broad > max(_MOSTLY * size, _STRONG * float(np.ptp(sample.profiles()))))

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        plane = case.geometry.plane
        for sinogram, centre in case.sinograms(block):
            views = np.flatnonzero(~np.isnan(sinogram).all(axis=1))
            if len(views) < _FEWEST_VIEWS:
                continue
            geometry, filled = (
                replace(plane[views], centre=plane.centre if centre is None else centre),
                fill_gaps(sinogram[views]),
            )
            if (
                case.options.automatic(None)
                and (mask := _passing_stripes(filled, geometry.angles, geometry.centre)) is not None
            ):
                sinogram[views] = np.where(mask, np.nan, sinogram[views])
                filled = fill_gaps(sinogram[views])
            sinogram -= measure_offsets(filled, geometry).astype(sinogram.dtype)
        return block

    def findings(self) -> list[Finding]:
        if self.are_broad:
            message = (
                f"The detector has broad stripes of about {self.size:.2g}, which are hard to tell from the object."
            )
            return [warning("offsets", f"{message} Faint rings may be left. A newer --flat is the cure.", self.size)]
        message = f"The detector's pixels had offsets of about {self.size:.2g}, which draw rings and were taken off."
        return [note("offsets", f"{message} --no-remove-stripes keeps them.", self.size)]
