"""The offsets of the detector's pixels, which draw rings. `rings.py` measures them.

A recipe cannot hold one for every pixel, so each row's are fitted where it is corrected, from that row alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from ...algebra.statistics import fill_gaps, noise_level
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import Scan
from .columns import mirror_maximum
from .regrouping import in_order
from .rings import jumps_in, measure_offsets

_FEWEST_VIEWS, _FEWEST_BINS = 24, 48  # below which a ring cannot be told from the object's own outline
_NARROWEST = math.radians(60)  # the same for the span of the views
_ROWS = 2  # of the sample, in which the offsets are measured for the note
_INVISIBLE = 2e-4  # of a row's range, below which it is left exactly as it is
_MOSTLY = 0.75  # of the offsets' size that is left when they are smoothed, where they are broad. Noise leaves 0.4.
_STRONG = 0.003  # of the data's range. About half of such broad offsets is found, and the rest shows in the image.
_RUN = math.radians(12)  # of views that are averaged, to find a stripe that comes and goes
_LASTING = 7  # such runs, of which it may miss one. An edge of the object lingers for less where its path turns.
_WIDEST = 4  # columns of such a stripe
_STEADY = 0.3  # of a jump's height, by which it may vary while it lasts
_FAINT = 0.015  # of the data's range, below which such a stripe does less harm than masking it
_OPPOSITE = 1.5  # times the jumps beside it and opposite the axis, which it must exceed
_STANDS_OUT = 4.0  # deviations of the runs' fine detail

_ELSEWHERE = note("offsets", "Some rows had offsets that draw rings, and lost them. --no-remove-stripes keeps them.")


def _shows_rings(angles: np.ndarray) -> bool:
    return len(angles) >= _FEWEST_VIEWS and bool(np.ptp(in_order(angles)[1]) > _NARROWEST)


def _passing_stripes(sinogram: np.ndarray, geometry: SliceGeometry) -> np.ndarray:
    """A mask of narrow stripes that last for only some of the views, which no one offset describes.

    Their borders are two opposite jumps, which keep their places and heights for a while. An object's edges move.
    """
    count = min(round(np.ptp(geometry.angles) / _RUN), len(sinogram) // 2)
    if count <= _LASTING:
        return np.zeros(sinogram.shape, bool)
    firsts = np.arange(count) * len(sinogram) // count
    lengths = np.diff(firsts, append=len(sinogram))
    means = np.add.reduceat(sinogram, firsts) / lengths[:, None]
    ordered = np.sort(sliding_window_view(jumps_in(means), _LASTING, axis=0))
    low, middle, high = (ordered[..., place] for place in (1, _LASTING // 2, -2))
    noise, size = noise_level(sinogram) * math.sqrt(2 / lengths.min()), np.abs(middle)
    is_steady = (size > max(_STANDS_OUT * noise, _FAINT * np.ptp(means))) & (high - low < _STEADY * size + 2 * noise)
    # A wall lingers on both sides of the axis.
    is_steady &= size > mirror_maximum(size.max(axis=0), geometry.centre + 0.5, 1) * _OPPOSITE
    for signed in (middle, -middle):  # and an edge has lingered in the next column before or after
        beside = np.maximum(*(np.roll(signed.max(axis=0), side) for side in (1, -1)))
        is_steady &= (signed < 0) | (signed > _OPPOSITE * beside)
    borders = np.where(is_steady & (size.min(axis=0) < _STEADY * size), middle, 0)
    mask = np.zeros(means.shape, bool)
    for width in range(1, _WIDEST + 1):
        rise, fall = borders[:, :-width], borders[:, width:]
        for run, column in np.argwhere(np.abs(rise + fall) < _STEADY * np.abs(rise - fall)):
            mask[max(run - 1, 0) : run + _LASTING + 1, column : column + width] = True
    return np.repeat(mask, lengths, axis=0)


@dataclass(frozen=True)
class Offsets(Correction):
    size: float = 0.0  # their root mean square in the sample
    are_broad: bool = False
    axis: float | None = None  # that serves until the pose is fitted again, where they are strong enough to mislead it

    needs_axis = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        asked, own = case.options.remove_stripes, case.geometry
        wanted = case.options.automatic(asked) or (asked is None and case.instrument.values == "counts")
        is_large = own.bins >= _FEWEST_BINS and _shows_rings(own.angles[sample.usable_views()])
        if not (wanted and is_large and case.traits.back_projects):
            return None
        middle = slice(first := max(len(sample.rows) - _ROWS, 0) // 2, first + _ROWS)
        rows = Measurements(sample.values[:, middle].copy(), rows=sample.rows[middle])
        change = np.nan_to_num(sample.values[:, middle] - cls().apply(rows, case).values)
        size, broad = (float(np.sqrt(np.mean(it**2))) for it in (change, gaussian_filter1d(change, _WIDEST / 2)))
        strong = _STRONG * float(np.ptp(sample.profiles()))
        return cls(size, broad > max(_MOSTLY * size, strong), own.centre if broad > strong / 2 else None)

    @property
    def misleads(self) -> bool:
        return self.axis is not None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        own = case.geometry
        is_mirrored = own.vectors is not None and own.orbit.mirrored  # so that its plane's bins run the other way
        for sinogram, centre in case.sinograms(block):
            sinogram = sinogram[:, ::-1] if is_mirrored else sinogram
            views = np.flatnonzero(~np.isnan(sinogram).all(axis=1))
            if not _shows_rings(own.plane.angles[views]):
                continue
            geometry = replace(own.plane[views], centre=(self.axis or own.plane.centre) if centre is None else centre)
            filled = fill_gaps(sinogram[views])
            if case.options.automatic(None) and (mask := _passing_stripes(filled, geometry)).any():
                sinogram[views] = np.where(mask, np.nan, sinogram[views])
                filled = fill_gaps(sinogram[views])
            if (offsets := measure_offsets(filled, geometry)).std() > _INVISIBLE * np.ptp(filled):
                sinogram -= offsets.astype(sinogram.dtype)
                block.said.update([] if self.size else [_ELSEWHERE])
        return block

    def findings(self) -> list[Finding]:
        if self.are_broad:
            message = (
                f"The detector has broad stripes of about {self.size:.2g}, which are hard to tell from the object."
            )
            return [warning("offsets", f"{message} Faint rings may be left. A newer --flat is the cure.", self.size)]
        message = (
            f"Offsets of the pixels, which draw rings, were fitted and taken off: {self.size:.2g} in the middle rows."
        )
        return [note("offsets", f"{message} --no-remove-stripes keeps them.", self.size)] if self.size else []
