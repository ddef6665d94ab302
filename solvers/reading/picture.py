"""Blurred spectra, pictures and volumes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

from ..common.errors import InputError
from ..data.grid import Grid
from ..instruments.instrument import Camera
from ..instruments.measurements import Measurements
from ..operators.blur import Blur
from ..operators.blur_models import core
from ..operators.optics import Optics
from .case import Case
from .opener import Opener
from .picture_arrays import SAMPLE_VALUES, PictureArrays
from .psf import Model, stretched

_BATCH_VALUES = 1 << 20
_UNCHANGED: dict[str, Any] = dict.fromkeys(
    ("noise_norm", "noise_level", "noise_sigma", "fit_psf", "refit", "sky", "likelihood", "gain")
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
    given: Blur  # before anything was fitted or judged
    model: Model | None = None  # that its PSF is of
    optics: Optics | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)  # that have been made to it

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
        own = {"parts": read.parts, "given": camera.blur, "model": read.model, "optics": read.optics}
        case = cls.of(opener, read.dataset, camera, read.grid, Blur.traits, **own)
        return case.with_blur(boundary=camera.blur.boundary) if read.optics else case

    def with_blur(self, **changes: Any) -> Self:
        """With another `boundary`, a `stretch` along each axis, a model's `wings`, or a PSF that `is_shallow`."""
        if not changes:
            return self
        changes, given, shape = {**self.changes, **changes}, self.given, self.data.shape
        psf, origin, boundary = given.grid, list(given.origin), changes.get("boundary", given.boundary)
        psf = psf.reshape(psf.shape[len(shape) :]) if self.has_one_psf else psf
        if (stretch := changes.get("stretch")) and self.has_one_psf:
            psf, origin = stretched(psf, origin, stretch, self.model, changes.get("wings"), shape)
        if self.optics and self.grid.letters[0] == "Z":
            # Past a mirror, the stack's own depth holds the whole period. A point in the middle keeps its flux.
            middle = slice(max(origin[0] - shape[0] // 2, 0), origin[0] + shape[0] // 2 + 1)
            psf = psf / psf[middle].sum()
            if changes.get("is_shallow") or boundary in ("reflect", "periodic"):
                psf, origin[0] = psf[middle], origin[0] - middle.start
        is_as_given = self.instrument.keeps_origin and not (stretch or self.optics)
        blur = Blur(shape, psf, origin, boundary)
        return replace(self, changes=changes).with_instrument(blur=blur, keeps_origin=is_as_given)

    @property
    def centred_psf(self) -> np.ndarray:
        """With odd sides, and its origin in the middle."""
        psf, origin = self.typical_psf, self.operator.origin
        sides = [
            (max(length - 1 - 2 * at, 0), max(2 * at + 1 - length, 0))
            for length, at in zip(psf.shape, origin, strict=True)
        ]
        return np.pad(psf, sides)

    def grid_of(self, psf: np.ndarray) -> Grid:
        return Grid(psf.shape, self.grid.spacing, self.grid.unit)

    @property
    def refits(self) -> bool:
        """A λ or a noise figure that is given asks for the penalty's own image."""
        options, settings = self.options, self.settings
        is_free = options.leaves_lambda_open and options.corrections is not False and options.iterations is None
        return is_free and settings.algorithm.direction == "descent" if options.refit is None else options.refit

    @property
    def keeps_residuals(self) -> bool:
        return bool(self.dataset.metadata.header) if self.options.residuals is None else self.options.residuals

    def above_floor(self, x: np.ndarray) -> np.ndarray:
        """For a refit. A background is only an estimate, so the image may go below it, unless x ≥ 0 was asked for."""
        if not self.settings.nonnegative or (self.instrument.offset < 0 and not self.options.nonnegative):
            return x
        return np.maximum(x, x.dtype.type(0 if self.options.nonnegative else -self.instrument.offset))

    @property
    def has_one_psf(self) -> bool:
        return math.prod(self.given.grid.shape[: len(self.data.shape)]) == 1

    @property
    def is_hazy(self) -> bool:
        """Whether each plane of a stack has light from most of the others, as under a widefield microscope."""
        depth = core(self.typical_psf)[0]
        return len(self.data.shape) == 3 and depth.stop - depth.start > max(self.data.shape[0] / 2, _SHORT / 2)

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
        if not self.has_one_psf or blur.boundary == "periodic" or self.options.holdout:
            return "The plan tiles takes no grid of PSFs, no periodic boundary and no --holdout. Use --plan auto."
        return None

    @property
    def psf_sum(self) -> float:
        """What the blur makes of a flat image of ones, within the picture."""
        if self.optics:
            return 1.0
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
