"""The diagonal of AᵀA, and the scale of λ that follows from it."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.draws import signs
from ..algebra.space import Space
from .problem import Problem

_NEARLY_EVEN = 0.03  # the mean distance of the data weights from 1, below which they do not shape the diagonal


@dataclass(frozen=True, eq=False)
class NormalDiagonal:
    diagonal: np.ndarray  # for each pixel, or one value for all
    mean: float
    p: float
    weight: float = 1.0  # the mean of the data weights, masked values included

    @classmethod
    def of(cls, problem: Problem) -> "NormalDiagonal":
        """Exact for a matrix. Otherwise the mean is that of one random product, and the pixels' exposure shapes it."""
        images, measurements, operator = problem.images, problem.measurements, problem.operator
        weights, p = measurements.weights, problem.units.p

        def mean_of(values: np.ndarray, space: Space = images) -> float:
            return float(problem.communicator.sum(values.sum(dtype=np.float64))) / math.prod(space.block.whole_shape)

        if (exact := operator.column_squares(weights)) is not None:
            mean = mean_of(exact) or 1.0
            return cls(
                images.flat(np.where(exact > 0, exact, mean)), 1.0 if problem.settings.scale_columns else mean, p
            )
        weight = 1.0 if weights is None else mean_of(weights, measurements)
        if mean := operator.mean_column_square(images.block.whole_shape):
            mean *= weight
        else:
            space = measurements.weighted_by(None) if problem.counts else measurements
            probed = space.norm(problem.forward(signs(images.block, images.dtype)))
            mean = probed**2 / math.prod(images.block.whole_shape) or 1.0
        if problem.counts and weights is not None:
            return cls._of_counts(problem, mean)
        diagonal = np.full(1, mean, images.dtype)
        is_weighted = weights is not None and mean_of(np.abs(weights - 1), measurements) > _NEARLY_EVEN
        if operator.traits.uneven or (operator.traits.imaging and is_weighted):
            exposure = np.abs(problem.adjoint(np.ones_like(problem.data) if weights is None else weights))
            usual = weight * full if (full := operator.full_exposure()) else mean_of(exposure) or 1.0
            diagonal = np.maximum(exposure / usual, 0.05) * diagonal
        return cls(diagonal, mean, p, weight)

    @classmethod
    def _of_counts(cls, problem: Problem, unweighted: float) -> "NormalDiagonal":
        """Empty sky has by far the most weight, and says little of λ. So the mean is taken where the light is."""
        weights = problem.measurements.weights
        assert weights is not None
        light, weights = np.maximum(problem.data[weights > 0], 0), weights[weights > 0]
        total, logarithms = problem.communicator.sum([light.sum(dtype=np.float64), light @ np.log(weights)])
        weight = math.exp(logarithms / total) if total else 1.0
        normal = cls(problem.images.zeros(), unweighted * weight, problem.units.p, weight)
        normal.follow_weights(problem)
        return normal

    def follow_weights(self, problem: Problem) -> None:
        """Shape the diagonal, in place, by the present weights of counts."""
        assert problem.measurements.weights is not None
        if (exact := problem.operator.column_squares(problem.measurements.weights)) is not None:
            np.copyto(self.diagonal, exact, where=exact > 0, casting="same_kind")
            return
        exposure = np.abs(problem.adjoint(problem.measurements.weights)) / problem.flat_response
        np.multiply(np.maximum(exposure / self.weight, 0.05), self.mean, out=self.diagonal)

    @property
    def coverage(self) -> np.ndarray:
        """How much the data weights scale each pixel's normal."""
        return self.diagonal * (self.weight / self.mean)

    def lam_for(self, threshold: float) -> float:
        """The λ that shrinks values of Lx below `threshold`, and spares those above."""
        return self.mean * threshold ** (2 - self.p)

    def noise_lam(self, sigma: float) -> float:
        """The λ whose threshold is the noise that data with a deviation of `sigma` leave in one pixel."""
        return self.lam_for(sigma / math.sqrt(self.mean))
