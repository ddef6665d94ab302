"""The diagonal of AᵀA, and the scale of λ that follows from it."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.draws import signs
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Curvature:
    diagonal: np.ndarray  # for each pixel, or one value for all
    mean: float
    p: float

    @classmethod
    def of(cls, problem: Problem) -> "Curvature":
        """Exact for a matrix. Otherwise the mean is that of one random product, and only data weights shape it."""
        images, measurements = problem.images, problem.measurements
        count = math.prod(images.block.whole_shape)

        def mean_of(values: np.ndarray) -> float:
            return float(problem.communicator.sum(values.sum(dtype=np.float64))) / count

        if (exact := problem.operator.column_squares(measurements.weights)) is not None:
            mean = mean_of(exact) or 1.0
            return cls(images.flat(np.where(exact > 0, exact, mean)), mean, problem.units.p)
        mean = measurements.norm(problem.forward(signs(images.block, images.dtype))) ** 2 / count or 1.0
        diagonal = np.full(1, mean, images.dtype)
        if measurements.weights is not None and problem.operator.traits.imaging:
            coverage = np.abs(problem.adjoint(measurements.weights))
            diagonal = np.maximum(coverage / (mean_of(coverage) or 1.0), 0.05) * diagonal
        return cls(diagonal, mean, problem.units.p)

    def lam_for(self, threshold: float) -> float:
        """The λ that shrinks values of Lx below `threshold`, and spares those above."""
        return self.mean * threshold ** (2 - self.p)

    def noise_lam(self, sigma: float) -> float:
        """The λ whose threshold is the noise that data with a deviation of `sigma` leave in one pixel."""
        return self.lam_for(sigma / math.sqrt(self.mean))
