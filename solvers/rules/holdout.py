"""Data that are kept from a solve, to score it."""

import math

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.draws import one_in
from ..operators.base import Traits

_OUTLIER = 5.0  # deviations, at which a misfit is capped


def held_out(block: Block, traits: Traits, share: float, seed: int) -> np.ndarray:
    """A flat mask. A run of neighbours is at most a sixteenth of the last axis."""
    run = min(traits.held_out_run, math.ceil(block.whole_shape[-1] / 16))
    return one_in(round(1 / share), block, run, seed)


def capped_mean(squares: np.ndarray, count: int, communicator: Communicator) -> float:
    """Of all ranks' `count` squared misfits. Uncapped, a few lost star centres or bad pixels outweigh the rest."""
    mean = np.inf
    for _ in range(8):
        mean = float(communicator.sum(np.minimum(squares, _OUTLIER**2 * mean).sum())) / count
    return mean
