"""The penalty `smooth`: the size of the second differences, so that slopes cost nothing and no steps are favoured.

L takes a pixel's Hessian, with the image mirrored at its edges, and the entries of one Hessian share one weight.
The kernels work on flat copies with a rim of two pixels, where a neighbour is a fixed stride away.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..algebra.space import Space
from ..native.jit import kernel
from ..native.threads import spread
from .penalty import StencilPenalty, safe_tau
from .transforms import Transform

_RIM = 2
_THREAD_WORK, _CHUNK = 1 << 16, 4096  # pixels


@kernel
def _add_squares(x: np.ndarray, pairs: np.ndarray, squares: np.ndarray, start: int, stop: int) -> None:
    """`pairs` holds the strides of the two axes of each entry of the Hessian, the larger first."""
    for at in range(start, stop, _CHUNK):
        target = squares[at : min(at + _CHUNK, stop)]
        for s, t in pairs:
            first, count = (at - s, 1) if s == t else (at, 2)
            a, b, c, d, factor = x[first:], x[first + s :], x[first + t :], x[first + s + t :], x.dtype.type(count)
            for i in range(len(target)):
                entry = (a[i] - b[i]) - (c[i] - d[i])
                target[i] += factor * entry * entry


@kernel
def _add_gradient(
    z: np.ndarray, weights: np.ndarray, pairs: np.ndarray, result: np.ndarray, start: int, stop: int
) -> None:
    """result += LᵀW²Lz. Each entry is a difference of four pixels, and each pixel takes part in four of them."""
    for at in range(start, stop, _CHUNK):
        target = result[at : min(at + _CHUNK, stop)]
        for s, t in pairs:
            owner, count = (s, 1) if s == t else (0, 2)
            for back, sign in ((0, 1), (s, -1), (t, -1), (s + t, 1)):
                first, factor = at - back, z.dtype.type(sign * count)
                a, b, c, d, w = z[first:], z[first + s :], z[first + t :], z[first + s + t :], weights[first + owner :]
                for i in range(len(target)):
                    target[i] += factor * w[i] * ((a[i] - b[i]) - (c[i] - d[i]))


class Smoothness(StencilPenalty):
    """`weights` holds W², with its rim."""

    usual_size = 0.1

    @staticmethod
    def extra_vectors(basis: int) -> int:
        return 4

    def __init__(self, p: float, images: Space, transform: Transform | None = None) -> None:
        super().__init__(p, images)
        self.block = images.block
        self.shape = tuple(length + 2 * _RIM for length in self.block.shape)
        self.inside = (slice(_RIM, -_RIM),) * len(self.shape)
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.pairs = np.array(list(combinations_with_replacement(strides, 2)), np.int64)
        self.margin = _RIM * strides[0]
        self.weights = np.ones(self.shape, images.dtype)

    def _rimmed(self, x: np.ndarray) -> np.ndarray:
        """The rim is the neighbouring ranks' layers, or the mirror image."""
        block = self.block
        x, before = block.with_halo(x, _RIM, _RIM)
        after = len(x) - before - block.shape[0]
        return np.pad(x, [(_RIM - before, _RIM - after), *[(_RIM, _RIM)] * (x.ndim - 1)], "symmetric")

    def _run(self, work: Callable[..., None], margin: int, *arguments: Any) -> np.ndarray:
        """Over all but `margin` places at each end of the flat array that it returns."""
        result = np.zeros(self.shape, self.images.dtype)
        flat = [argument.reshape(-1) for argument in arguments]
        span = result.size - 2 * margin
        spread(lambda a, b: work(*flat, self.pairs, result.reshape(-1), margin + a, margin + b), span, _THREAD_WORK)
        return result

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        squares = self._run(_add_squares, int(self.pairs[0, 0]), self._rimmed(x))[self.inside]
        squares = squares + squares.dtype.type(safe_tau(tau, x.dtype) ** 2)
        weights = 1 / np.sqrt(squares) if self.p == 1 else squares ** squares.dtype.type((self.p - 2) / 2)
        if not keep:
            self.weights = self._rimmed(weights)
        return 2 / self.p * float(self.block.communicator.sum(np.sum(squares * weights, dtype=np.float64)))

    def _rimmed_gradient(self, rimmed: np.ndarray) -> np.ndarray:
        return self._run(_add_gradient, self.margin, rimmed, self.weights)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._rimmed_gradient(self._rimmed(x))[self.inside].reshape(-1)

    def diagonal(self) -> np.ndarray:
        """About that of LᵀW²L: a pixel's own weight counts most, and its neighbours' along each axis for the rest."""
        rank, weights = len(self.shape), self.weights
        total = weights[self.inside] * (4 * rank + rank * (rank - 1))
        for axis in range(rank):
            for first, share in ((_RIM - 1, 3 * rank - 2), (_RIM + 1, 1)):
                shifted = (*self.inside[:axis], slice(first, first - 2 * _RIM), *self.inside[axis + 1 :])
                total += share * weights[shifted]
        return total.reshape(-1)

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        self.add_curvature(x, -lam, descent)
        np.multiply(self.diagonal(), lam, out=diagonal, casting="same_kind")

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        product += z.dtype.type(lam) * self.gradient(z)
