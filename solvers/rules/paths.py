"""How λ moves under `cir-fgks`. Its basis is too small to judge λ in one iteration, so λ changes gradually."""

import math
from typing import Any

import numpy as np

from ..methods.curvature import Curvature
from ..methods.projected import Projected
from ..problem import Problem
from .projected_rules import Discrepancy, Rule, match_misfit

_MOST_CHANGE = 1.4  # factor per iteration
_LEAST_LAMBDA = 1e-5  # of the first


class Path(Rule):
    """A fixed λ, and what the others have in common. `fitted` is the space of the data that the solve may see."""

    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        super().__init__(problem)
        self.curvature, self.lam = curvature, self.fixed or 0.0
        self.fit(problem.measurements.weights)

    def fit(self, weights: np.ndarray | None) -> None:
        self.fitted = self.problem.measurements.weighted_by(weights)
        self.roots = None if weights is None else np.sqrt(weights)

    def lam_for_noise(self, norm: float, multiple: float) -> float:
        return self.curvature.noise_lam(multiple * norm / math.sqrt(self.problem.measured))

    def choose(self, projected: Projected) -> float:
        return self.lam

    def observe(self, x: np.ndarray, residual: np.ndarray, change: float, sharp: bool) -> None:
        """See the new iterate, and set λ for the next. `sharp` says that τ has come down."""

    def state(self) -> dict[str, Any]:
        return {"lam": self.lam}


class DiscrepancyPath(Path):
    """Start from the λ that the noise suggests, and steer the residual to the target."""

    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        super().__init__(problem, curvature)
        self.rule = Discrepancy(problem)
        self.noise_norm, self.target = self.rule.noise_norm, self.rule.target
        self.lam = self.first = self.lam_for_noise(self.target, 1.5)
        self.misfit, self.final = None, not self.target

    def choose(self, projected: Projected) -> float:
        previous, self.misfit = self.misfit, float(projected.misfit(self.lam))
        excess, lam = self.misfit - self.target**2, self.lam
        # While the misfit is falling towards the target by itself, a smaller λ would only let noise in.
        if excess < 0 or (previous is not None and previous - self.misfit < 0.1 * excess):
            wanted = match_misfit(projected, self.target)
            lam = min(max(math.sqrt(wanted * lam), lam / _MOST_CHANGE, _LEAST_LAMBDA * self.first), lam * _MOST_CHANGE)
        met = abs(excess) <= 4e-3 * self.target**2
        self.final = met or lam <= _LEAST_LAMBDA * self.first or lam >= self.first / _LEAST_LAMBDA
        self.lam = min(lam, self.first / _LEAST_LAMBDA)
        return self.lam

    def state(self) -> dict[str, Any]:
        return {"lam": self.lam, "misfit": self.misfit, "final": self.final}

    def finish(self) -> None:
        if self.misfit is not None and self.misfit > (1.02 * self.target) ** 2 > 0:
            self.rule.least = math.sqrt(self.misfit)
            self.rule.finish()
