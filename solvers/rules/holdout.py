"""Data that are kept from a solve, to score it."""

import math

import numpy as np

from ..algebra.communicator import Communicator
from ..algebra.draws import one_in
from ..problem.problem import Problem

_SHARE, _FEW_DATA = 0.1, 2000  # that is held out, and the count below which twice as much is
_OUTLIER = 5.0  # deviations, at which a misfit is capped


def held_values(problem: Problem, fold: int = 0, share: float | None = None) -> np.ndarray:
    """A flat mask of measured values. A run of neighbours is at most a sixteenth of the last axis.

    A campaign states its `share`, and gets values that no member has used to choose its own λ.
    """
    space, seed = problem.measurements, 0 if share else 2 * (problem.settings.seed + fold) + 1
    share = share or _SHARE * (2 if problem.measured < _FEW_DATA else 1)
    run = min(problem.operator.traits.held_out_run, math.ceil(space.block.whole_shape[-1] / 16))
    held = one_in(round(1 / share), space.block, run, seed)
    return held if space.weights is None else held & (space.weights > 0)


def losses_of(problem: Problem, misses: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The weighted square of each held-out value's misfit, or for counts its deviance."""
    misses, weights = misses.astype(np.float64), problem.measurements.weights
    if problem.counts:
        return problem.counts.deviances(problem.data[held], problem.data[held] - misses)
    return misses**2 * (1 if weights is None else weights[held])


def capped_mean(squares: np.ndarray, count: int, communicator: Communicator, variance: float = 0.0) -> float:
    """Of all ranks' `count` squared misfits. Uncapped, a few lost star centres or bad pixels outweigh the rest.

    Where the `variance` is known, no cap is lower than that suggests.
    """
    mean = np.inf
    for _ in range(8):
        mean = float(communicator.sum(np.minimum(squares, _OUTLIER**2 * max(mean, variance)).sum())) / count
    return mean
