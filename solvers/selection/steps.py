"""Images of a few flat pieces, for a matrix that is small enough to factorise again and again."""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..data.arrays import Shape

_SHARPENINGS, _LEAST_TAU = 24, 1e-3  # and the last τ, beside the first
_SPARING = 3.0  # times the noise's variance, that a step must explain
_REWEIGHTINGS, _LAMBDAS = 25, 16  # at each λ of TV, and how many halvings of it are tried at most


class Steps:
    """The differences between neighbours, and least squares under a penalty on them."""

    def __init__(self, matrix: np.ndarray, data: np.ndarray, shape: Shape) -> None:
        self.gram, self.force, self.shape = matrix.T @ matrix, data @ matrix, shape
        eyes = [scipy.sparse.eye_array(length) for length in shape]
        blocks = []
        for axis, length in enumerate(shape):
            forward = scipy.sparse.csr_array(np.diff(own := np.eye(length), axis=0, append=own[-1:]))
            blocks.append(reduce(scipy.sparse.kron, [*eyes[:axis], forward, *eyes[axis + 1 :]]))
        self.differences: Any = scipy.sparse.vstack(blocks, format="csr")  # with a zero at each far edge

    def stiffness(self, weights: np.ndarray) -> np.ndarray:
        return (self.differences.T @ scipy.sparse.diags_array(weights) @ self.differences).toarray()

    def _reweighted(self, x: np.ndarray, weigh: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        system = self.gram + self.stiffness(weigh(np.square(self.differences @ x)))
        system.flat[:: len(x) + 1] += np.finfo(float).eps * np.trace(system)
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(system, check_finite=False), self.force)

    def edges(self, x: np.ndarray, variance: float) -> np.ndarray:
        """The sizes of the differences under a penalty on their logarithm, which leaves few, from a smooth x."""
        first = float(np.abs(self.differences @ x).max()) or 1.0
        for tau in first * np.geomspace(1, _LEAST_TAU, _SHARPENINGS):
            x = self._reweighted(x, lambda squares, tau=tau: _SPARING * variance / (squares + tau**2))
        return np.abs(self.differences @ x)

    def path(self, x: np.ndarray, variance: float, tau: float) -> Iterator[tuple[float, np.ndarray]]:
        """Of isotropic TV, from a λ that is well above the noise's."""
        rank, first = len(self.shape), 2 ** (_LAMBDAS / 3) * math.sqrt(variance * np.mean(np.diag(self.gram)))
        for lam in first / 2 ** np.arange(_LAMBDAS):
            for _ in range(_REWEIGHTINGS):
                x = self._reweighted(
                    x, lambda it, lam=lam: np.tile(lam / np.sqrt(it.reshape(rank, -1).sum(0) + tau**2), rank)
                )
            yield float(lam), x
