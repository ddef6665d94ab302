"""How λ moves under `cir-fgks`. Its basis is too small to judge λ in one iteration, so λ changes gradually."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..algebra.projected import Projected
from ..common.report import Finding
from ..common.serialising import stored_as
from ..problem.diagonal import NormalDiagonal
from ..problem.noise import given_noise_norm
from ..problem.problem import Problem
from .projected_rules import Discrepancy, RuleState, match_misfit

_MOST_CHANGE = 1.4  # factor per iteration
_LEAST_LAMBDA = 1e-5  # of the first


@dataclass
class PathState:
    lam: float
    final: bool = True
    misfit: float | None = None  # of the last iteration, under the discrepancy rule and on a first trial
    # Of a search:
    trials: list[list[float]] = stored_as("rungs", default_factory=list)  # λ and its score
    iterations: int = 0
    trial_iterations: int = stored_as("on_rung", default=0)
    moved: float = 0.0  # the sum of the changes of x in this trial
    cut_short: bool = False
    # Once a penalty has taken over from TV, so that a solve which is resumed need not decide again:
    searched_lam: float | None = None  # of TV
    penalty: str | None = None
    p: float = 1.0
    findings: list[Finding] = field(default_factory=list)


class Path:
    """A fixed λ, and what the others have in common. `fitted` is the space of the data that the solve may see."""

    def __init__(self, problem: Problem, normal: NormalDiagonal) -> None:
        self.problem, self.normal = problem, normal
        self.noise_norm = given_noise_norm(problem)
        self.state = PathState(problem.fixed_lam or 0.0)
        self.fit(problem.measurements.weights)

    def fit(self, weights: np.ndarray | None) -> None:
        self.fitted = self.problem.measurements.weighted_by(weights)
        self.roots = None if weights is None else np.sqrt(weights)

    def refit(self) -> None:
        """Set `fitted` from the data's present weights."""
        self.fit(self.problem.measurements.weights)

    def lam_for_noise(self, norm: float, multiple: float) -> float:
        problem, sigma = self.problem, multiple * norm / math.sqrt(self.problem.measured)
        if not (size := problem.penalty.usual_size):
            return self.normal.noise_lam(sigma)
        return sigma * math.sqrt(self.normal.mean) * (size * problem.typical_value) ** (1 - self.normal.p)

    def choose(self, projected: Projected) -> float:
        return self.state.lam

    def observe(self, x: np.ndarray, residual: np.ndarray, change: float, sharp: bool) -> None:
        """See the new iterate, and set λ for the next. `sharp` says that τ has come down."""

    def restore(self, state: PathState) -> None:
        self.state = state

    def finish(self) -> None:
        """Report what the user should know about the choice."""


class DiscrepancyPath(Path):
    """Start from the λ that the noise suggests, and steer the residual to the target."""

    def __init__(self, problem: Problem, normal: NormalDiagonal) -> None:
        super().__init__(problem, normal)
        self.rule = Discrepancy(problem, RuleState())
        self.noise_norm, self.target = self.rule.noise_norm, self.rule.target
        self.first = self.lam_for_noise(self.target, 1.5)
        self.state = PathState(self.first, final=not self.target)

    def choose(self, projected: Projected) -> float:
        state, lam = self.state, self.state.lam
        least, most = _LEAST_LAMBDA * self.first, self.first / _LEAST_LAMBDA
        previous, state.misfit = state.misfit, float(projected.misfit(lam))
        excess = state.misfit - self.target**2
        # While the misfit is falling towards the target by itself, a smaller λ would only let noise in.
        if excess < 0 or (previous is not None and previous - state.misfit < 0.1 * excess):
            halfway = math.sqrt(match_misfit(projected, self.target) * lam)
            lam = min(max(halfway, lam / _MOST_CHANGE, least), lam * _MOST_CHANGE)
        met = abs(excess) <= 4e-3 * self.target**2
        state.final = met or not least < lam < most
        state.lam = min(lam, most)
        return state.lam

    def finish(self) -> None:
        misfit = self.state.misfit
        if misfit is not None and misfit > (1.02 * self.target) ** 2 > 0:
            self.rule.least = math.sqrt(misfit)
            self.rule.finish()
