"""A penalty on each time step, and μ (2/p) Σ (|xₜ₊₁ − xₜ|² + τ²)^(p/2) between them.

With p = 1 a jump costs no more than the same change spread over several steps, so a sudden one stays sudden.
"""

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.space import Space
from ..native.jit import kernel
from ..native.threads import spread
from .penalty import Penalty, StencilPenalty, safe_tau

_THREAD_WORK = 1 << 15  # pixels of one step


@kernel
def _weigh(x: np.ndarray, tau: float, p: float, coupling: float, weights: np.ndarray, start: int, stop: int) -> float:
    real, total = x.dtype.type, 0.0
    floor, factor, exponent = real(tau * tau), real(coupling), real((p - 2) / 2)
    for step in range(len(weights)):
        before, after, own = x[step, start:stop], x[step + 1, start:stop], weights[step, start:stop]
        for i in range(len(own)):
            square = (after[i] - before[i]) * (after[i] - before[i]) + floor
            own[i] = factor / np.sqrt(square) if p == 1 else factor * square**exponent
            total += own[i] * square
    return total


@kernel
def _add_curvature(z: np.ndarray, weights: np.ndarray, lam: float, product: np.ndarray, start: int, stop: int) -> None:
    factor = z.dtype.type(lam)
    for step in range(len(weights)):
        before, after, own = z[step, start:stop], z[step + 1, start:stop], weights[step, start:stop]
        earlier, later = product[step, start:stop], product[step + 1, start:stop]
        for i in range(len(own)):
            pull = factor * own[i] * (after[i] - before[i])
            earlier[i] -= pull
            later[i] += pull


class InTime(StencilPenalty):
    """On one rank, for images whose first axis is time. `weights` holds μW² of the changes."""

    def __init__(self, kind: type[Penalty], coupling: float, p: float, images: Space) -> None:
        super().__init__(p, images)
        count, *shape = images.block.shape
        self.own = [kind(p, Space(Block.even(Communicator(), tuple(shape)), images.dtype)) for _ in range(count)]
        self.coupling, self.usual_size = coupling, kind.usual_size
        self.weights = self.weights.reshape(count, -1)[1:]

    def _steps(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(len(self.own), -1)

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        x, weights = self._steps(x), np.empty_like(self.weights) if keep else self.weights
        given = x, safe_tau(tau, x.dtype), self.p, self.coupling, weights
        total = 2 / self.p * sum(spread(lambda *span: _weigh(*given, *span), x.shape[1], _THREAD_WORK))
        return total + sum(penalty.reweigh(own, tau, keep=keep) for penalty, own in zip(self.own, x, strict=True))

    def start_at_zero(self, x: np.ndarray) -> None:
        self.reweigh(x, 1.0)

    def _add_changes(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        spread(lambda *span: _add_curvature(z, self.weights, float(lam), product, *span), z.shape[1], _THREAD_WORK)

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        z, product = self._steps(z), self._steps(product)
        for penalty, own, made in zip(self.own, z, product, strict=True):
            penalty.add_curvature(own, lam, made)
        self._add_changes(z, lam, product)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.add_curvature(x, 1.0, gradient := np.zeros_like(x))
        return gradient

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        x, descent, diagonal = map(self._steps, (x, descent, diagonal))
        for penalty, own, *made in zip(self.own, x, descent, diagonal, strict=True):
            penalty.descend(own, lam, *made)
        self._add_changes(x, -lam, descent)
        for step, weights in enumerate(self.weights):
            diagonal[step : step + 2] += lam * weights
