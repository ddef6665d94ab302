"""Where a measured PSF is: the beads of a slide, and the centre of one that is symmetric."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from ..algebra.points import Points
from ..algebra.statistics import fine_detail, noise_level
from ..common.report import Report

_SYMMETRIC, _EXACTLY = 0.98, 0.995  # likenesses to itself turned by half a turn
_CALMING = 0.7  # pixels over which noise is smoothed away for that
_OFF_CENTRE = 0.1  # pixels, from which it is worth moving
_ROUGH = 0.03  # of its energy in the finest detail, from which it cannot be moved by a part of a pixel
_BEAD = 0.15  # of the brightest: what another bead reaches, and what the gap between two does not
_REACH = 3.0  # FWHM that are kept of a bead at least


@dataclass(frozen=True)
class _Symmetry:
    centre: np.ndarray
    likeness: float

    @classmethod
    def of(cls, psf: np.ndarray) -> "_Symmetry":
        """An array that is symmetric about c has the peak of its convolution with itself at 2c."""
        smooth = ndimage.gaussian_filter(np.pad(psf, 2), _CALMING, mode="constant")
        sides = [scipy.fft.next_fast_len(2 * length, real=True) for length in smooth.shape]
        both = np.asarray(scipy.fft.irfftn(np.square(np.asarray(scipy.fft.rfftn(smooth, sides))), sides))
        peak = np.array(np.unravel_index(np.argmax(both), both.shape))
        top, offsets = float(both.max()), []
        for step in np.eye(psf.ndim, dtype=int):
            before, here, after = (both[tuple((peak + side * step) % both.shape)] for side in (-1, 0, 1))
            offsets.append((after - before) / (2 * (2 * here - before - after) or 1))
            top += offsets[-1] * (after - before) / 4
        return cls((peak + offsets) / 2 - 2, top / float(np.vdot(smooth, smooth) or 1))


def centred(psf: np.ndarray, peak: tuple[int, ...], report: Report) -> tuple[np.ndarray, list[int] | None]:
    """The PSF and its origin, which is None where that is its peak."""
    symmetry = _Symmetry.of(psf)
    origin = np.floor(symmetry.centre + 0.5 + _OFF_CENTRE).astype(int)  # of two middles, the later
    long_axes = [axis for axis, length in enumerate(psf.shape) if length > 4]
    is_smooth = all(np.sum(fine_detail(np.pad(psf, 3), [axis]) ** 2) < _ROUGH * np.sum(psf**2) for axis in long_axes)
    shift = np.where(np.abs(origin - symmetry.centre) > _OFF_CENTRE, origin - symmetry.centre, 0)
    is_moved = symmetry.likeness > _EXACTLY and is_smooth and bool(long_axes) and shift.any()
    if symmetry.likeness < _SYMMETRIC or (not is_moved and np.abs(symmetry.centre - peak).max() < 1 - _OFF_CENTRE):
        return psf, None
    place = np.round(symmetry.centre, 2).tolist()
    report.note("psf-origin", f"The PSF's origin was taken at its centre, {place}. --psf-origin sets it.", place)
    if not is_moved:
        return psf, origin.tolist()
    moved = ndimage.shift(psf, shift, order=5, mode="nearest")
    return np.maximum(moved, min(psf.min(), 0)), origin.tolist()


def mean_bead(slide: np.ndarray, report: Report) -> np.ndarray | None:
    """None unless it shows several that look alike, with dark between them. One PSF's lobes lie about its middle."""
    if slide.ndim < 2 or min(slide.shape[-2:]) < 4 * _REACH:
        return None
    values = slide - np.median(slide)
    smooth = ndimage.gaussian_filter(values, 1.0)
    islands, count = ndimage.label(smooth > _BEAD * smooth.max())  # pyright: ignore[reportGeneralTypeIssues]
    if count < 2 or not (beads := Points.of(values, noise_level(values), _BEAD)):
        return None
    places = beads.peaks[beads.chosen]
    if len(places) < 2 or len(set(islands[tuple(places.T)])) < len(places):
        return None
    symmetry = _Symmetry.of(values)
    if symmetry.likeness > _SYMMETRIC and np.abs(symmetry.centre - (np.array(slide.shape) - 1) / 2).max() <= 1:
        return None
    gaps = np.abs(places[:, None, -2:] - beads.peaks[:, -2:]).max(axis=2)
    radii = np.maximum(
        _REACH * beads.widths, [*slide.shape[:-2], *[gaps[gaps > 0].min(initial=max(slide.shape)) / 2] * 2]
    )
    message = (
        f"The PSF's file shows several beads, so the mean of {len(places)} was taken. --psf-origin keeps it whole."
    )
    (report.note if len(places) > 2 else report.warn)("psf-beads", message, len(places))
    return beads.mean(radii)
