"""Deblurring jobs."""

import math
from functools import cached_property

import numpy as np

from ...solvers.algebra.communicator import Block, Communicator
from ...solvers.checks import finite_array
from ...solvers.errors import InputError
from ...solvers.operators.blur import Blur
from ...solvers.operators.split import SplitBlur
from ...solvers.preparation.background import fit_background
from ...solvers.report import Report
from ...storage.contents import Entry
from ...storage.results import Grid, standard_unit
from ..job.description import Job
from .file_source import FileSource
from .model import Calibration, Model, Part
from .scan import select

_PILOT_VALUES = 1 << 23
_MOST_PSF_VALUES = 1 << 28
_SECONDS_PER_VALUE = 4e-8  # of the extended image, both ways


class Deblur(Model):
    def __init__(self, job: Job, source: FileSource) -> None:
        super().__init__(job, source)
        self.refuse_fields("flat", "dark", "views", "axes", "values", "mask_columns", "remove_stripes")
        stored = self.open(job.data)
        whole = (stored if stored.nonzeros is None else Entry.of(stored.dense())).squeezed()
        if whole.rank > 3:
            raise InputError(f"{stored.label} has shape {stored.shape}. Blur works in 1, 2 or 3 dimensions.")
        rows = select(job.data.rows, whole.shape[0], "rows")
        self.data = whole.select(rows)
        self.weights = job.data.weights and self.like(job.data.weights, whole.shape, "array of weights").select(rows)
        facts, size = stored.facts, job.operator.pixel_size
        self.grid = Grid(
            self.data.shape,
            (size or facts.pixel_size or 1.0,) * len(whole.shape),
            None if size else standard_unit(facts.length_unit),
            facts.header if self.data is whole else None,
        )
        self.psf, self.origin = self._psf()
        self.separable = len(whole.shape) == 3 and self.blur.grid.shape[::3] == (1, 1)

    def _psf(self) -> tuple[np.ndarray, list[int] | None]:
        operator, rank = self.job.operator, len(self.data.shape)
        assert operator.psf
        entry, origin = self.open(operator.psf), operator.psf_origin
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
        sums = psf.sum(axis=tuple(range(-min(rank, psf.ndim), 0)))
        if not psf.any() or (
            operator.normalise_psf is not False and sums.mean() <= 1e-9 * np.abs(psf).sum() / sums.size
        ):
            raise InputError(
                f"The PSF sums to {sums.mean():.3g}: zero or less, so it cannot be scaled to sum 1. Subtract less "
                "background from it, or give --no-normalise-psf."
            )
        if operator.normalise_psf is not False:
            psf = psf / sums.mean()
            if abs(sums.mean() - 1) > 1e-5:
                self.report.warnings.append(
                    f"The PSF summed to {sums.mean():.6g} and was normalised to sum 1. --no-normalise-psf keeps it."
                )
        return psf, origin

    def _blur(self, shape: tuple[int, ...]) -> Blur:
        return Blur(shape, self.psf, self.origin, self.job.operator.boundary or "reflect")

    @cached_property
    def blur(self) -> Blur:
        return self._blur(self.data.shape)

    def _transformed_values(self) -> int:
        return sum(math.prod(region.fft_shape) for region in self.blur.convolution.regions)

    def cost(self, survey: Calibration) -> float:
        return _SECONDS_PER_VALUE * self._transformed_values()

    def operator_bytes(self, survey: Calibration, ranks: int) -> int:
        layers, reach = self.data.shape[0], self.blur.convolution.reach[0]
        return int(40 * self._transformed_values() * (layers / ranks + reach) / (layers + reach))

    def image_offset(self, survey: Calibration) -> float:
        total = self.psf.sum() / math.prod(self.blur.grid.shape[: len(self.data.shape)])
        return float(survey.background / total) if total > 0 else 0.0

    def _read(self, rows: slice) -> tuple[np.ndarray, np.ndarray | None]:
        with np.errstate(over="ignore"):
            return self.data.read(rows).astype(self.settings.dtype), self.weights and self.weights.read(rows)

    @property
    def _favours_zero(self) -> bool:
        """Only a bound at zero, or a penalty that favours zero, is misled by a constant background."""
        settings = self.settings
        return settings.nonnegative or (
            settings.penalty == "l1" and settings.p < 2 and settings.recipe.weights != "none"
        )

    def preparation_key(self) -> str:
        return super().preparation_key() + str(self._favours_zero)

    def survey(self) -> Calibration:
        background = self.job.operator.background
        if background == "auto" or (background is None and self._favours_zero):
            values, weights = self._read(slice(None, None, -(-self.data.size // _PILOT_VALUES)))
            background = fit_background(values if weights is None else np.where(weights > 0, values, np.nan))
            if background:
                self.report.warnings.append(
                    f"A constant background of {background:.6g} was fitted, taken off for the solve and added back. "
                    "--background sets it."
                )
        choices = {"operator.background": background or 0.0, "operator.boundary": self.blur.boundary}
        if self.origin is None:
            self.report.notes.append(f"The PSF's origin was taken at its peak, {self.blur.origin}.")
        if np.array_equal(self.blur.grid.ravel(), self.psf.ravel()):  # an origin would not say that it was unwrapped
            choices["operator.psf_origin"] = list(self.blur.origin)
        return Calibration(background=background or 0.0, choices=choices, report=self.report)

    def load(self, survey: Calibration, communicator: Communicator, layers: range, report: Report) -> Part:
        block = Block.even(communicator, (len(layers), *self.data.shape[1:]))
        blur = self.blur if block.whole_shape == self.data.shape else self._blur(block.whole_shape)
        values, weights = self._read(slice(layers.start + block.start, layers.start + block.stop))
        values -= survey.background
        return Part(blur if communicator.size == 1 else SplitBlur(blur, block), block, block, values, weights)
