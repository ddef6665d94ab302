"""Data that are kept from a solve, to score it."""

import math

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.draws import one_in
from ..operators.base import Traits
from ..problem.problem import Problem

_OUTLIER = 5.0  # deviations, at which a misfit is capped


def held_out(block: Block, traits: Traits, share: float, seed: int) -> np.ndarray:
    """A flat mask. A run of neighbours is at most a sixteenth of the last axis."""
    run = min(traits.held_out_run, math.ceil(block.whole_shape[-1] / 16))
    return one_in(round(1 / share), block, run, seed)


def losses_of(problem: Problem, residual: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The weighted square of each held-out value's misfit, or for counts its deviance."""
    misses, weights = residual[held].astype(np.float64), problem.measurements.weights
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


def lead(losses: np.ndarray, others: np.ndarray, communicator: Communicator) -> float:
    """By how many deviations `losses` are below `others`, on the same values. No single value may decide that."""
    gains = others - losses
    count = int(communicator.sum(len(gains)))
    capped = min(max(count // 200, 3), count)
    limit = np.sort(np.concatenate(communicator.collect(np.sort(np.abs(gains))[-capped:])))[-capped]
    gains = np.clip(gains, -limit, limit)
    total, squares = communicator.sum([gains.sum(), gains @ gains])
    return float(total / (math.sqrt(squares) or 1))
