"""The judge of every choice: a prior is as good as its prediction of data that the solve did not see."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.communicator import Communicator
from ..common.report import TOO_LITTLE, Report, Trial
from ..methods.descent import Descent, WarmStart
from ..methods.driver import Monitor, Run
from ..methods.refinement import Refinement
from ..problem.problem import Problem
from ..problem.result import Row
from ..recipes.prior import Prior
from ..rules.holdout import capped_mean, held_values, losses_of
from .decision import Decision

_CLEAR = 1.5  # standard errors by which a candidate must win, unless it says otherwise
_SURE = 2.5  # at which no further fold is asked
_CAPPED_SHARE, _LEAST_CAPPED = 200, 3  # one in so many gains is capped, and at least so many


@dataclass(frozen=True, eq=False)
class Score:
    """Of this rank's held-out values, in the user's units."""

    losses: np.ndarray  # the weighted square of each one's misfit, or for counts its deviance
    communicator: Communicator
    residual: np.ndarray | None = None

    @property
    def misfit(self) -> float:
        """The mean loss over all ranks, which no few values can rule."""
        return capped_mean(self.losses, int(self.communicator.sum(len(self.losses))), self.communicator)

    def gain_over(self, other: "Score") -> tuple[float, float]:
        """How much less its losses add up to on the same values, and the standard error of that.

        The largest gains are capped, so that no single value can decide.
        """
        gains, communicator = other.losses - self.losses, self.communicator
        count = int(communicator.sum(len(gains)))
        capped = min(max(count // _CAPPED_SHARE, _LEAST_CAPPED), count)
        limit = np.sort(np.concatenate(communicator.collect(np.sort(np.abs(gains))[-capped:])))[-capped]
        gains = np.clip(gains, -limit, limit)
        total, squares = communicator.sum([gains.sum(), gains @ gains]).tolist()
        return total, math.sqrt(squares)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A change to the recipe: another prior, or the same data as another instrument gives them."""

    prior: Prior
    start: WarmStart | None = None  # which has not seen the values of the first fold
    margin: float = _CLEAR
    factor: float = 0.0  # how many times as much it must gain as any earlier candidate
    share: float = 0.0  # of the incumbent's losses, which it must gain at least
    sample: "Sample | None" = None  # under its own instrument
    name: str = ""  # of that


class Sample(Monitor):
    """The data on which priors are tried, and what has been found of them so far.

    A trial takes `iterations`, or else stops as the problem's own solve would. `share` is a campaign's.
    """

    def __init__(self, problem: Problem, iterations: int | None = None, share: float | None = None) -> None:
        counted = {"iterations": iterations, "tol": 0.0, "stops_in_noise": False} if iterations else {}
        self.problem, self.share = (
            problem.under(replace(problem.settings, stops_at_choice=False, strength=1.0, **counted)),
            share,
        )
        self.problem.report, self.problem.start, self.problem.truth = Report(), None, None
        self.scores: dict[tuple[Prior, int], Score] = {}
        self.trials: list[Trial] = []
        self.emphasis: np.ndarray | float = 1.0  # on each held-out value's loss, where only one fold is asked

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        return self.problem.interrupted()

    def held(self, fold: int = 0) -> np.ndarray:
        return held_values(self.problem, fold, self.share)

    def scored(self, prediction: np.ndarray, held: np.ndarray) -> Score:
        problem, units = self.problem, self.problem.units
        misses = problem.data[held] - prediction[held]
        return Score(losses_of(problem, misses, held) * units.residual**2, problem.communicator, misses * units.data)


def score(sample: Sample, prior: Prior, start: WarmStart | None = None, fold: int = 0) -> Score:
    """Solve without the values of one fold, and predict them."""
    if (prior, fold) not in sample.scores:
        problem, held = sample.problem, sample.held(fold)
        run = Run(problem.without(held).under(prior.applied(problem.settings)), sample)
        if run.trivial_reason():
            return sample.scored(np.zeros_like(problem.data), held)
        run.solve(start)
        stepper = run.stepper
        prediction = (
            stepper.prediction
            if isinstance(stepper, Descent | Refinement)
            else problem.forward(problem.clip(stepper.x))
        )
        sample.scores[prior, fold] = sample.scored(prediction, held)
    return sample.scores[prior, fold]


def _pooled(sample: Sample, candidate: Candidate, folds: int) -> Score:
    sample = candidate.sample or sample
    scores = [score(sample, candidate.prior, None if fold else candidate.start, fold) for fold in range(folds)]
    return Score(np.concatenate([each.losses for each in scores]) * sample.emphasis, sample.problem.communicator)


def select(sample: Sample, incumbent: Candidate, candidates: Iterable[Candidate], folds: int = 1) -> Decision:
    """The last candidate that beats the incumbent by its margin, or else the incumbent.

    Up to `folds` sets of values are held out in turn, while the lead is not yet sure either way, and the gain is
    at least half the candidate's share.
    """
    winner, most, won = incumbent, 0.0, None
    for candidate in candidates:
        gain = lead = losses = 0.0
        for count in range(1, folds + 1):
            own, other = _pooled(sample, candidate, count), _pooled(sample, incumbent, count)
            (gain, error), losses = own.gain_over(other), float(other.communicator.sum(other.losses.sum()))
            lead = gain / (error or 1)
            if not -_SURE <= lead <= max(_SURE, candidate.margin) or 0 < candidate.share * losses > 2 * gain:
                break
        is_enough = gain > max(candidate.factor * most, candidate.share * losses)
        if lead > candidate.margin and is_enough:
            winner, won, outcome = candidate, len(sample.trials), "outdone"  # unless it stays the winner
        else:
            outcome = TOO_LITTLE if lead > candidate.margin else "lost"
        most = max(most, gain)
        names = (candidate.name, incumbent.name) if candidate.name else candidate.prior.told_from(incumbent.prior)
        sample.trials.append(Trial(*names, round(lead, 1), outcome))
    if won is not None:
        sample.trials[won] = replace(sample.trials[won], outcome="won")
    reason = "by how well it predicts held-out values"
    return Decision(winner.prior, reason, trials=tuple(sample.trials), instrument=winner.name)
