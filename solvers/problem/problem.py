"""A problem as the methods see it: flat vectors, in units where the data and their weights are near 1."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..algebra.communicator import Block
from ..algebra.space import Space
from ..common.errors import InputError
from ..common.report import Report
from ..operators.base import Operator
from ..penalties.faint_light import FaintSmoothness
from ..penalties.in_time import InTime
from ..penalties.penalty import Penalty
from ..penalties.table import penalty_for
from ..penalties.transforms import Scaling, Transform
from .counts import Counts
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Inputs:
    """One rank's block of a problem, in the user's units. The operator maps its image block to its data block."""

    operator: Operator
    image_block: Block
    data_block: Block
    data: np.ndarray
    weights: np.ndarray | None = None
    start: np.ndarray | None = None
    truth: np.ndarray | None = None  # NaN where it is not known
    lower: np.ndarray | float | None = None
    upper: np.ndarray | float | None = None
    transform: Transform | None = None  # the user's own L
    background: float = 0.0  # that was taken off the truth, and counts towards its norm
    counts: Counts | None = None  # with which the weights only mask.
    surround: np.ndarray | None = None  # a mask of a slice, of an object that is wider than the field of view
    levels: list[float] | None = None  # the few values that the image is likely to take, in rising order


@dataclass(frozen=True)
class Units:
    """x and b are divided by `data`, and the data weights by `weight`."""

    data: float
    weight: float
    p: float

    @property
    def residual(self) -> float:
        return self.data * math.sqrt(self.weight)

    @property
    def lam(self) -> float:
        return self.lam_at(self.p)

    def lam_at(self, p: float) -> float:
        """The unit of λ under a penalty with this exponent."""
        return self.weight * self.data ** (2 - p)


@dataclass
class Work:
    """What all the stages of one solve have in common."""

    forward_products: int = 0
    adjoint_products: int = 0
    asked_to_stop: Callable[[], bool] = lambda: False
    was_interrupted: bool = False  # so the state is not one that an undisturbed solve would have


class Problem:
    """Its penalty and its data stay as they are. `under` and `without` give others that share its vectors."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        dtype = np.dtype(settings.dtype)
        self.inputs, self.settings, self.operator = inputs, settings, inputs.operator
        self.report, self.work = Report(), Work()
        self.communicator = inputs.image_block.communicator
        self.images = Space(inputs.image_block, dtype)
        self.flat_response = 1.0  # what a blur of counts makes of an image of ones

        plain = Space(inputs.data_block, dtype)
        data, weights = self._masked(inputs)
        self.measured = int(self.communicator.sum(data.size if weights is None else np.count_nonzero(weights)))
        if not self.measured:
            raise InputError("Every value of the data is masked, NaN or infinite. Check the data and their weights.")
        if inputs.counts:
            weights = self._first_count_weights(inputs.counts, data, weights)
        weight = 1.0 if weights is None else float(self.communicator.sum(weights.sum(dtype=np.float64))) / self.measured
        self.units = Units(plain.largest(data) or 1.0, weight, _power(settings))
        self.measurements = plain.weighted_by(None if weights is None else _divided(weights, weight, dtype))
        self.data = _divided(data, self.units.data, dtype)

        self.counts = inputs.counts and inputs.counts.divided(self.units.data, weight)
        self.start, self.truth = self._image(inputs.start), self._image(inputs.truth)
        self.truth_known = None
        if self.truth is not None and self.communicator.sum(np.isnan(self.truth).any()):
            self.truth_known, self.truth = np.isfinite(self.truth).astype(dtype), np.nan_to_num(self.truth)
        self.levels = None if inputs.levels is None else self._image(np.array(inputs.levels))
        self.lower, self.upper = self._lower(), self._image(inputs.upper)

    def _lower(self) -> np.ndarray | None:
        lower = self.inputs.lower
        if self.settings.nonnegative:
            lower = 0.0 if lower is None else np.maximum(lower, 0)
        return self._image(lower)

    @cached_property
    def penalty(self) -> Penalty:
        transform = self.inputs.transform or (self._column_scaling() if self.settings.scale_columns else None)
        kind, coupling = penalty_for(self.settings.penalty, counts=bool(self.counts)), self.settings.coupling
        penalty = (
            InTime(kind, coupling, self.units.p, self.images)
            if coupling
            else kind(self.units.p, self.images, transform)
        )
        if isinstance(penalty, FaintSmoothness):
            penalty.dimming = self.settings.dimming
        return penalty

    def under(self, settings: Settings) -> "Problem":
        """The same data with another prior or method, and with that perhaps another unit of λ."""
        other = copy.copy(self)
        vars(other).pop("penalty", None)
        other.settings, other.units = settings, replace(self.units, p=_power(settings))
        if settings.nonnegative != self.settings.nonnegative:
            other.lower = other._lower()
        if self.counts:  # whose weights follow each solve's own image
            other.measurements = self.measurements.weighted_by(np.array(self.measurements.weights))
        return other

    def with_data(self, data: np.ndarray) -> "Problem":
        other = copy.copy(self)
        other.data = data
        return other

    def without(self, held: np.ndarray) -> "Problem":
        """With the data of this flat mask hidden."""
        other, space = self.with_data(self.data * ~held), self.measurements
        other.measurements = space.weighted_by(space.weigh((~held).astype(space.dtype)))
        other.measured = self.measured - int(self.communicator.sum(np.count_nonzero(held)))
        return other

    def interrupted(self) -> bool:
        """Asked during long work between two iterations, which then ends early."""
        self.work.was_interrupted = self.work.was_interrupted or self.work.asked_to_stop()
        return self.work.was_interrupted

    def _masked(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray | None]:
        """The data with zeros where they are invalid or have no weight, and the weights with zeros there too."""
        data = inputs.data.reshape(-1)
        weights = None if inputs.weights is None else inputs.weights.reshape(-1)
        valid = np.isfinite(data)
        invalid = np.count_nonzero(~valid if weights is None else ~valid & (weights > 0))
        if invalid := int(self.communicator.sum(invalid)):
            self.report.warn("masked", f"{invalid} values of the data are NaN or infinite, and were masked.", invalid)
            weights = valid.astype(np.float32) if weights is None else weights * valid
        return (data, None) if weights is None else (np.where(weights > 0, data, 0), weights)

    def _first_count_weights(self, counts: Counts, data: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Until there is a prediction, the data stand for it: blurred, or else with one more count."""
        known = np.ones(data.shape, self.images.dtype) if weights is None else (weights > 0).astype(self.images.dtype)
        if self.operator.kind != "blur":
            self.flat_response = (
                self.images.largest(
                    self.images.flat(self.operator.adjoint(known.reshape(self.inputs.data_block.shape)))
                )
                or 1.0
            )
            return known * counts.weights(data.astype(np.float64) + counts.gain)
        shape, scale = self.images.block.shape, self.communicator.max(np.abs(data).max()) or 1.0
        blurred, share = (
            np.ravel(self.operator.forward(self.images.flat(values).reshape(shape))) for values in (data / scale, known)
        )
        self.flat_response = self.communicator.max(np.abs(share).max()) or 1.0
        return known * counts.weights(scale * blurred.astype(np.float64) / np.maximum(share, 1e-6 * self.flat_response))

    def follow_counts(self, prediction: np.ndarray) -> None:
        """Take the data's weights at this Ax, in place."""
        weights = self.measurements.weights
        assert self.counts and weights is not None
        np.copyto(weights, self.counts.weights(prediction), where=weights > 0)

    def _column_scaling(self) -> Transform | None:
        """L multiplies each unknown by the norm of its column, so that their units do not matter."""
        squares = self.operator.column_squares(self.measurements.weights)
        return None if squares is None else Scaling(self.images, np.sqrt(squares))

    def _image(self, values: np.ndarray | float | None) -> np.ndarray | None:
        """In the solver's units: a flat vector, or a single value that stands for all."""
        return None if values is None else _divided(np.reshape(values, -1), self.units.data, self.images.dtype)

    @cached_property
    def typical_value(self) -> float:
        """Of the data, where there is something to see."""
        total, squares = self.communicator.sum([np.abs(self.data).sum(dtype=np.float64), float(self.data @ self.data)])
        return squares / total if total else 1.0

    @property
    def fixed_lam(self) -> float | None:
        return None if self.settings.lam is None else self.settings.lam / self.units.lam

    @property
    def bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def forward(self, x: np.ndarray) -> np.ndarray:
        self.work.forward_products += 1
        return self.measurements.flat(self.operator.forward(x.reshape(self.images.block.shape)))

    def adjoint(self, weighted: np.ndarray) -> np.ndarray:
        """Aᵀ of a data vector that already carries its weights."""
        self.work.adjoint_products += 1
        return self.images.flat(self.operator.adjoint(weighted.reshape(self.measurements.block.shape)))

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        self.work.forward_products += 1
        self.operator.forward_into(x.reshape(self.images.block.shape), out)

    def adjoint_into(self, weighted: np.ndarray, out: np.ndarray) -> None:
        self.work.adjoint_products += 1
        self.operator.adjoint_into(weighted.reshape(self.measurements.block.shape), out)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """b − Ax, by a product unless x is zero."""
        if not self.images.largest(x):
            return self.data.copy()
        predicted = self.forward(x)
        return np.subtract(self.data, predicted, out=predicted)


def _power(settings: Settings) -> float:
    """Without weights W, a method's λ is that of a quadratic penalty."""
    return 2.0 if settings.algorithm.weights == "none" else settings.p


def _divided(values: np.ndarray, divisor: float, dtype: np.dtype) -> np.ndarray:
    """Divide in float64, which holds any ratio, through small buffers rather than a long vector."""
    return np.divide(values, divisor, out=np.empty(values.shape, dtype), dtype=np.float64, casting="unsafe")
