"""The constant level under a blurred picture: the sky, or a camera's offset.

The model is b = PSF ∗ x + level with x ≥ 0. The level is the middle of the densest half of the darkest values, after
smoothing, if a tenth of the picture lies within the noise of those.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter

from ...algebra.statistics import fine_detail
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values

_WIDE = 13  # pixels
_FLOOR_SHARE = 0.1  # of the picture that must be flat and darkest for that level to count as a background


@dataclass(frozen=True)
class Background(Correction):
    level: float
    fitted: bool = False
    signed: bool = False  # whether the scene goes below zero with no floor, so that x ≥ 0 must go

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self:
        given = case.options.background
        if isinstance(given, float):
            return cls(given)
        if given is None and not case.settings.favours_zero:  # nothing else is misled by a constant
            return cls(0.0)
        level, has_floor = _lowest_level(known_values(sample), case.instrument.noise_sigma, case.is_hazy)
        if has_floor or case.options.nonnegative or case.options.corrections is False:
            return cls(level, fitted=True)
        return cls(0.0, signed=case.settings.nonnegative)

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        block.values -= self.level
        return block

    def adjust(self, case: Picture) -> Picture:
        if self.signed:
            return case.with_prior(nonnegative=False).with_defaults(chooses_sign=False)
        if self.fitted:  # no datum lies below it, so what presses the image there is an error of the PSF
            case = case.with_defaults(chooses_sign=False)
        return case.with_instrument(offset=self.level / case.psf_sum if case.psf_sum > 0 else 0.0)

    def findings(self) -> list[Finding]:
        message = (
            f"A constant background of {self.level:.6g} was fitted, taken off for the solve and added back. "
            "--background sets it."
        )
        if self.signed:
            return [note("signed", "The scene goes well below zero, so the image may too. --nonnegative forbids that.")]
        return [note("background", message, self.level)] if self.fitted and self.level else []

    def choices(self) -> dict[str, Any]:
        return {"operator.background": self.level}


def fit_background(image: np.ndarray) -> float:
    return _lowest_level(image, None)[0]


def _lowest_level(image: np.ndarray, shared_noise: float | None, is_hazy: bool = False) -> tuple[float, bool]:
    """A level that the sharp image does not go below, and whether that is real or only low enough. NaN marks gaps.

    Blur lifts dark details, so in a scene with no floor the darkest pixel bounds nothing. There the level is zero,
    unless the scene itself is negative.
    """
    valid = np.isfinite(image)
    if not valid.any():
        return 0.0, True
    filled = np.where(valid, image, np.median(image[valid])).astype(np.float64)
    axes = [axis for axis, length in enumerate(image.shape) if length > 12]
    noise = float(np.median(np.abs(fine_detail(filled, axes)))) / 0.6745 if axes else 0.0
    noise = max(noise, shared_noise or 0.0)
    smooth = uniform_filter(filled, 5, mode="reflect", axes=axes)
    values = np.sort(smooth[valid])
    low, high = values[[len(values) // 1000, -1 - len(values) // 1000]]
    # Real noise is somewhat correlated, and a real floor is not quite flat.
    scatter = max(1.5 * noise / np.sqrt(5 ** len(axes)), 1e-3 * (high - low))
    floor = values[values <= low + 6 * scatter]
    if len(floor) < _FLOOR_SHARE * len(values):
        if is_hazy or np.median(values) - low < 0.1 * (high - low):  # bright objects in a haze
            return float(low), True
        return (float(low - 0.5 * (high - low)), False) if low < -3 * scatter else (0.0, True)
    # Faint wings lift the floor's upper side, so take the middle of its densest half.
    half = len(floor) // 2
    start = int(np.argmin(floor[half:] - floor[: len(floor) - half]))
    level = float(floor[start + half // 2])
    # Noise would not reach far below a floor. Where it is strong, only a wide average shows that the scene does.
    widest = float(np.percentile(uniform_filter(filled, _WIDE, mode="reflect", axes=axes)[valid], 0.5))
    if level > widest + 3.5 * max(1.5 * noise / np.sqrt(_WIDE ** len(axes)), 1e-3 * (high - low)):
        level = min(widest, float(low + scatter))
    elif level > low + 3.5 * scatter:
        level = float(low + 2 * scatter)
    return 0.0 if abs(level) <= max(0.5 * scatter, 1e-3 * (high - low)) else level, True
