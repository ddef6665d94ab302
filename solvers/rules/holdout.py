"""Data that are kept from a solve, to score it."""

import math

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.draws import one_in
from ..settings import OperatorKind

_RUN = 16  # bins of a view
_OUTLIER = 5.0  # deviations, at which a misfit is capped


def held_out(block: Block, kind: OperatorKind, share: float, seed: int) -> np.ndarray:
    """A flat mask. CT loses short runs of bins, since a neighbour would give away a single bin's model error."""
    run = min(_RUN, math.ceil(block.whole_shape[-1] / _RUN)) if kind in ("parallel", "fan") else 1
    return one_in(round(1 / share), block, run, seed)


def capped_mean(squares: np.ndarray, count: int, communicator: Communicator) -> float:
    """Of all ranks' `count` squared misfits. Uncapped, a few lost star centres or bad pixels outweigh the rest."""
    mean = np.inf
    for _ in range(8):
        mean = float(communicator.sum(np.minimum(squares, _OUTLIER**2 * mean).sum())) / count
    return mean
