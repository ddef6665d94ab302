"""The diagonal of AᵀA, and the scales of λ and τ that follow from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.draws import signs
from ..problem import Problem

_STIFFNESS = 100.0  # of the penalty where Lx is flat, beside the data's. More is sharper, and slower to converge.
_FIRST_STIFFNESS = 3.0
_TAU_DECAY = 0.7  # per iteration
_TAU_RANGE = (1e-7, 1e-2)  # of the largest value of the first iterate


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
        if measurements.weights is not None and problem.operator.kind != "matrix":
            coverage = np.abs(problem.adjoint(measurements.weights))
            diagonal = np.maximum(coverage / (mean_of(coverage) or 1.0), 0.05) * diagonal
        return cls(diagonal, mean, problem.units.p)

    def lam_for(self, threshold: float) -> float:
        """The λ that shrinks values of Lx below `threshold`, and spares those above."""
        return self.mean * threshold ** (2 - self.p)

    def noise_lam(self, sigma: float) -> float:
        """The λ whose threshold is the noise that data with a deviation of `sigma` leave in one pixel."""
        return self.lam_for(sigma / math.sqrt(self.mean))


class Smoothing:
    """τ starts large, where the problem is easy, and falls to a final value that follows λ unless it is given."""

    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        self.problem, self.curvature = problem, curvature
        given = problem.settings.tau
        self.given = None if given is None else given / problem.units.data
        self.scale = 0.0
        # A start that is already good would be blurred by a large τ.
        self.excess: float | None = 1.0 if problem.start is not None and problem.images.largest(problem.start) else None

    @property
    def final(self) -> bool:
        return self.excess == 1

    def _natural(self, lam: float, stiffness: float) -> float:
        """The τ for which λτ^(p − 2) is `stiffness` times the data's curvature."""
        if not lam or self.curvature.p == 2:
            return 0.0
        return math.exp(min(math.log(lam / (stiffness * self.curvature.mean)) / (2 - self.curvature.p), 50))

    def tau(self, lam: float, x: np.ndarray) -> float | None:
        self.scale = self.scale or self.problem.penalty.largest(x)
        if not self.scale:
            return self.given
        least, most = (share * self.scale for share in _TAU_RANGE)
        last = self.given or min(max(self._natural(lam, _STIFFNESS), least), most)
        if self.excess is None:
            self.excess = max(min(self._natural(lam, _FIRST_STIFFNESS), 10 * most) / last, 1.0)
        return last * self.excess

    def advance(self) -> None:
        if self.excess:
            self.excess = max(self.excess * _TAU_DECAY, 1.0)

    def state(self) -> dict[str, Any]:
        return {"scale": self.scale, "excess": self.excess}
