"""A problem as the methods see it: flat vectors, in units where the data and their weights are near 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algebra.communicator import Block
from ..algebra.space import Space
from ..errors import InputError
from ..operators.base import Operator
from ..penalties.transforms import Transform
from ..report import Report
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
        return self.weight * self.data ** (2 - self.p)


class Problem:
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        dtype = np.dtype(settings.dtype)
        self.settings, self.operator, self.report = settings, inputs.operator, Report()
        self.communicator = inputs.image_block.communicator
        self.images = Space(inputs.image_block, dtype)
        self.forward_products = self.adjoint_products = 0
        self.interrupted: Callable[[], bool] = lambda: False  # for long work between two iterations

        plain = Space(inputs.data_block, dtype)
        data, weights = self._masked(inputs)
        self.measured = int(self.communicator.sum(data.size if weights is None else np.count_nonzero(weights)))
        if not self.measured:
            raise InputError("Every value of the data is masked, NaN or infinite. Check the data and their weights.")
        weight = 1.0 if weights is None else float(self.communicator.sum(weights.sum(dtype=np.float64))) / self.measured
        # Without weights W, a method's λ is that of a quadratic penalty.
        p = 2.0 if settings.recipe.weights == "none" else settings.p
        self.units = Units(plain.largest(data) or 1.0, weight, p)
        self.measurements = plain.weighted_by(None if weights is None else _divided(weights, weight, dtype))
        self.data = _divided(data, self.units.data, dtype)

        self.penalty = settings.penalty_type(p, self.images, inputs.transform)
        self.start, self.truth = self._image(inputs.start), self._image(inputs.truth)
        self.truth_known = None
        if self.truth is not None and self.communicator.sum(np.isnan(self.truth).any()):
            self.truth_known, self.truth = np.isfinite(self.truth).astype(dtype), np.nan_to_num(self.truth)
        lower = inputs.lower
        if settings.nonnegative:
            lower = 0.0 if lower is None else np.maximum(lower, 0)
        self.lower, self.upper = self._image(lower), self._image(inputs.upper)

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

    def _image(self, values: np.ndarray | float | None) -> np.ndarray | None:
        """In the solver's units: a flat vector, or a single value that stands for all."""
        return None if values is None else _divided(np.reshape(values, -1), self.units.data, self.images.dtype)

    @property
    def fixed_lam(self) -> float | None:
        return None if self.settings.lam is None else self.settings.lam / self.units.lam

    @property
    def bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def forward(self, x: np.ndarray) -> np.ndarray:
        self.forward_products += 1
        return self.measurements.flat(self.operator.forward(x.reshape(self.images.block.shape)))

    def adjoint(self, weighted: np.ndarray) -> np.ndarray:
        """Aᵀ of a data vector that already carries its weights."""
        self.adjoint_products += 1
        return self.images.flat(self.operator.adjoint(weighted.reshape(self.measurements.block.shape)))

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        self.forward_products += 1
        self.operator.forward_into(x.reshape(self.images.block.shape), out)

    def adjoint_into(self, weighted: np.ndarray, out: np.ndarray) -> None:
        self.adjoint_products += 1
        self.operator.adjoint_into(weighted.reshape(self.measurements.block.shape), out)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """b − Ax, by a product unless x is zero."""
        if not self.images.largest(x):
            return self.data.copy()
        predicted = self.forward(x)
        return np.subtract(self.data, predicted, out=predicted)


def _divided(values: np.ndarray, divisor: float, dtype: np.dtype) -> np.ndarray:
    """Divide in float64, which holds any ratio, through small buffers rather than a long vector."""
    return np.divide(values, divisor, out=np.empty(values.shape, dtype), dtype=np.float64, casting="unsafe")
