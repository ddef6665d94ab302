"""What the plans need to know of a job, whatever its operator."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...solvers.algebra.communicator import Block, Communicator
from ...solvers.api import data_weights, image_bounds
from ...solvers.checks import finite_array
from ...solvers.errors import InputError
from ...solvers.operators.base import Operator, Shape
from ...solvers.problem import Inputs
from ...solvers.report import Report
from ...solvers.settings import Settings, Traits, resolve
from ...storage.contents import Entry
from ...storage.results import Grid, StoredResult
from ..job.description import Array, Job
from .file_source import FileSource


@dataclass(frozen=True)
class Calibration:
    """What a look at some of the data decided. With it, any part can be prepared alone and fits the others."""

    margin: int = 0  # pixels added on each side of a slice for the solve, and cut off after it
    background: float = 0.0
    choices: dict[str, Any] = field(default_factory=dict)  # by their paths in the job description
    open_beam: float | None = None
    report: Report = field(default_factory=Report)


@dataclass(frozen=True)
class Part:
    """One rank's share of the measurements, ready to solve."""

    operator: Operator
    images: Block
    data: Block
    values: np.ndarray
    weights: np.ndarray | None


class Model(ABC):
    """Building one reads little more than metadata, and raises InputError for whatever that shows to be wrong."""

    data: Entry  # selected and arranged as the solver wants it
    grid: Grid
    dtype = "float32"
    separable = False  # whether layers of the image meet only through the penalty

    def __init__(self, job: Job, source: FileSource) -> None:
        self.job, self.source, self.report = job, source, Report()

    def check(self) -> "Model":
        for lazy in ("settings", "truth", "support", "earlier"):
            getattr(self, lazy)
        image_bounds((self.job.penalty.lower, self.job.penalty.upper), None, (), self.settings.nonnegative)
        return self

    def survey(self) -> Calibration:
        return Calibration(report=self.report)

    @abstractmethod
    def load(self, survey: Calibration, communicator: Communicator, layers: range, report: Report) -> Part:
        """This rank's share of the problem for some layers of the image: all of them, unless it is separable."""

    @abstractmethod
    def cost(self, survey: Calibration) -> float:
        """About how many seconds one thread takes for a product with A and one with Aᵀ."""

    def operator_bytes(self, survey: Calibration, ranks: int) -> int:
        """What one rank holds for the operator and its products."""
        return 0

    @property
    def most_ranks(self) -> int:
        return min(self.grid.shape[0], self.data.shape[0])

    @cached_property
    def settings(self) -> Settings:
        penalty = self.job.penalty
        traits = Traits(
            self.job.operator.type,
            square=self.job.operator.type in ("blur", "matrix") and math.prod(self.grid.shape) == self.data.size,
            dtype=self.dtype,
            has_truth=self.job.truth is not None,
            has_bounds=penalty.lower is not None,
            has_support=penalty.support is not None or penalty.upper is not None,
        )
        request = self.job.request()
        figures = request.lam, request.noise_norm, request.noise_level, request.noise_sigma
        if self.earlier and all(figure in (None, "auto") for figure in figures):
            request = replace(
                request, lam=self.earlier.summary["lambda"], tau=request.tau or self.earlier.summary["tau"]
            )
        return resolve(request, traits)

    def preparation_key(self) -> str:
        """Jobs with the same key have the same survey, data and operator."""
        return self.job.model_dump_json(include={"data", "operator"}) + self.settings.dtype

    def open(self, array: Array, fits: Any = None) -> Entry:
        entry = self.source.entry(array, fits)
        self.report.notes += [note for note in entry.facts.notes if note not in self.report.notes]
        return entry

    def refuse_fields(self, *names: str) -> None:
        for name in names:
            if getattr(self.job.data, name) is not None:
                raise InputError(f"data.{name} does not apply to the operator {self.job.operator.type}. Leave it out.")

    def like(self, array: Array, shape: Shape, role: str) -> Entry:
        """An array that must have `shape`, but for axes of length one."""
        lengths = tuple(length for length in shape if length > 1) or (1,)
        entry = self.open(array, lambda entry: entry.squeezed().shape == lengths)
        if entry.nonzeros is not None or (len(lengths) == 1 and entry.size == lengths[0] and entry.rank > 1):
            entry = Entry.of(entry.dense().reshape(shape if entry.size == math.prod(shape) else entry.shape))
        if entry.squeezed().shape != lengths:
            raise InputError(f"The {role} has shape {entry.shape}, but must have {shape}. Check the file.")
        axes = iter(range(len(lengths)))
        return entry.squeezed().arranged(tuple(next(axes) if length > 1 else None for length in shape))

    def image_like(self, array: Array | None, role: str) -> Entry | None:
        return array and self.like(array, self.grid.shape, role)

    @cached_property
    def truth(self) -> Entry | None:
        return self.image_like(self.job.truth, "truth")

    @cached_property
    def support(self) -> Entry | None:
        return self.image_like(self.job.penalty.support, "support")

    @cached_property
    def earlier(self) -> StoredResult | None:
        result = self.job.continue_from and self.source.result(self.job.continue_from)
        if result and result.grid.shape != self.grid.shape:
            raise InputError(
                f"The result to continue has shape {result.grid.shape}, but this job makes {self.grid.shape}. "
                "Use the same data and geometry."
            )
        return result

    def solve_shape(self, survey: Calibration) -> Shape:
        shape = self.grid.shape
        return (*shape[:-2], *(length + 2 * survey.margin for length in shape[-2:]))

    def image_offset(self, survey: Calibration) -> float:
        """What is added to the solver's x to make the image."""
        return 0.0

    def inputs(self, survey: Calibration, part: Part, layers: range) -> Inputs:
        offset = self.image_offset(survey)
        span = slice(layers.start + part.images.start, layers.start + part.images.stop)

        def block_of(entry: Entry, role: str, outside: float) -> np.ndarray:
            margin, flat = survey.margin, len(entry.shape) < 3
            values = finite_array(entry.read() if flat and margin else entry.read(span), f"The {role}")
            if not margin:
                return values
            values = np.pad(values, [(0, 0)] * (not flat) + [(margin, margin)] * 2, constant_values=outside)
            return values[span] if flat else values

        start = None
        if self.earlier and survey.margin and "uncropped" in self.earlier.group:
            start = np.asarray(self.earlier.uncropped[span])
        if self.earlier and (start is None or start.shape != part.images.shape):
            start = block_of(Entry.of(self.earlier.image), "result to continue", 0) - offset
        support = self.support and block_of(self.support, "support", 0)
        bounds = [None if side is None else side - offset for side in (self.job.penalty.lower, self.job.penalty.upper)]
        lower, upper = image_bounds(bounds, support, part.images.shape, self.settings.nonnegative)
        if support is not None:  # every rank must know of the bounds, even one that lies wholly inside the support
            lower, upper = np.array(-np.inf) if lower is None else lower, np.array(np.inf) if upper is None else upper
        return Inputs(
            part.operator,
            part.images,
            part.data,
            part.values,
            None if part.weights is None else data_weights(part.weights, part.values.shape),
            start,
            self.truth and block_of(self.truth, "truth", np.nan) - offset,
            lower,
            upper,
            background=offset,
        )

    def publish(self, survey: Calibration, block: Block, x: np.ndarray) -> tuple[Block, np.ndarray]:
        """The image that the user gets from this rank's block of x."""
        if not (margin := survey.margin):
            return block, x + x.dtype.type(self.image_offset(survey))
        inner = slice(margin, -margin)
        if x.ndim == 3:
            return replace(block, whole_shape=(block.whole_shape[0], *self.grid.shape[1:])), x[:, inner, inner]
        cropped = Block.even(block.communicator, self.grid.shape)
        return cropped, block.whole(x)[inner, inner][cropped.index]
