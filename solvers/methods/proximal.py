"""FISTA and SpaRSA for ½‖Ax − b‖² + λ‖Lx‖₁ with an orthogonal L. Their objective is reported doubled, like F."""

import math

import numpy as np

from ..problem import Problem
from ..result import Reason
from .stepper import Snapshot, Step, Stepper


class _Proximal(Stepper):
    def __init__(self, problem: Problem, snapshot: Snapshot | None) -> None:
        super().__init__(problem, snapshot)
        self.lam = (self.settings.lam or 0.0) / problem.units.lam
        self.x = problem.clip(self.x)
        self.residual = problem.residual(self.x)
        self.curvature: float = snapshot.values["curvature"] if snapshot else 0.0  # the inverse of the step length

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

    def _accept(self, x: np.ndarray, residual: np.ndarray, objective: float) -> Step:
        step, size = self.problem.images.norm(x - self.x), self.problem.images.norm(x)
        self.x, self.residual = x, residual
        return Step(self.lam, self.problem.measurements.norm(residual), objective, step / size if size else step)


class Fista(_Proximal):
    """Beck and Teboulle (2009), with a step of 1/‖A‖² that backtracks if that estimate proves too low."""

    def __init__(self, problem: Problem, snapshot: Snapshot | None) -> None:
        super().__init__(problem, snapshot)
        self.momentum: float = snapshot.values["momentum"] if snapshot else 1.0
        self.point = problem.images.flat(snapshot.vectors["point"]) if snapshot else self.x
        self.point_residual = problem.measurements.flat(snapshot.data["point_residual"]) if snapshot else self.residual

    def step(self) -> Step | Reason:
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

    def snapshot(self) -> Snapshot:
        values = {"curvature": self.curvature, "momentum": self.momentum}
        return Snapshot({"x": self.x, "point": self.point}, {"point_residual": self.point_residual}, values)


class Sparsa(_Proximal):
    """Wright, Nowak and Figueiredo (2009): Barzilai-Borwein steps, accepted against the worst of five objectives."""

    def __init__(self, problem: Problem, snapshot: Snapshot | None) -> None:
        super().__init__(problem, snapshot)
        self.objectives: list[float] = snapshot.values["objectives"] if snapshot else []

    def step(self) -> Step | Reason:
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

    def snapshot(self) -> Snapshot:
        return Snapshot({"x": self.x}, {}, {"curvature": self.curvature, "objectives": self.objectives})
