"""Blurred spectra, pictures and volumes."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from ..common.errors import InputError
from ..instruments.instrument import Camera
from ..instruments.measurements import Measurements
from ..operators.blur import Blur
from .case import Case
from .opener import Opener
from .picture_arrays import SAMPLE_VALUES, PictureArrays

_BATCH_VALUES = 1 << 20
_UNCHANGED: dict[str, Any] = dict.fromkeys(
    ("noise_norm", "noise_level", "noise_sigma", "assess", "deviation_map", "fit_psf")
)
_UNCHANGED |= {"lam": 0.0, "strength": 1.0, "penalty": "l1", "method": "auto", "background": 0.0, "corrections": False}
_SHORT = 12  # pixels along an axis, up to which it has too few neighbours to compare


def _scaled(opener: Opener, psf: np.ndarray, rank: int) -> np.ndarray:
    rank = min(rank, psf.ndim)
    sums = psf.sum(axis=tuple(range(-rank, 0)))
    total, normalise = float(sums.mean()), opener.options.normalise_psf is not False
    if not psf.any() or (normalise and total <= 1e-9 * np.abs(psf).sum() / sums.size):
        raise InputError(
            f"The PSF sums to {total:.3g}: zero or less, so it cannot be scaled to sum 1. Subtract less "
            "background from it, or give --no-normalise-psf."
        )
    if normalise and abs(total - 1) > 1e-5:
        message = f"The PSF summed to {total:.6g} and was normalised to sum 1. --no-normalise-psf keeps it."
        opener.report.note("psf-normalised", message, total)
    return psf / total if normalise else psf


def blur_of(opener: Opener, shape: tuple[int, ...], psf: np.ndarray, origin: list[int] | None) -> dict[str, Any]:
    """The fields of a `Camera` with this PSF."""
    psf = _scaled(opener, psf, len(shape))
    blur = Blur(shape, psf, origin, opener.options.boundary or "reflect")
    if origin is None:
        opener.report.note("psf-origin", f"The PSF's origin was taken at its peak, {blur.origin}.", blur.origin)
    # An origin would not say that the PSF was unwrapped or resampled.
    is_as_given = origin in (None, opener.options.psf_origin) and np.array_equal(blur.grid.ravel(), psf.ravel())
    return {"blur": blur, "keeps_origin": is_as_given}


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture(Case):
    @classmethod
    def opened(cls, opener: Opener) -> Self:
        read = PictureArrays(opener)
        if opener.options.psf_from_optics and not read.optics:
            opener.options = replace(opener.options, **_UNCHANGED)
            message = (
                "It has no wavelength, as transmitted light has none, and was left as it is. --wavelength gives one."
            )
            opener.report.note("not-fluorescent", message)
        camera = Camera(**blur_of(opener, read.dataset.shape, read.psf, read.origin))
        return cls.of(opener, read.dataset, camera, read.grid, Blur.traits, parts=read.parts)

    @property
    def instrument(self) -> Camera:
        return cast(Camera, self.recipe.instrument)

    @property
    def operator(self) -> Blur:
        return self.instrument.blur

    @property
    def batch_rows(self) -> int:
        return max(_BATCH_VALUES * self.data.shape[0] // self.data.size, 1)

    def why_not_tiles(self) -> str | None:
        blur = self.operator
        if len(self.solve_shape) < 3:
            return super().why_not_tiles()
        if math.prod(blur.grid.shape[:3]) > 1 or blur.boundary == "periodic" or self.options.holdout:
            return "The plan tiles takes no grid of PSFs, no periodic boundary and no --holdout. Use --plan auto."
        return None

    @property
    def psf_sum(self) -> float:
        """What the blur makes of a flat image of ones."""
        return float(self.operator.grid.sum()) / math.prod(self.operator.grid.shape[: len(self.data.shape)])

    def choices(self) -> dict[str, Any]:
        origin = {"operator.psf_origin": list(self.operator.origin)} if self.instrument.keeps_origin else {}
        return {"operator.boundary": self.operator.boundary, **origin}

    def sample(self) -> Measurements:
        """Frames from all over a stack, or else the middle of the picture."""
        step, length = -(-self.data.size // SAMPLE_VALUES), self.data.shape[0]
        first = (length - -(-length // step)) // 2
        rows = slice(None, None, step) if self.separable else slice(first, first - (-length // step))
        return self.read(rows, self.settings.dtype)

    @property
    def typical_psf(self) -> np.ndarray:
        return self.operator.grid.mean(axis=tuple(range(len(self.data.shape))))

    @property
    def wide_axes(self) -> list[int]:
        """Along which neighbours are compared: the last two, where they are long enough."""
        return [axis for axis, length in enumerate(self.data.shape) if length > _SHORT][-2:]
