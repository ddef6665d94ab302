"""FISTA and SpaRSA for ½‖Ax − b‖² + λ‖Lx‖₁ with an orthogonal L. Their objective is reported doubled, like F."""

import math
from dataclasses import dataclass

import numpy as np

from ..problem.problem import Problem
from ..problem.result import Reason
from .state import State, data_vector, image_vector
from .stepper import Iteration, Stepper


@dataclass(frozen=True, kw_only=True)
class FistaState(State):
    point: np.ndarray = image_vector()
    point_residual: np.ndarray = data_vector()
    curvature: float
    momentum: float


@dataclass(frozen=True, kw_only=True)
class SparsaState(State):
    curvature: float
    objectives: list[float]


class _Proximal(Stepper):
    def __init__(self, problem: Problem, state: FistaState | SparsaState | None) -> None:
        super().__init__(problem, state)
        self.lam = problem.fixed_lam or 0.0
        self.x = problem.clip(self.x)
        self.residual = problem.residual(self.x)
        self.curvature: float = state.curvature if state else 0.0  # the inverse of the step length

    @property
    def is_small(self) -> bool:
        return True

    def _descent(self, residual: np.ndarray) -> np.ndarray:
        return self.problem.adjoint(self.problem.measurements.weigh(residual))

    def _estimate_curvature(self, vector: np.ndarray, iterations: int) -> float:
        """The Rayleigh quotient of AᵀA after some power iterations."""
        problem, quotient = self.problem, 0.0
        for remaining in reversed(range(iterations)):
            if not (size := problem.images.norm(vector)):
                break
            product = problem.forward(vector / size)
            quotient = problem.measurements.norm(product) ** 2
            vector = self._descent(product) if remaining else vector
        return quotient

    def _shrink(self, point: np.ndarray, descent: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """A proximal gradient step from `point`: the new x, its residual and its objective."""
        problem, transform, threshold = self.problem, self.problem.penalty.transform, self.lam / self.curvature
        coefficients = transform.apply(point + descent / self.curvature)
        # Bounds come only with the identity for L, so they can be put on the coefficients.
        coefficients = problem.clip(coefficients - np.clip(coefficients, -threshold, threshold))
        x = transform.adjoint(coefficients)
        residual = problem.residual(x)
        size = float(problem.communicator.sum(np.abs(coefficients).sum(dtype=np.float64)))
        objective = problem.measurements.norm(residual) ** 2 + 2 * self.lam * size
        if not math.isfinite(objective):
            raise FloatingPointError("A product with the operator gave NaN or infinity. Check it, or use float64.")
        return x, residual, objective

    def _accept(self, x: np.ndarray, residual: np.ndarray, objective: float) -> Iteration:
        step, size = self.problem.images.norm(x - self.x), self.problem.images.norm(x)
        self.x, self.residual = x, residual
        return Iteration(self.lam, self.problem.measurements.norm(residual), objective, step / size if size else step)


class Fista(_Proximal):
    """Beck and Teboulle (2009), with a step of 1/‖A‖² that backtracks if that estimate proves too low."""

    state_type = FistaState

    def __init__(self, problem: Problem, state: FistaState | None) -> None:
        super().__init__(problem, state)
        self.momentum: float = state.momentum if state else 1.0
        self.point = problem.images.flat(state.point) if state else self.x
        self.point_residual = problem.measurements.flat(state.point_residual) if state else self.residual

    def step(self) -> Iteration | Reason:
        images, measurements = self.problem.images, self.problem.measurements
        descent = self._descent(self.point_residual)
        self.curvature = self.curvature or 1.02 * self._estimate_curvature(descent + self.x, 5)
        if not self.curvature:
            return Reason.BREAKDOWN
        rounding = 8 * images.epsilon * measurements.norm(self.problem.data)
        while True:
            x, residual, objective = self._shrink(self.point, descent)
            moved = measurements.norm(residual - self.point_residual)
            if moved <= math.sqrt(self.curvature) * images.norm(x - self.point) + rounding:
                break
            self.curvature *= 1.3
        previous, self.momentum = self.momentum, (1 + math.sqrt(1 + 4 * self.momentum**2)) / 2
        push = (previous - 1) / self.momentum
        self.point, self.point_residual = x + push * (x - self.x), residual + push * (residual - self.residual)
        return self._accept(x, residual, objective)

    def state(self) -> FistaState:
        return FistaState(
            x=self.x,
            point=self.point,
            point_residual=self.point_residual,
            curvature=self.curvature,
            momentum=self.momentum,
        )


class Sparsa(_Proximal):
    """Wright, Nowak and Figueiredo (2009): Barzilai-Borwein steps, accepted against the worst of five objectives."""

    state_type = SparsaState

    def __init__(self, problem: Problem, state: SparsaState | None) -> None:
        super().__init__(problem, state)
        self.objectives: list[float] = state.objectives if state else []

    def step(self) -> Iteration | Reason:
        images, descent = self.problem.images, self._descent(self.residual)
        self.curvature = self.curvature or self._estimate_curvature(descent + self.x, 1)
        if not self.curvature:
            return Reason.BREAKDOWN
        allowed = max(self.objectives, default=math.inf) * (1 + 8 * images.epsilon)
        while True:
            x, residual, objective = self._shrink(self.x, descent)
            step = images.norm(x - self.x)
            if objective <= allowed - 0.01 * self.curvature * step**2 or step <= images.epsilon * images.norm(x):
                break
            self.curvature *= 2
        if step and (moved := self.problem.measurements.norm(residual - self.residual)):
            self.curvature = (moved / step) ** 2
        self.objectives = [*self.objectives[-4:], objective]
        return self._accept(x, residual, objective)

    def state(self) -> SparsaState:
        return SparsaState(x=self.x, curvature=self.curvature, objectives=self.objectives)
