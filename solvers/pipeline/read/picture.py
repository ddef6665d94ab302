"""Blurred spectra, pictures and volumes."""

import math
from typing import Any

import numpy as np

from ...arrays import finite_array
from ...entries import Entry
from ...errors import InputError
from ...grid import Grid, standard_unit
from ...operators.blur import Blur
from ...options.job import Options
from .model import Measurements, Model, select
from .source import Source

_SAMPLE_VALUES = 1 << 23
_MOST_PSF_VALUES = 1 << 28


class Picture(Model):
    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        stored = self.open(options.data)
        whole = (stored if stored.nonzeros is None else Entry.of(stored.dense())).squeezed()
        if whole.rank > 3:
            raise InputError(f"{stored.label} has shape {stored.shape}. Blur works in 1, 2 or 3 dimensions.")
        rows = select(options.rows, whole.shape[0], "rows")
        self.data = whole.select(rows)
        self.weights = options.weights and self.like(options.weights, whole.shape, "array of weights").select(rows)
        facts, size = stored.facts, options.pixel_size
        self.grid = Grid(
            self.data.shape,
            (size or facts.pixel_size or 1.0,) * len(whole.shape),
            None if size else standard_unit(facts.length_unit),
            facts.header if self.data is whole else None,
        )
        psf, origin = self._arranged_psf()
        self.psf = self._scaled(psf)
        self.blur = Blur(self.data.shape, self.psf, origin, options.boundary or "reflect")
        if origin is None:
            self.report.note(
                "psf-origin", f"The PSF's origin was taken at its peak, {self.blur.origin}.", self.blur.origin
            )

    def _arranged_psf(self) -> tuple[np.ndarray, list[int] | None]:
        """The PSF or grid with the axes that the data need, and its origin if that is given."""
        entry, origin, rank = self.open(self.options.psf), self.options.psf_origin, len(self.data.shape)
        if entry.size > _MOST_PSF_VALUES:
            raise InputError(
                f"The PSF has shape {entry.shape}, beyond the limit of {_MOST_PSF_VALUES:,} values. Crop it."
            )
        psf = finite_array(entry.dense(), "The PSF", np.float64)
        if psf.ndim not in (rank, 2 * rank) or (rank == 1 and 1 in psf.shape):
            psf = psf.squeeze()
        if rank == 3 and psf.ndim in (2, 4):  # a stack of frames, each blurred alike
            psf = np.expand_dims(psf, (0,) if psf.ndim == 2 else (0, 3))
            origin = origin and [0, *origin][-3:]
        return psf, origin

    def _scaled(self, psf: np.ndarray) -> np.ndarray:
        rank = min(len(self.data.shape), psf.ndim)
        sums = psf.sum(axis=tuple(range(-rank, 0)))
        total, normalise = float(sums.mean()), self.options.normalise_psf is not False
        if not psf.any() or (normalise and total <= 1e-9 * np.abs(psf).sum() / sums.size):
            raise InputError(
                f"The PSF sums to {total:.3g}: zero or less, so it cannot be scaled to sum 1. Subtract less "
                "background from it, or give --no-normalise-psf."
            )
        if normalise and abs(total - 1) > 1e-5:
            message = f"The PSF summed to {total:.6g} and was normalised to sum 1. --no-normalise-psf keeps it."
            self.report.warn("psf-normalised", message, total)
        return psf / total if normalise else psf

    @property
    def operator(self) -> Blur:
        return self.blur

    @property
    def psf_sum(self) -> float:
        """What the blur makes of a flat image of ones."""
        return float(self.psf.sum()) / math.prod(self.blur.grid.shape[: len(self.data.shape)])

    def choices(self) -> dict[str, Any]:
        choices: dict[str, Any] = {"operator.boundary": self.blur.boundary}
        if np.array_equal(self.blur.grid.ravel(), self.psf.ravel()):  # an origin would not say that it was unwrapped
            choices["operator.psf_origin"] = list(self.blur.origin)
        return choices

    def sample(self) -> Measurements:
        step = -(-self.data.size // _SAMPLE_VALUES)
        return self.read(slice(None, None, step), self.settings.dtype)
