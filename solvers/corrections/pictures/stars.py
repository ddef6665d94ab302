"""The PSF from the picture's own stars or beads: the mean of the lone, unsaturated points that look alike."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from scipy import ndimage

from ...algebra.statistics import MEDIAN_OF_NORMAL, fine_detail, quiet
from ...common.errors import InputError
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture, blur_of
from .background import fit_background
from .neighbours import filled, known_values

_DEVIATIONS = 12.0  # of the smoothed picture, by which a star stands out
_MOST_STARS = 200
_ALIKE = 0.15  # how much wider or narrower than the typical point a star may be
_REACH = 3.0  # of the PSF, in FWHM


def _box(values: np.ndarray, place: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """NaN stands for what lies outside."""
    index = tuple(slice(max(at - radius, 0), at + radius + 1) for at, radius in zip(place, radii, strict=True))
    outside = np.c_[np.maximum(radii - place, 0), np.maximum(place + radii + 1 - values.shape, 0)]
    return np.pad(values[index], outside, constant_values=np.nan)


def _widths(values: np.ndarray, place: np.ndarray) -> list[float]:
    """The FWHM along each axis, or NaN where the profile is cut off or masked."""
    widths = []
    for axis, at in enumerate(place):
        line, width = values[(*place[:axis], slice(None), *place[axis + 1 :])], 0.0
        for side in (line[at:], line[at::-1]):
            end = int(np.argmin(side > side[0] / 2))
            width += end - (side[0] / 2 - side[end]) / (side[end - 1] - side[end]) if end else np.nan
        widths.append(width)
    return widths


def _centred(box: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, float]:
    """The star moved onto the middle pixel, and its brightness there."""
    offsets = [np.arange(length) - length // 2 for length in box.shape]
    plain, centre = filled(box, list(range(box.ndim))), np.zeros(box.ndim)
    light = plain
    for _ in range(12):
        squares = [((offset - at) / width) ** 2 for offset, at, width in zip(offsets, centre, widths, strict=True)]
        light = plain * np.exp(-2 * reduce(np.add.outer, squares))
        centre = np.clip(np.array(ndimage.center_of_mass(light)) - np.array(box.shape) // 2, -1.5, 1.5)
    moved = ndimage.shift(plain, -centre, order=5, mode="nearest")
    return np.where(np.isnan(box), np.nan, moved), float(light.sum())


def _stacked(stars: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """A mean in which the bright count most, without the neighbours that only some of them have."""
    boxes, fluxes = np.array([box / flux for box, flux in stars]), np.array([flux for _, flux in stars])
    fluxes = fluxes.reshape(-1, *[1] * (boxes.ndim - 1))
    with quiet():
        typical = np.nanmedian(boxes[: max(len(boxes) // 2, 5)], axis=0)
        misses = np.abs(boxes - typical) * fluxes
        kept = misses <= 4 * np.nanmedian(misses) / MEDIAN_OF_NORMAL + 0.1 * np.abs(typical) * fluxes
    weights = kept * np.minimum(fluxes, 3 * np.median(fluxes)) ** 2
    total = weights.sum(axis=0)
    return np.where(
        total > 0, np.nansum(boxes * weights, axis=0) / np.where(total > 0, total, 1), np.nan_to_num(typical)
    )


def _points(values: np.ndarray, noise: float) -> np.ndarray:
    """The places of the peaks, the brightest first."""
    smooth = ndimage.gaussian_filter(np.nan_to_num(values), 1.0)
    least = max(_DEVIATIONS * noise / np.sqrt(4 * np.pi) ** (values.ndim / 2), 1e-3 * smooth.max())
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > least) & (values > 5 * noise))
    return peaks[np.argsort(-smooth[tuple(peaks.T)])][: 4 * _MOST_STARS]


@dataclass(frozen=True)
class Stars(Correction):
    psf: np.ndarray
    count: int
    widths: list[float]

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        if not case.options.psf_from_stars:
            return None
        values = known_values(sample).astype(np.float64)
        noise = float(np.nanmedian(np.abs(fine_detail(values, case.wide_axes)))) / MEDIAN_OF_NORMAL
        values -= fit_background(values)
        peaks = _points(values, noise)
        widths = np.array([_widths(values, place) for place in peaks]).reshape(-1, values.ndim)
        is_point = np.all(widths > 1.25, axis=1)  # and no cosmic ray
        if not is_point.any():
            raise InputError("No star or bead stands out in the picture. Give --psf FILE, or gaussian:FWHM.")
        # Nothing true is narrower than a star, so the narrow ones among the bright are stars.
        usual = np.percentile(widths[is_point][: max(is_point.sum() // 2, 5)], 35, axis=0, method="nearest")
        gaps = np.linalg.norm((peaks[:, None] - peaks) / usual, axis=2) + np.diag(np.full(len(peaks), np.inf))
        is_star = is_point & np.all(np.abs(widths / usual - 1) < _ALIKE + 0.3 / usual, axis=1)
        chosen = is_star & (gaps.min(axis=1) > 2.5)
        chosen = np.flatnonzero(chosen if chosen.any() else is_star if is_star.any() else is_point)[:_MOST_STARS]
        radii = np.minimum(np.ceil(_REACH * usual).astype(int) + 1, np.array(values.shape) // 2)
        psf = _stacked([_centred(_box(values, peaks[number], radii), usual) for number in chosen])
        return cls(psf / psf.sum(), len(chosen), np.round(_widths(psf, radii), 2).tolist())

    def adjust(self, case: Picture) -> Picture:
        origin = [length // 2 for length in self.psf.shape]
        return case.with_instrument(**blur_of(case.opener, case.data.shape, self.psf, origin))

    def findings(self) -> list[Finding]:
        widths = " × ".join(f"{width:.3g}" for width in self.widths)
        message = f"The PSF is the mean of {self.count} of the picture's stars. Its FWHM is {widths} pixels."
        if self.count >= 3:
            return [note("psf-stars", message, self.widths)]
        return [warning("psf-stars", f"{message} So few may not be points. Check that, or give a PSF.", self.widths)]
