"""Hot and dead pixels, bad columns and cosmic rays: whatever is sharper than the PSF allows.

A pixel is masked where |b − the median around it| > 6σ + s × the range around it. The PSF sets s, as the most that a
blurred point or line can reach.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from ...algebra.statistics import MEDIAN_OF_NORMAL, filled, median_around, window
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values, masked, quantum

_DEVIATIONS = 6.0
_MARGIN = 1.6  # on how sharp the PSF's own peak is
_PASSES = 3  # each uncovers more of a thick track
_MOST = 0.05  # of the values. More are the scene, or its noise.


def _median(values: np.ndarray, axes: list[int]) -> np.ndarray:
    return median_around(values, window(values, axes, 3 if len(axes) > 1 else 5))


def _relief(smooth: np.ndarray, axes: list[int]) -> np.ndarray:
    """How much the picture varies around each pixel, once single pixels are gone from it."""
    size = window(smooth, axes, 5 if len(axes) > 1 else 9)
    return ndimage.maximum_filter(smooth, size) - ndimage.minimum_filter(smooth, size)


def _sharpness(psf: np.ndarray, axes: list[int]) -> float:
    """The most that a blurred point or line stands above its neighbours' median, beside the relief there."""
    psf = np.pad(psf, [(5, 5) if axis in axes else (0, 0) for axis in range(psf.ndim)])
    lines = [np.broadcast_to(psf.sum(axis, keepdims=True), psf.shape) for axis in axes if len(axes) > 1]
    ratios = []
    for scene in (psf, *lines):
        smooth, peak = _median(scene, axes), np.unravel_index(np.argmax(scene), scene.shape)
        ratios.append((scene[peak] - smooth[peak]) / max(_relief(smooth, axes)[peak], 1e-3 * scene[peak]))
    return float(max(*ratios, 0.3))


@dataclass(frozen=True)
class Outliers(Correction):
    sharpness: float
    least_noise: float
    quantum: float  # one count, where the data are counted
    darkest: float
    share: float = 0.0

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        values, axes = known_values(sample), case.wide_axes
        if not case.options.automatic(case.options.mask_outliers) or not axes or np.isnan(values).all():
            return None
        whole = filled(values, axes)
        smooth = _median(whole, axes)
        noise = max(float(np.median(np.abs(whole - smooth))) / MEDIAN_OF_NORMAL, 1e-4 * float(np.ptp(smooth)))
        step = cls(_sharpness(case.typical_psf, axes), noise, quantum(values), float(smooth.min()))
        share = float(step._found(values, axes).mean())
        is_partial = sample.values.size < case.data.size
        return replace(step, share=share) if share < _MOST and (share or is_partial) and np.ptp(smooth) else None

    def _found(self, values: np.ndarray, axes: list[int]) -> np.ndarray:
        found, beside_gaps = (
            np.zeros(values.shape, bool),
            ndimage.maximum_filter(np.isnan(values), window(values, axes, 3)),
        )
        values = filled(values, axes)
        for _ in range(_PASSES):
            smooth = _median(values, axes)
            excess, around = np.abs(values - smooth), window(values, axes, 7 if len(axes) > 1 else 31)
            noise = np.maximum(1.6 * ndimage.uniform_filter(_median(excess, axes), around), self.least_noise)
            if self.quantum:  # where most pixels are empty, a few photons together are no outlier
                level = np.maximum(
                    ndimage.uniform_filter(np.minimum(values, smooth + 3 * self.quantum), around) - self.darkest, 0
                )
                noise = np.maximum(noise, self.quantum * np.sqrt(np.minimum(level / self.quantum, 4) + 1))
            allowed = _DEVIATIONS * noise + _MARGIN * self.sharpness * _relief(smooth, axes)
            if not (new := (excess > allowed * (1 + beside_gaps)) & ~found).any():
                break
            found, values = found | new, np.where(new, smooth, values)
        return found

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        return masked(block, self._found(known_values(block), case.wide_axes))

    def halo(self, case: Picture) -> int:
        return (5 + (5 if len(case.wide_axes) > 1 else 19) * _PASSES) * (0 in case.wide_axes)

    def findings(self) -> list[Finding]:
        message = (
            f"{self.share:.2%} of the pixels are sharper than the PSF allows, as hot pixels and cosmic rays are, and "
            "were masked. --no-mask-outliers keeps them."
        )
        return [note("outliers", message, self.share)] if self.share else []
