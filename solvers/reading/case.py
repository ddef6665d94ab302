"""A job as the stages see it, whatever its operator: a dataset, a recipe, and how the image is cut into layers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..common.errors import InputError
from ..data.arrays import Shape, finite_array
from ..data.boxes import as_slice
from ..data.dataset import Dataset
from ..data.grid import Grid
from ..data.lazy import LazyArray
from ..instruments.instrument import Instrument
from ..instruments.measurements import Measurements
from ..operators.base import PlannedOperator, Share, Traits
from ..options.declaration import CT
from ..options.job import Options
from ..problem.bounds import image_bounds
from ..problem.settings import ProblemSummary, Settings, resolve
from ..recipes.following import kept_prior
from ..recipes.prior import Prior
from ..recipes.recipe import Recipe
from .continuing import as_settled, earlier_result, is_settled
from .opener import Opener
from .parts import Parts, Steps
from .source import EarlierResult

_ROUTINE = ("values", "flats", "open_beam", "logarithm")
Window = tuple[slice, ...]  # of the axes after the first. An empty one is all of them.


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(ABC):
    """Making one reads little more than metadata, and raises InputError for whatever that shows to be wrong."""

    row_axis: ClassVar[int] = 0  # of the data
    coupled: ClassVar[bool] = False  # whether separable layers share data, so that a slab needs many more around it

    opener: Opener
    dataset: Dataset  # selected and arranged as the solver wants it
    recipe: Recipe  # as far as it has been decided
    grid: Grid  # of the image that the user gets
    defaults: Settings  # of the method. The recipe's prior overrides theirs.
    parts: Parts | None = None  # of a job that has several. The case is then that of `options.part`, or the first.
    earlier: EarlierResult | None = None  # that is continued
    like: Recipe | None = None  # of another job, which is followed
    follows_first: bool = False  # whether that is of the job's own first time step or height
    start: np.ndarray | None = None  # the image that the choice of the penalty ended with
    may_grow: bool = False  # whether a correction may give the image another size

    @classmethod
    def of(
        cls, opener: Opener, dataset: Dataset, instrument: Instrument, grid: Grid, traits: Traits, **others: Any
    ) -> Self:
        """With the prior that the options ask for. `others` are further fields, and the `dtype` of a matrix."""
        options, earlier = opener.options, earlier_result(opener, grid, others.get("parts"))
        settled = earlier.summary if earlier and is_settled(earlier.summary) else None
        summary = ProblemSummary(
            traits,
            square=options.operator not in CT and math.prod(grid.shape) == dataset.data.size,
            dtype=others.pop("dtype", "float32"),
            has_truth=options.truth is not None,
            has_bounds=options.lower is not None,
            has_support=options.support is not None or options.upper is not None,
            may_choose=options.corrections is not False and not settled,
        )
        settings = resolve(as_settled(options, settled) if settled else options, summary)
        prior = replace(Prior.of(settings), lower=options.lower, upper=options.upper)
        recipe = Recipe(instrument, prior, options.operator, options.reusable(), options.weights is not None)
        return cls(
            opener=opener, dataset=dataset, recipe=recipe, grid=grid, defaults=settings, earlier=earlier, **others
        )

    @property
    def options(self) -> Options:
        return self.opener.options

    @property
    def data(self) -> LazyArray:
        return self.dataset.data

    @property
    def instrument(self) -> Instrument:
        return self.recipe.instrument

    @property
    def prior(self) -> Prior:
        return self.recipe.prior

    @cached_property
    def settings(self) -> Settings:
        return replace(self.defaults, **self.prior.settings())

    @property
    def kept_prior(self) -> Prior | None:
        return kept_prior(self.options, self.like, self.prior)

    def with_instrument(self, **changes: Any) -> Self:
        return replace(self, recipe=replace(self.recipe, instrument=replace(self.instrument, **changes)))

    def with_prior(self, **changes: Any) -> Self:
        return replace(self, recipe=replace(self.recipe, prior=replace(self.prior, **changes)))

    def with_defaults(self, **changes: Any) -> Self:
        return replace(self, defaults=replace(self.defaults, **changes))

    @property
    @abstractmethod
    def operator(self) -> PlannedOperator: ...

    @property
    def traits(self) -> Traits:
        return self.operator.traits

    @property
    def batch_rows(self) -> int | None:
        """How many are corrected at a time, so that the temporaries stay small."""
        return None

    def why_tiles(self) -> str | None:
        """Why the plan must be `tiles`, if it must."""
        return "it was asked for" if self.options.plan == "tiles" else None

    def why_not_tiles(self) -> str | None:
        """What stands against that plan, if anything does."""
        return "The plan tiles needs a scan or a blurred volume. Use --plan auto."

    def staged(self) -> Self:
        """With data that are quick to read a few rows at a time, where that is how they are read."""
        if self.parts or not self.separable:
            return self
        data = self.opener.source.by_rows(self.options.data, self.data)
        return replace(self, dataset=replace(self.dataset, data=data))

    def routine(self) -> Self:
        """With only those corrections that turn readings into line integrals."""
        kept = {name: it for name, it in self.instrument.corrections.items() if name in _ROUTINE}
        return self.with_instrument(corrections=kept)

    def says(self, *codes: str) -> bool:
        """Whether a correction so far has a warning with one of these codes."""
        findings = (finding for it in self.instrument.corrections.values() for finding in it.findings())
        return any(finding.code in codes and finding.level == "warning" for finding in findings)

    def choices(self) -> dict[str, Any]:
        """What was taken from the file or by default, by its path in the job description."""
        return {}

    def read(self, rows: slice, dtype: str) -> Measurements:
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.data.read(rows).astype(dtype)
        weights = self.dataset.arrays.get("weights")
        return Measurements(values, weights and weights.read(rows), rows=range(self.data.shape[0])[rows])

    def corrected(self, rows: slice, dtype: str) -> Measurements:
        return self.instrument.corrected(self.read(rows, dtype), self)

    def sample(self) -> Measurements:
        """Enough of the data to calibrate on."""
        return self.read(slice(None), self.settings.dtype)

    def plane_sample(self) -> Measurements | None:
        """For the corrections that take each row for a slice, where that is not true of `sample`."""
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

    def rows_inside(self, layers: range) -> range:
        """The same, even where more are read because only a back-projection is wanted. There may be none."""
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
    def margin(self) -> int:
        """The pixels that are added on each side of a slice for the solve, and cut off after it."""
        return 0

    @property
    def full_shape(self) -> Shape:
        """Of the image with its slices whole, even where the user gets only a region of them."""
        return self.grid.shape

    @property
    def solve_shape(self) -> Shape:
        shape = self.full_shape
        return (*shape[:-2], *(length + 2 * self.margin for length in shape[-2:]))

    @property
    def kept_pixels(self) -> tuple[range, ...]:
        """The lines and columns of a solved slice that the user gets."""
        return tuple(range(self.margin, self.margin + length) for length in self.grid.shape[-2:])

    @property
    def margin_layers(self) -> tuple[int, int]:
        """Added above and below a volume for the solve, and cut off after it."""
        return 0, 0

    @property
    def uncropped_shape(self) -> Shape:
        """Of what a result keeps beside its image, where the two differ. Nothing is kept of parts that are joined."""
        return self.grid.shape if self.parts and self.options.part is None else self.solve_shape

    @property
    def is_cropped(self) -> bool:
        return self.solve_shape != self.grid.shape

    @property
    def separable(self) -> bool:
        return self.operator.separable(self.solve_shape)

    @property
    def result_dtype(self) -> str:
        is_complex = self.parts and self.parts.is_complex and self.options.part is None
        return np.result_type(self.settings.dtype, np.complex64 if is_complex else np.float32).name

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        """An array on the image's grid. Of a job with parts, it may hold all of them, or be one that they share."""
        if not reference:
            return None
        whole, places = (
            (self.parts.grid.shape, self.parts.places(self.options.part or 0)) if self.parts else (self.full_shape, {})
        )
        whole = (whole[0], *self.full_shape) if isinstance(self.parts, Steps) else whole
        own = tuple(length for axis, length in enumerate(whole) if axis not in places)
        size = math.prod(own)
        if places and self.opener.source.entry(reference, lambda entry: entry.size >= size).size == size:
            return self.opener.shaped(reference, own, role)
        return self.opener.shaped(reference, whole, role).part(places)

    def widened(self, entry: LazyArray, span: slice, role: str, outside: float, window: Window = ()) -> np.ndarray:
        """Layers of an image on the user's grid, widened to the solver's with the value `outside`."""
        name, shape = f"The {role}", self.solve_shape
        if not self.is_cropped:
            return finite_array(entry.read(span, *window), name)
        entry = entry if len(entry.shape) == len(shape) else entry.arranged((None, 0, 1))
        is_full = entry.shape[-2:] == self.full_shape[-2:]
        corner = [self.margin if is_full else pixels.start for pixels in self.kept_pixels]
        firsts = (self.margin_layers[0], *corner)[-len(shape) :]
        index = (span, *window, slice(None), slice(None))
        wanted = [np.arange(length)[part] - first for length, part, first in zip(shape, index, firsts, strict=False)]
        nearest = [np.clip(places, 0, length - 1) for places, length in zip(wanted, entry.shape, strict=True)]
        values = finite_array(entry.read(*(slice(places[0], places[-1] + 1) for places in nearest)), name)
        for axis, (places, near) in enumerate(zip(wanted, nearest, strict=True)):
            values = values.take(near - near[0], axis)
            # Above and below the image, its end layers go on. Only the truth is unknown there.
            if np.isnan(outside) or axis >= len(shape) - 2:
                values.swapaxes(0, axis)[places != near] = outside
        return values

    def bounds(
        self, shape: Shape, span: slice, window: Window = (), *, with_support: bool = True
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Of the solver's x, for the layers `span`."""
        support = self.widened(self.support, span, "support", 0, window) if self.support and with_support else None
        if self.prior.outline:
            support = np.broadcast_to(self._outline, self.solve_shape)[span, *window]
        given = [
            None if side is None else side - self.instrument.offset for side in (self.prior.lower, self.prior.upper)
        ]
        lower, upper = image_bounds(given, support, shape, self.settings.nonnegative)
        if support is None:
            return lower, upper
        # Every rank must know of the bounds, even one that lies wholly inside the support.
        return np.array(-np.inf) if lower is None else lower, np.array(np.inf) if upper is None else upper

    @cached_property
    def _outline(self) -> np.ndarray:
        assert self.prior.outline
        return self.prior.outline.mask(self.solve_shape[-1])

    def surround(self, span: slice) -> np.ndarray | None:
        """For these layers, as `Inputs` has it."""
        return None

    @cached_property
    def truth(self) -> LazyArray | None:
        whole = self.image_like(self.options.truth, "truth")
        kept = [as_slice(pixels, self.margin) for pixels in self.kept_pixels]
        return whole and whole.select(*[slice(None)] * (len(whole.shape) - len(kept)), *kept)

    @cached_property
    def support(self) -> LazyArray | None:
        if self.options.fits_support and self.options.operator not in CT:
            raise InputError("--support auto fits the outline in a CT scan. Here, give the support as a file.")
        return None if self.options.fits_support else self.image_like(self.options.support, "support")
