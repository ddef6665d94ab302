"""What the later stages need to know of a job, whatever its operator."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.resampling import resample
from ..algebra.statistics import fill_gaps
from ..common.errors import InputError
from ..common.report import Report
from ..data.arrays import Shape, finite_array, require_real
from ..data.grid import Grid
from ..data.lazy import LazyArray
from ..operators.base import PlannedOperator, Share, Traits
from ..options.declaration import CT
from ..options.job import Options
from ..options.kinds import as_slice
from ..problem.bounds import image_bounds
from ..problem.counts import Counts
from ..problem.settings import ProblemSummary, Settings, resolve
from .parts import EarlierPart, Parts
from .source import EarlierResult, Fits, Source


@dataclass
class Measurements:
    """Some rows of the data, on their way through the steps. NaN marks a value that cannot be used."""

    values: np.ndarray
    weights: np.ndarray | None = None
    flat: np.ndarray | None = None  # of a scan: (frame, row, column) as read, and later the open beam's level
    dark: np.ndarray | None = None
    masked_columns: set[int] = field(default_factory=set)  # in any row
    rows: range = range(1)  # of a scan: which of the selected ones these are

    def usable_views(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.values).all(axis=(1, 2)))

    def profiles(self) -> np.ndarray:
        """(view, column): the mean over the rows, with no gaps."""
        return fill_gaps(self.values).mean(axis=1)

    def resampled(self, places: np.ndarray, axis: int = 2) -> Self:
        weights = self.weights
        if weights is not None:
            weights = resample(np.broadcast_to(weights, self.values.shape), places, axis, nearest=True)
        return replace(self, values=resample(self.values, places, axis), weights=weights)

    def filled(self) -> np.ndarray:
        """A copy with no gaps, whose largest value is 1."""
        values = fill_gaps(self.values)
        return values / (np.abs(values).max() or 1)


class SliceMask(Protocol):
    def mask(self, size: int, pixel: float = 1.0) -> np.ndarray: ...


def select(text: str | None, length: int, what: str) -> slice:
    chosen = as_slice(text)
    span = range(length)[chosen]
    if not span or (chosen.start or 0) < -length:
        raise InputError(f"--{what} {text} selects none of the {length} {what}, which are numbered 0 to {length - 1}.")
    return slice(span.start, span.stop, span.step)


def unfinished(entry: LazyArray) -> InputError:
    count = f"{entry.shape[0]:,} of its {entry.metadata.planned:,} layers"
    return InputError(f"{entry.label} was never fully written: it has {count}. Copy it again once it is whole.")


class Case(ABC):
    """Building one reads little more than metadata, and raises InputError for whatever that shows to be wrong."""

    data: LazyArray  # selected and arranged as the solver wants it
    weights: LazyArray | None
    grid: Grid  # of the image that the user gets
    dtype = "float32"
    may_be_square = True  # whether data and image can be vectors of one space
    may_be_complex = False
    row_axis = 0  # of the data
    batch_rows: int | None = None  # corrected at a time, so that the temporaries stay small
    may_grow = False  # whether the calibration may give the image another size
    coupled = False  # whether the layers of a separable image share data, so that a slab needs many more around it
    parts: Parts | None = None  # of a job that has several. The case is then that of one: `options.part`, or the first.
    # Set by the calibration:
    margin = 0  # pixels added on each side of a slice for the solve, and cut off after it
    counts: Counts | None = None  # where the likelihood is Poisson's
    start: np.ndarray | None = None  # the image that the choice of the penalty ended with
    outline: SliceMask | None = None  # that was fitted as the support of every slice
    levels: list[float] | None = None  # that the image is drawn towards
    densest: float | None = None  # which it may not exceed
    offset = 0.0  # added to the solver's x to make the image

    def __init__(self, options: Options, source: Source) -> None:
        self.options, self.source, self.report = options, source, Report()

    @property
    @abstractmethod
    def operator(self) -> PlannedOperator: ...

    @property
    def traits(self) -> Traits:
        return self.operator.traits

    def changed(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def stage(self) -> None:
        """Have the source make the data quick to read a few rows at a time, where that is how they are read."""
        if self.separable and not self.parts:
            self.data = self.source.by_rows(self.options.data, self.data)

    def likely_causes(self) -> str:
        """For a misfit with no pattern that tells more."""
        return "Check the operator and the data."

    def choices(self) -> dict[str, Any]:
        """What was taken from the file or by default, by its path in the job description."""
        return {}

    def read(self, rows: slice, dtype: str) -> Measurements:
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.data.read(rows).astype(dtype)
        return Measurements(values, self.weights and self.weights.read(rows))

    def sample(self) -> Measurements:
        """Enough of the data to calibrate on."""
        return self.read(slice(None), self.settings.dtype)

    def plane_sample(self) -> Measurements | None:
        """For the steps that take each row for a slice, where that is not true of `sample`."""
        return None

    def row_interest(self) -> np.ndarray:
        """For each row of a separable problem, a positive measure of how much there is to see in it."""
        return np.ones(self.solve_shape[0])

    def pilot_places(self, count: int) -> np.ndarray:
        """At most so many layers, spread evenly over the part of the volume in which there is something to see."""
        below = np.cumsum(self.row_interest())
        return np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])

    def around(self, layers: range) -> range:
        """The layers that must be solved for these to have all their data."""
        return layers

    def rows_within(self, layers: range) -> range:
        """The rows of the data that depend on these layers and no others."""
        return layers

    def rows_of(self, layers: range) -> range:
        """The rows that count as these layers' own. Each row is some one layer's."""
        return layers

    def data_share(self, layers: range) -> float:
        """How much of the data a solve of these layers holds."""
        return len(layers) / self.solve_shape[0]

    def share(self, layers: range, communicator: Communicator) -> Share:
        """A rank's part of the operator of these layers."""
        return self.operator.share((len(layers), *self.solve_shape[1:]), communicator)

    def rows_for(self, block: Block, layers: range) -> range:
        """The rows to read for a rank's block of the data, when these layers of the image are solved."""
        first = self.rows_within(layers).start
        return range(first + block.start, first + block.stop)

    def part_for(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """That block, from those rows."""
        return rows

    @property
    def solve_shape(self) -> Shape:
        shape = self.grid.shape
        return (*shape[:-2], *(length + 2 * self.margin for length in shape[-2:]))

    @property
    def margin_layers(self) -> tuple[int, int]:
        """Added above and below a volume for the solve, and cut off after it."""
        return 0, 0

    @property
    def is_cropped(self) -> bool:
        return self.solve_shape != self.grid.shape

    @property
    def separable(self) -> bool:
        return self.operator.separable(self.solve_shape)

    @cached_property
    def settings(self) -> Settings:
        options = self.options
        outline = ProblemSummary(
            self.traits,
            square=self.may_be_square and math.prod(self.grid.shape) == self.data.size,
            dtype=self.dtype,
            has_truth=options.truth is not None,
            has_bounds=options.lower is not None,
            has_support=options.support is not None or options.upper is not None,
            may_choose=options.corrections is not False and (not self.earlier or self._searches_on),
        )
        figures = options.lam, options.noise_norm, options.noise_level, options.noise_sigma
        if self.earlier and not self._searches_on and all(figure in (None, "auto") for figure in figures):
            summary = self.earlier.summary
            options = replace(options, lam=summary["lambda"], tau=options.tau or summary["tau"])
            options = replace(options, **self._chosen_before(summary))
        return resolve(options, outline)

    @property
    def _searches_on(self) -> bool:
        """Whether the job that is continued was cancelled before it had settled λ and the penalty."""
        summary = self.earlier.summary if self.earlier else {}
        codes = {finding["code"] for finding in summary.get("findings", ())}
        is_settled = codes & {"lambda", "pilot"} and "search-cut-short" not in codes
        return summary.get("reason") == "cancelled" and summary.get("rule") == "auto" and not is_settled

    def _chosen_before(self, summary: dict[str, Any]) -> dict[str, Any]:
        """What the penalty `auto` settled on in the job that is continued, but for what is given now."""
        options, chosen = self.options, summary.get("chosen") or {}
        if options.penalty not in (None, "auto"):
            return {}
        stated = {name for name in ("nonnegative", "scale_columns") if getattr(options, name) is not None}
        stated |= {"p"} if options.states_p else set()
        return {"penalty": None} | {name: value for name, value in chosen.items() if name not in stated}

    @cached_property
    def result_dtype(self) -> str:
        return self.settings.dtype

    def with_settings(self, **changes: Any) -> Self:
        return self.changed(settings=replace(self.settings, **changes))

    def open(self, reference: Any, fits: Fits | None = None, *, may_lack_frames: bool = False) -> LazyArray:
        entry = self.source.entry(reference, fits)
        if entry.metadata.is_unfinished and not may_lack_frames:
            raise unfinished(entry)
        if not (self.may_be_complex and entry.dtype.kind == "c"):
            require_real(entry.dtype, entry.shape, entry.label)
        for note in entry.metadata.notes:
            self.report.note("file", note)
        return entry

    def like(self, reference: Any, shape: Shape, role: str) -> LazyArray:
        """An array that must have `shape`, but for axes of length one."""
        lengths = tuple(length for length in shape if length > 1) or (1,)
        entry = self.open(reference, lambda entry: entry.squeezed().shape == lengths)
        folded_vector = len(lengths) == 1 and entry.size == lengths[0] and entry.rank > 1
        if entry.nonzeros is not None or folded_vector:
            entry = LazyArray.of(entry.dense().reshape(shape if entry.size == math.prod(shape) else entry.shape))
        if entry.squeezed().shape != lengths:
            raise InputError(f"The {role} has shape {entry.shape}, but must have {shape}. Check the file.")
        axes = iter(range(len(lengths)))
        return entry.squeezed().arranged(tuple(next(axes) if length > 1 else None for length in shape))

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        if not reference or not self.parts:
            return reference and self.like(reference, self.grid.shape, role)
        return self.like_part(reference, self.parts.grid.shape, role)

    def like_part(self, reference: Any, shape: Shape, role: str) -> LazyArray:
        """From an array of `shape`, which holds all parts, or from one that they share."""
        parts = self.parts
        places = parts.places(self.options.part or 0) if parts else {}
        own = tuple(length for axis, length in enumerate(shape) if axis not in places)
        if places and self.source.entry(reference, lambda entry: entry.size >= math.prod(own)).size == math.prod(own):
            return self.like(reference, own, role)
        return self.like(reference, shape, role).part(places)

    def widened(self, entry: LazyArray, span: slice, role: str, outside: float) -> np.ndarray:
        """Layers of an image on the user's grid, widened to the solver's with the value `outside`."""
        margin, name, above = self.margin, f"The {role}", self.margin_layers[0]
        if not self.is_cropped:
            return finite_array(entry.read(span), name)
        if len(self.solve_shape) == 2:  # the layers are lines of the widened slice
            return np.pad(finite_array(entry.read(), name), margin, constant_values=outside)[span]
        entry = entry if len(entry.shape) == 3 else entry.arranged((None, 0, 1))
        # Above and below the image, its end layers go on. Only the truth is unknown there.
        wanted = np.arange(span.start, span.stop) - above
        nearest = np.clip(wanted, 0, entry.shape[0] - 1)
        layers = finite_array(entry.read(slice(nearest[0], nearest[-1] + 1)), name)[nearest - nearest[0]]
        if np.isnan(outside):
            layers[wanted != nearest] = outside
        return np.pad(layers, [(0, 0), *[(margin, margin)] * 2], constant_values=outside)

    def bounds(
        self, shape: Shape, span: slice, *, with_support: bool = True
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Of the solver's x, for the layers `span`."""
        support = self.widened(self.support, span, "support", 0) if self.support and with_support else None
        if self.outline:
            support = np.broadcast_to(self.outline.mask(shape[-1]), self.solve_shape)[span]
        most = self.densest if self.options.upper is None else self.options.upper
        given = [None if side is None else side - self.offset for side in (self.options.lower, most)]
        lower, upper = image_bounds(given, support, shape, self.settings.nonnegative)
        if support is None:
            return lower, upper
        # Every rank must know of the bounds, even one that lies wholly inside the support.
        return np.array(-np.inf) if lower is None else lower, np.array(np.inf) if upper is None else upper

    @cached_property
    def truth(self) -> LazyArray | None:
        return self.image_like(self.options.truth, "truth")

    @cached_property
    def support(self) -> LazyArray | None:
        if self.options.fits_support and self.options.operator not in CT:
            raise InputError("--support auto fits the outline in a CT scan. Here, give the support as a file.")
        return None if self.options.fits_support else self.image_like(self.options.support, "support")

    @cached_property
    def earlier(self) -> EarlierResult | None:
        if self.options.continue_from is None:
            return None
        result = self.source.result(self.options.continue_from)
        if result.grid.shape != (shape := (self.parts or self).grid.shape):
            raise InputError(
                f"The result to continue has shape {result.grid.shape}, but this job makes {shape}. "
                "Use the same data and geometry."
            )
        return EarlierPart(result, self.parts, self.options.part or 0, self.grid) if self.parts else result
