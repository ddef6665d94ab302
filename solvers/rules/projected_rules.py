"""Rules that choose λ afresh on each iteration's projected problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.projected import Projected
from ..problem.noise import estimate_noise_norm, given_noise_norm
from ..problem.problem import Problem

_POINTS = 33  # per round of a search over log λ: the small problem is solved for all of them at once


@dataclass
class RuleState:
    noise_norm: float | None = None  # that a pilot solve found
    offered: float = 0.0  # the sum of the weights that `wgcv` was offered
    offers: int = 0


class Rule:
    """A fixed λ, and what the others have in common. Everything is in the solver's units."""

    triggers_restarts = False

    def __init__(self, problem: Problem, state: RuleState) -> None:
        self.problem, self.state = problem, state
        self.fixed = problem.fixed_lam
        self.noise_norm = given_noise_norm(problem)

    def choose(self, projected: Projected) -> float:
        return self.fixed or 0.0

    def finish(self) -> None:
        """Report what the user should know about the choice."""


def minimise(function: Callable[[np.ndarray], np.ndarray], projected: Projected) -> float:
    """The λ at the global minimum of `function`, on a grid that is then refined."""
    logs = np.linspace(*projected.span(), 8 * _POINTS)
    for _ in range(5):
        best, spacing = logs[np.argmin(function(np.exp(logs)))], logs[1] - logs[0]
        logs = np.linspace(best - spacing, best + spacing, _POINTS)
    return float(np.exp(logs[_POINTS // 2]))


def match_misfit(projected: Projected, target: float) -> float:
    """The λ at which the residual norm is `target`: 0 if it cannot be that small, and huge if not that large."""
    if projected.misfit(0.0) >= target**2:
        return 0.0
    low, high = projected.span()
    for _ in range(4):
        logs = np.linspace(low, high, _POINTS)
        misfits = projected.misfit(np.exp(logs))
        above = np.clip(np.searchsorted(misfits, target**2), 1, _POINTS - 1)
        low, high = logs[above - 1 : above + 1]
    return float(np.exp(np.interp(target**2, projected.misfit(np.exp([low, high])), [low, high])))


class Discrepancy(Rule):
    """Make the residual as large as the noise."""

    triggers_restarts = True

    def __init__(self, problem: Problem, state: RuleState) -> None:
        super().__init__(problem, state)
        self.noise_norm = self.noise_norm if state.noise_norm is None else state.noise_norm
        if self.noise_norm is None:
            self.noise_norm = estimate_noise_norm(problem)
            problem.report.warn(
                "noise-estimated",
                f"No noise figure was given. Its norm was estimated as {self.noise_norm * problem.units.residual:.4g}"
                " from differences between neighbouring values. Give --noise-norm if you know it, or --lambda auto.",
            )
        self.target = self.noise_norm * problem.settings.safety
        self.least: float | None = None  # residual norm, while the target is out of reach

    def choose(self, projected: Projected) -> float:
        lam = match_misfit(projected, self.target)
        self.least = None if lam else float(np.sqrt(projected.misfit(0.0)))
        return lam

    def finish(self) -> None:
        if self.least is not None:
            least, target = (value * self.problem.units.residual for value in (self.least, self.target))
            self.problem.report.warn(
                "noise-not-reached",
                f"The noise target {target:.4g} was never reached: the residual stopped at {least:.4g}, so the image "
                "is not regularised. Give a larger noise figure or more iterations, or use --lambda auto.",
            )


class Optimal(Rule):
    """Come as near the true image as the basis allows."""

    triggers_restarts = True

    def choose(self, projected: Projected) -> float:
        assert projected.distance is not None
        gram = projected.distance()

        def squared_error(lams: np.ndarray) -> np.ndarray:
            updates = projected.coordinates(lams) @ projected.basis.T
            return np.sum(updates * (updates @ gram[:-1, :-1] + 2 * gram[:-1, -1]), axis=1)

        return minimise(squared_error, projected)


def gcv(projected: Projected, lam: Any, weight: float = 1.0) -> Any:
    """residual² / (rows of T − ω Σ fᵢ)². The penalty's right-hand side shifts the residual but not the trace."""
    return projected.misfit(lam) / np.maximum(projected.rows - weight * projected.freedom(lam), 1e-150) ** 2


class Gcv(Rule):
    triggers_restarts = True

    def choose(self, projected: Projected) -> float:
        return minimise(lambda lams: gcv(projected, lams), projected)


class WeightedGcv(Rule):
    """GCV with the adaptive ω of Chung, Nagy and O'Leary (2008).

    Each iteration offers the ω, at most 1, for which the least generalised singular value would be the best λ.
    The mean of the offers so far is used.
    """

    triggers_restarts = True

    def choose(self, projected: Projected) -> float:
        lams = projected.ratios().min() * np.exp([-1e-4, 0, 1e-4])
        misfits, freedoms = projected.misfit(lams), projected.freedom(lams)
        misfit_slope, freedom_slope = misfits[2] - misfits[0], freedoms[2] - freedoms[0]
        # Setting the derivative of `gcv` to zero is linear in ω.
        divisor = misfit_slope * freedoms[1] - 2 * misfits[1] * freedom_slope
        self.state.offered += float(np.clip(projected.rows * misfit_slope / divisor, 0, 1)) if divisor > 0 else 1.0
        self.state.offers += 1
        return minimise(lambda lams: gcv(projected, lams, self.state.offered / self.state.offers), projected)
