"""Choosing λ by trying it: solve at one value until x settles, score x, and go on to half or twice the value."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..methods.curvature import Curvature
from ..problem import Problem
from .holdout import capped_mean, held_out
from .noise import estimate_noise_norm
from .paths import Path

_SEARCH_SHARE = 0.7  # of the iterations, at most
_SETTLED = 0.08  # a step beside the whole way that x has come on this rung
_RANGE = 2.0**-22  # of λ, beside the first

_HELD_SHARE, _FEW_DATA = 0.1, 2000  # below which twice the share is held out
# Calibrated on the tuning problems of benchmarks/generated.py.
_FIRST_MULTIPLE = 2.5  # of the λ that the noise suggests
_PRIOR_MULTIPLE = 1.2  # the same for the middle of the prior, whose deviation is a factor e
_MOST_EVIDENCE = 60  # held-out values: predicting the data is only so good a guide to the image
_BIAS = 1.5  # the best image needs a larger λ than the best prediction


class LambdaSearch(Path):
    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        super().__init__(problem, curvature)
        size = problem.measurements.norm(problem.data)
        noise = self.noise_norm or estimate_noise_norm(problem)
        self.lam = self.first = self.lam_for_noise(min(max(noise, 1e-3 * size), 0.5 * size), _FIRST_MULTIPLE)
        self.rungs: list[list[float]] = []  # λ and its score
        self.iterations, self.on_rung, self.moved, self.final = 0, 0, 0.0, False
        self.cut_short = False

    @abstractmethod
    def score(self, x: np.ndarray, residual: np.ndarray) -> float: ...

    @abstractmethod
    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """What is minimised, in units in which a rise of 1 is a clear one."""

    def settle_on(self, lam: float) -> None:
        self.lam, self.final = lam, True

    def observe(self, x: np.ndarray, residual: np.ndarray, change: float, sharp: bool) -> None:
        if self.final:
            return
        budget = self.problem.settings.iterations
        self.iterations, self.on_rung, self.moved = self.iterations + 1, self.on_rung + 1, self.moved + change
        # Rungs that are cut shorter than this would score the passing of iterations rather than λ.
        longest = min(max(budget // 12, 7), 16) * (1 if self.rungs else 2)
        settled = change <= _SETTLED * self.moved if self.rungs else sharp and change <= 4e-3
        out_of_time = self.iterations >= _SEARCH_SHARE * budget
        if not ((settled and self.on_rung >= 4) or self.on_rung >= longest or out_of_time):
            return
        if self.on_rung >= 4 or not self.rungs:
            self.rungs.append([self.lam, self.score(x, residual)])
        self.on_rung, self.moved = 0, 0.0
        lams, scores = np.array(sorted(self.rungs)).T
        costs = self.costs(lams, scores)
        following = self._next(lams, scores, costs)
        if following and not out_of_time and _RANGE <= following / self.first <= 1 / _RANGE:
            self.lam = following
        else:
            self.cut_short = bool(following and out_of_time)
            self.settle_on(_lowest_point(lams, costs) / (2 if self.cut_short and np.argmin(costs) == 0 else 1))

    @staticmethod
    def _next(lams: np.ndarray, scores: np.ndarray, costs: np.ndarray) -> float | None:
        """Go down, and then up, until the best rung is clearly better than the last on that side."""
        best, rise = int(np.argmin(costs)), costs - costs.min()
        if best < 2 and rise[0] < 1:
            steep = len(lams) > 1 and scores[0] < 0.5 * scores[1]
            return float(lams[0] / (4 if steep else 2))
        if best == len(lams) - 1:
            return float(lams[-1] * 2)
        return None

    def state(self) -> dict[str, Any]:
        names = ("lam", "rungs", "iterations", "on_rung", "moved", "final", "cut_short")
        return {name: getattr(self, name) for name in names}

    def finish(self) -> None:
        if self.cut_short or (self.iterations and not self.final):
            self.problem.report.warnings.append(
                "The search for lambda ended before it had passed the best value. Allow more iterations."
            )


def _lowest_point(lams: np.ndarray, costs: np.ndarray) -> float:
    """By a parabola in log λ through the best rung and its neighbours."""
    best = int(np.argmin(costs))
    if best in (0, len(lams) - 1):
        return float(lams[best])
    near = slice(best - 1, best + 2)
    curve, slope, _ = np.polyfit(np.log(lams[near] / lams[best]), costs[near] - costs[best], 2)
    return float(lams[best] * math.exp(-slope / (2 * curve))) if curve > 0 else float(lams[best])


class TruthSearch(LambdaSearch):
    """The rule "optimal"."""

    def score(self, x: np.ndarray, residual: np.ndarray) -> float:
        problem = self.problem
        return problem.images.weighted_by(problem.truth_known).norm(problem.clip(x) - problem.truth) ** 2

    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return 50 * np.log(scores + 1e-300)


class HoldOutSearch(LambdaSearch):
    """The rule "auto": the score is the mean squared misfit of data that the solve does not see until λ is chosen."""

    def __init__(self, problem: Problem, curvature: Curvature) -> None:
        super().__init__(problem, curvature)
        space, share = problem.measurements, _HELD_SHARE * (2 if problem.measured < _FEW_DATA else 1)
        # The seed is shifted so that these are not the data which a campaign holds out.
        self.held = held_out(space.block, problem.operator.kind, share, 2 * problem.settings.seed + 1)
        if space.weights is not None:
            self.held &= space.weights > 0
        self.count = int(problem.communicator.sum(np.count_nonzero(self.held)))
        if 0 < self.count < problem.measured:
            self.fit(space.weigh((~self.held).astype(space.dtype)))
        else:
            self.lam, self.final = self.first * _RANGE**0.5, True
            problem.report.warnings.append("There are too few data to choose lambda from. Give it, or a noise figure.")

    def score(self, x: np.ndarray, residual: np.ndarray) -> float:
        weights, squares = self.problem.measurements.weights, residual[self.held].astype(np.float64) ** 2
        return capped_mean(
            squares if weights is None else squares * weights[self.held], self.count, self.problem.communicator
        )

    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Minus the log likelihood of the held-out data, and of a wide prior around the λ that their misfit suggests.

        The prior decides where the data barely tell one λ from another: at high noise, and when they are few.
        """
        scores = np.maximum(scores, self.problem.images.epsilon**2)
        expected = self.curvature.noise_lam(_PRIOR_MULTIPLE * math.sqrt(scores.min()))
        return min(self.count, _MOST_EVIDENCE) / 2 * np.log(scores) + np.log(lams / expected) ** 2 / 2

    def settle_on(self, lam: float) -> None:
        super().settle_on(lam * _BIAS)
        self.fit(self.problem.measurements.weights)

    @property
    def least_misfit(self) -> float | None:
        """The best score, as a norm over all the data."""
        return math.sqrt(min(score for _, score in self.rungs) * self.problem.measured) if self.rungs else None

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if self.final:
            self.fit(self.problem.measurements.weights)

    def finish(self) -> None:
        super().finish()
        if self.final and (misfit := self.least_misfit) is not None:
            problem, lams = self.problem, np.array(self.rungs)[:, 0] * self.problem.units.lam
            problem.report.notes.append(
                f"Lambda {self.lam * problem.units.lam:.4g} was chosen from {len(lams)} trials between "
                f"{lams.min():.3g} and {lams.max():.3g}, by how well they predicted {self.count:,} held-out values: "
                f"at best to {misfit / problem.measurements.norm(problem.data):.2%}. The image uses all the data."
            )
