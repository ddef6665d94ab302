"""Isotropic total variation in one, two or three dimensions.

L takes forward differences, which are zero at the far edge, and a pixel's differences share one weight. The kernels
see every image as (layer, line, pixel). `before` and `after` are the neighbouring ranks' layers, or empty.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..algebra.kernels import GRAM_CHUNK, add_gram
from ..algebra.space import Basis, Space, gram_scratch, symmetric
from ..native.jit import inlined, kernel
from ..native.simd import Lanes, lanes_for
from ..native.threads import spread
from .penalty import Penalty, safe_tau
from .transforms import Transform

_THREAD_WORK = 1 << 17  # pixels


@kernel
def _weigh(
    x: np.ndarray, after: np.ndarray, tau: float, p: float, weights: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Set W² = (|∇x|² + τ²)^((p − 2)/2) on some lines, and return Σ (|∇x|² + τ²)^(p/2)."""
    real, last = x.dtype.type, x.shape[2] - 1
    total, floor, exponent = 0.0, real(tau * tau), real((p - 2) / 2)
    for number in range(start, stop):
        layer, line = divmod(number, x.shape[1])
        here, target, partial = x[layer, line], weights[layer, line], real(0)
        # Past the edge, the next line is the line itself.
        deeper = x[layer + 1, line] if layer + 1 < len(x) else after[0, line] if len(after) else here
        lower = x[layer, min(line + 1, x.shape[1] - 1)]
        for i in range(last + 1):
            a, b = deeper[i] - here[i], lower[i] - here[i]
            target[i] = floor + a * a + b * b
        right = here[1:]
        for i in range(last):
            c = right[i] - here[i]
            target[i] += c * c
        if p == 1:
            for i in range(last + 1):
                size = np.sqrt(target[i])
                target[i] = real(1) / size
                partial += size
        else:
            for i in range(last + 1):
                square = target[i]
                target[i] = square**exponent if p != 2 else real(1)
                partial += square * target[i]
        total += partial
    return np.array([total])


@inlined
def _pull(
    here: np.ndarray, other: np.ndarray, weights: np.ndarray, lam: Any, descent: np.ndarray, diagonal: np.ndarray
) -> None:
    """Add the pull of one neighbour of each pixel."""
    for i in range(len(other)):
        stiffness = lam * weights[i]
        descent[i] += stiffness * (other[i] - here[i])
        diagonal[i] += stiffness


@kernel
def _descend(
    x: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    before_weights: np.ndarray,
    after: np.ndarray,
    lam: float,
    descent: np.ndarray,
    diagonal: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    factor = x.dtype.type(lam)
    for number in range(start, stop):
        layer, line = divmod(number, x.shape[1])
        here, own, force, sums = x[layer, line], weights[layer, line], descent[layer, line], diagonal[layer, line]
        sums.fill(0)
        _pull(here, here[1:], own, factor, force, sums)
        _pull(here[1:], here[:-1], own, factor, force[1:], sums[1:])
        if line + 1 < x.shape[1]:
            _pull(here, x[layer, line + 1], own, factor, force, sums)
        if line:
            _pull(here, x[layer, line - 1], weights[layer, line - 1], factor, force, sums)
        if layer + 1 < len(x) or len(after):
            _pull(here, x[layer + 1, line] if layer + 1 < len(x) else after[0, line], own, factor, force, sums)
        if layer:
            _pull(here, x[layer - 1, line], weights[layer - 1, line], factor, force, sums)
        elif len(before):
            _pull(here, before[0, line], before_weights[0, line], factor, force, sums)
    return np.zeros(1)


@kernel
def _add_curvature(
    z: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    before_weights: np.ndarray,
    after: np.ndarray,
    lam: float,
    product: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """product += λLᵀW²Lz. Past an edge, the neighbour is the line itself."""
    factor, lines, last = z.dtype.type(lam), z.shape[1], z.shape[2] - 1
    for number in range(start, stop):
        layer, line = divmod(number, lines)
        here, own, target = z[layer, line], weights[layer, line], product[layer, line]
        lower, upper, above = (
            z[layer, min(line + 1, lines - 1)],
            z[layer, max(line - 1, 0)],
            weights[layer, max(line - 1, 0)],
        )
        deeper = z[layer + 1, line] if layer + 1 < len(z) else after[0, line] if len(after) else here
        nearer = z[layer - 1, line] if layer else before[0, line] if len(before) else here
        front = weights[layer - 1, line] if layer else before_weights[0, line] if len(before) else own
        for i in range(last + 1):
            value = here[i]
            ahead = own[i] * (value + value - lower[i] - deeper[i])
            target[i] += factor * (ahead + above[i] * (value - upper[i]) + front[i] * (value - nearer[i]))
        right, inner = here[1:], target[1:]
        for i in range(last):
            target[i] += factor * own[i] * (here[i] - right[i])
        for i in range(last):
            inner[i] -= factor * own[i] * (here[i] - right[i])
    return np.zeros(1)


@inlined
def _difference(here: np.ndarray, ahead: np.ndarray, roots: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(ahead)):
        target[i] = (ahead[i] - here[i]) * roots[i]


@kernel
def _gram(
    rows: np.ndarray,
    x: np.ndarray,
    afters: np.ndarray,
    weights: np.ndarray,
    lanes: Lanes,
    chunk: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """The lower triangle of the Gram matrix of WL times the rows and then x. `afters` has a halo for each."""
    count, width, pixels, filled = len(rows) + 1, len(lanes), x.shape[2], 0
    gram, roots = np.zeros((len(chunk), len(chunk))), np.empty(GRAM_CHUNK, x.dtype)
    for number in range(start, stop):
        layer, line = divmod(number, x.shape[1])
        for first in range(0, pixels, GRAM_CHUNK):
            end = min(first + GRAM_CHUNK, pixels)
            length, own = end - first, weights[layer, line, first:end]
            across = min(end, pixels - 1) - first
            for i in range(length):
                roots[i] = np.sqrt(own[i])
            at = filled
            for row in range(count):
                source = rows[row] if row < len(rows) else x
                deeper = source[min(layer + 1, len(x) - 1), line]
                if layer + 1 == len(x) and afters.shape[1]:
                    deeper = afters[row, 0, line]
                here = source[layer, line, first:]
                _difference(here, here[1 : across + 1], roots, chunk[row, filled:])
                _difference(here, deeper[first:end], roots, chunk[row, filled + across :])
                at = filled + across + length
                if x.shape[1] > 1:
                    _difference(here, source[layer, min(line + 1, x.shape[1] - 1), first:end], roots, chunk[row, at:])
                    at += length
            filled = at
            if filled >= GRAM_CHUNK - width or (number == stop - 1 and end == pixels):
                whole = -(-filled // width) * width
                chunk[:, filled:whole] = 0
                add_gram(chunk, count, whole, lanes, gram)
                filled = 0
    return gram


class TotalVariation(Penalty):
    """`weights` holds W² here."""

    invertible = pixelwise = False
    overlap = 4

    def __init__(self, p: float, images: Space, transform: Transform | None = None) -> None:
        super().__init__(p, images)
        self.block, shape = images.block, images.block.shape
        self.shape = (shape[0], math.prod(shape[1:-1]), shape[-1] if len(shape) > 1 else 1)
        self.weights = self.weights.reshape(self.shape)
        self.before = self.after = self.before_weights = np.empty((0, *self.shape[1:]), images.dtype)
        self.afters: list[np.ndarray] = []  # for each vector of the basis

    def _over_lines(self, kernel: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        lines, grain = self.shape[0] * self.shape[1], _THREAD_WORK // self.shape[2]
        first, *others = spread(lambda start, stop: kernel(*arguments, start, stop), lines, grain)
        return sum(others, first)

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        x, tau = x.reshape(self.shape), safe_tau(tau, x.dtype)
        before, after = self.block.communicator.neighbours(x[:1], x[-1:])
        self.after = self.after if after is None else np.array(after)
        if before is not None and not keep:
            self.before, self.before_weights = np.array(before), np.empty_like(before)
            _weigh(self.before, x[:1], tau, self.p, self.before_weights, 0, self.shape[1])
        elif before is not None:
            self.before = np.array(before)
        total = self._over_lines(_weigh, x, self.after, tau, self.p, np.empty_like(x) if keep else self.weights)
        return 2 / self.p * float(self.block.communicator.sum(total)[0])

    def start_at_zero(self, x: np.ndarray) -> None:
        self.reweigh(x, 1.0)  # which fetches the neighbours' layers

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        halos = self.before, self.before_weights, self.after
        x, descent, diagonal = (vector.reshape(self.shape) for vector in (x, descent, diagonal))
        self._over_lines(_descend, x, self.weights, *halos, lam, descent, diagonal)

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        z, product = z.reshape(self.shape), product.reshape(self.shape)
        before, after = (
            z[:0] if layer is None else np.array(layer) for layer in self.block.communicator.neighbours(z[:1], z[-1:])
        )
        self._over_lines(_add_curvature, z, self.weights, before, self.before_weights, after, lam, product)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros_like(x)
        self.descend(x, -1.0, gradient, np.empty_like(x))
        return gradient

    def forget_basis(self, keep: int = 0) -> None:
        del self.afters[keep:]

    def gram(self, basis: Basis, x: np.ndarray) -> np.ndarray:
        rows, x, count = basis.rows.reshape(-1, *self.shape), x.reshape(self.shape), basis.count + 1
        # The next rank's first layers are kept, so only those of new vectors cross.
        theirs = self.block.communicator.neighbours(np.ascontiguousarray(rows[len(self.afters) :, :1]), None)[1]
        self.afters += [self.after] * (len(rows) - len(self.afters)) if theirs is None else list(theirs)
        afters = np.array([*self.afters, self.after])

        def work(start: int, stop: int) -> np.ndarray:
            scratch = gram_scratch(count, 4 * GRAM_CHUNK, x.dtype)
            return _gram(rows, x, afters, self.weights, lanes_for(x.dtype), scratch, start, stop)

        return symmetric(self.block.communicator.sum(self._over_lines(work)), count)
