"""Choosing λ by trying it: solve at one value until x settles, score x, and go on to half or twice the value."""

import math
from abc import abstractmethod

import numpy as np

from ..problem.diagonal import NormalDiagonal
from ..problem.noise import estimate_noise_norm
from ..problem.problem import Problem
from .holdout import capped_mean, held_values, losses_of
from .paths import Path, PathState

_SEARCH_SHARE = 0.7  # of the iterations, at most
_SETTLED = 0.15  # a step beside the whole way that x has come on this trial
_FIRST_SETTLED = 0.01  # a step beside x, on the first trial
_STEEP = 0.8  # a score beside the last, below which λ is quartered
_FLAT = 0.3  # a fall of the cost that is too small to go on for
_LEVEL = 0.95  # a residual beside the last
_RANGE = 2.0**-22  # of λ, beside the first

# Calibrated on the tuning problems of benchmarks/generated.py.
_FIRST_MULTIPLE = 2.5  # of the λ that the noise suggests
_PRIOR_MULTIPLE = 1.2  # the same for the middle of the prior, whose deviation is a factor e
_TRUST = 15
_SPARING = 3.0  # for points of few photons: a held-out core is predicted best by more shrinkage than suits the image
_SPARING_OF_STACKS = 2.5  # the same for the edges in a stack of counts, whose dark voxels ask for more
_MOST_EVIDENCE = 60  # held-out values: predicting the data is only so good a guide to the image
# The best image needs a larger λ than the best prediction, or a smaller one where correlated noise has driven that
# above the first λ. So the choice moves towards the first λ, by at most this factor.
_BIAS = 1.4


class LambdaSearch(Path):
    least_trial = 2  # iterations

    def __init__(self, problem: Problem, normal: NormalDiagonal) -> None:
        super().__init__(problem, normal)
        size = problem.measurements.norm(problem.data)
        if problem.counts:  # whose weights are their inverse variances
            noise = math.sqrt(problem.measured) / problem.units.residual
        else:
            noise = min(max(self.noise_norm or estimate_noise_norm(problem), 1e-3 * size), 0.5 * size)
        self.first = self.lam_for_noise(noise, _FIRST_MULTIPLE)
        self.state = PathState(self.first, final=False)

    @abstractmethod
    def score(self, x: np.ndarray, residual: np.ndarray) -> float: ...

    @abstractmethod
    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """What is minimised, in units in which a rise of 1 is a clear one."""

    def settle_on(self, lam: float) -> None:
        self.state.lam, self.state.final = lam, True

    def observe(self, x: np.ndarray, residual: np.ndarray, change: float, sharp: bool) -> None:
        state, budget = self.state, self.problem.settings.iterations
        if state.final:
            return
        state.iterations += 1
        state.trial_iterations += 1
        state.moved += change
        if not state.trials and state.iterations < budget // 10 and self._start_higher(residual):
            return
        # Trials that are cut shorter than this would score the passing of iterations rather than λ.
        longest = min(max(budget // 12, 7), 16) * (1 if state.trials else 2)
        settled = change <= _SETTLED * state.moved if state.trials else sharp and change <= _FIRST_SETTLED
        long_enough = state.trial_iterations >= self.least_trial
        out_of_time = state.iterations >= _SEARCH_SHARE * budget
        if (settled and long_enough) or state.trial_iterations >= longest or out_of_time:
            if long_enough or not state.trials:
                state.trials.append([state.lam, self.score(x, residual)])
            self._end_trial(out_of_time)

    def _start_higher(self, residual: np.ndarray) -> bool:
        """A residual that levels out far above the noise estimate is an error of the model. It counts as noise."""
        state, misfit = self.state, self.fitted.norm(residual)
        previous, state.misfit = state.misfit, misfit
        suggested = self.lam_for_noise(misfit, 1.0)
        if previous is None or misfit < _LEVEL * previous or suggested < 2 * state.lam:
            return False
        state.lam, state.trial_iterations, state.moved = suggested, 0, 0.0
        return True

    def _end_trial(self, out_of_time: bool) -> None:
        state = self.state
        state.trial_iterations, state.moved = 0, 0.0
        lams, scores = np.array(sorted(state.trials)).T
        costs = self.costs(lams, scores)
        following = self._next(lams, scores, costs)
        if following and not out_of_time and _RANGE <= following / self.first <= 1 / _RANGE:
            state.lam = following
            return
        state.cut_short = bool(following and out_of_time)
        self.settle_on(_lowest_point(lams, costs))

    @staticmethod
    def _next(lams: np.ndarray, scores: np.ndarray, costs: np.ndarray) -> float | None:
        """Go down, and then up, until the best trial has a worse one on each side, or the costs have levelled out."""
        best = int(np.argmin(costs))
        if best == 0 and (len(lams) < 3 or costs[1] - costs[0] > _FLAT):
            steep = len(lams) > 1 and scores[0] < _STEEP * scores[1]
            return float(lams[0] / (4 if steep else 2))
        if best == len(lams) - 1:
            return float(lams[-1] * 2)
        return None

    def finish(self) -> None:
        if self.state.cut_short or (self.state.iterations and not self.state.final):
            self.problem.report.warn(
                "search-cut-short",
                "The search for lambda ended before it had passed the best value. Let it run for longer.",
            )


def _lowest_point(lams: np.ndarray, costs: np.ndarray) -> float:
    """By a parabola in log λ through the best trial and the two nearest. It may lie a little below all of them."""
    best = int(np.argmin(costs))
    if len(lams) < 3 or best == len(lams) - 1:
        return float(lams[best])
    near = slice(max(best - 1, 0), max(best + 2, 3))
    curve, slope, _ = np.polyfit(np.log(lams[near] / lams[best]), costs[near] - costs[best], 2)
    if curve <= 0:
        return float(lams[best] / (1 if best else 2))
    return float(lams[best] * math.exp(max(-slope / (2 * curve), -math.log(2 if best == 0 else 4))))


class TruthSearch(LambdaSearch):
    """The rule "optimal"."""

    def score(self, x: np.ndarray, residual: np.ndarray) -> float:
        problem = self.problem
        return problem.images.weighted_by(problem.truth_known).norm(problem.clip(x) - problem.truth) ** 2

    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return 50 * np.log(scores + 1e-300)


class HoldOutSearch(LambdaSearch):
    """The rule "auto": the score is the mean squared misfit of data that the solve does not see until λ is chosen."""

    def __init__(self, problem: Problem, normal: NormalDiagonal) -> None:
        super().__init__(problem, normal)
        self.held = held_values(problem)
        self.count = int(problem.communicator.sum(np.count_nonzero(self.held)))
        # The noise says less of λ for a quadratic penalty, or for points on a dark sky, so there the data count more.
        is_unsure = problem.units.p == 2 or (problem.counts and problem.penalty.pixelwise)
        self.trust = _TRUST if is_unsure else 1
        self.sparing = _SPARING if is_unsure and problem.counts else 1
        if problem.counts and not is_unsure and len(problem.images.block.whole_shape) == 3:
            self.sparing = _SPARING_OF_STACKS
        self.best: tuple[float, np.ndarray] | None = None  # the least score, and each held-out value's loss then
        if not 0 < self.count < problem.measured:
            self.state.lam, self.state.final = self.first * _RANGE**0.5, True
            problem.report.warn("few-data", "There are too few data to choose lambda from. Give it, or a noise figure.")
        self.refit()

    def hold_out(self) -> None:
        space = self.problem.measurements
        self.fit(space.weigh((~self.held).astype(space.dtype)))

    def refit(self) -> None:
        super().refit() if self.state.final else self.hold_out()

    def score(self, x: np.ndarray, residual: np.ndarray) -> float:
        problem, losses = self.problem, losses_of(self.problem, residual[self.held], self.held)
        score = capped_mean(
            losses, self.count, problem.communicator, problem.units.residual**-2 if problem.counts else 0
        )
        if self.best is None or score < self.best[0]:
            self.best = score, losses
        return score

    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Minus the log likelihood of the held-out data, and of a wide prior around the λ that their misfit suggests.

        The prior decides where the data barely tell one λ from another: at high noise, and when they are few.
        """
        scores = np.maximum(scores, self.problem.images.epsilon**2)
        if self.problem.counts:  # empty sky is predicted better than its variance says
            scores = scores + max(self.problem.units.residual**-2 - scores.min(), 0)
        expected = self.lam_for_noise(math.sqrt(scores.min() * self.problem.measured), _PRIOR_MULTIPLE)
        return min(self.count, _MOST_EVIDENCE) / 2 * np.log(scores) * self.trust + np.log(lams / expected) ** 2 / 2

    def settle_on(self, lam: float) -> None:
        first = self.state.trials[0][0]
        lam = (min(max(first, lam / _BIAS), lam * _BIAS) if self.trust == 1 else lam) / self.sparing
        super().settle_on(lam * self.problem.settings.strength)
        self.refit()

    @property
    def least_misfit(self) -> float | None:
        """The best score, as a norm over all the data."""
        return (
            math.sqrt(min(score for _, score in self.state.trials) * self.problem.measured)
            if self.state.trials
            else None
        )

    def restore(self, state: PathState) -> None:
        super().restore(state)
        self.refit()

    def finish(self) -> None:
        super().finish()
        if self.state.final and (misfit := self.least_misfit) is not None:
            problem, lams = self.problem, np.array(self.state.trials)[:, 0] * self.problem.units.lam
            lam, of = self.state.lam * problem.units.lam, " of tv" * bool(self.state.searched_lam)
            problem.report.note(
                "lambda",
                f"Lambda {lam:.4g}{of} was chosen after {len(lams)} trials between "
                f"{lams.min():.3g} and {lams.max():.3g}, by how well they predicted {self.count:,} held-out values: "
                f"at best to {misfit / problem.measurements.norm(problem.data):.2%}. The image uses all the data.",
            )
