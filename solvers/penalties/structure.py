"""The penalty `structure`: powers of the eigenvalues of ∇x∇xᵀ, averaged over each pixel's neighbours.

It follows Lefkimmiatis, Roussos, Maragos and Unser (2015). The majoriser is ∇xᵀD∇x with a small matrix D for each
pixel, which smooths along an edge or a fibre and not across it.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..algebra.space import Space
from ..native.threads import spread
from . import structure_kernels as kernels
from .penalty import StencilPenalty, safe_tau
from .transforms import Transform

_SHARE = 0.022  # of each neighbour in the average. More suits soft textures, and less suits sharp corners.
_HALO = 4  # layers of x on which the D of a block and its rim depends
_THREAD_WORK = 1 << 16  # pixels


class Structure(StencilPenalty):
    """`weights` holds D, for this block and one layer of each neighbouring rank."""

    default_p = 0.5
    follows_tv = True

    @staticmethod
    def extra_vectors(basis: int) -> int:
        return 7

    def __init__(self, p: float, images: Space, transform: Transform | None = None) -> None:
        super().__init__(p, images)
        self.block, shape = images.block, images.block.shape
        self.layer_shape = math.prod(shape[1:-1]), shape[-1] if len(shape) > 1 else 1
        self.entries = 6 if self.layer_shape[0] > 1 else 3
        self.weights = np.empty(0, images.dtype)

    def _with_halo(self, x: np.ndarray, depth: int) -> tuple[np.ndarray, int]:
        x, before = self.block.with_halo(x, depth, depth)
        return x.reshape(-1, *self.layer_shape), before

    def _over_lines(self, kernel: Callable[..., None], layers: int, *arguments: object) -> None:
        lines, pixels = self.layer_shape
        spread(lambda *span: kernel(*arguments, *span), layers * lines, _THREAD_WORK // pixels)

    def _average(self, tensors: np.ndarray) -> None:
        for along_layers, sheets in ((True, tensors.shape[2]), (False, tensors.shape[1])):
            count = self.entries * sheets
            spread(partial(kernels.average, tensors, _SHARE, along_layers), count, _THREAD_WORK * count // tensors.size)

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        x, before = self._with_halo(x, _HALO)
        end, shape = before + self.block.shape[0], (self.entries, *x.shape)
        tensors = self.weights if self.weights.shape == shape and not keep else np.empty(shape, x.dtype)
        self._over_lines(kernels.outer_products, len(x), x, tensors)
        self._average(tensors)

        flat, tau = tensors.reshape(self.entries, -1), safe_tau(tau, x.dtype)
        first, last = before * x[0].size, end * x[0].size

        def raised(start: int, stop: int) -> float:
            return kernels.raise_tensors(flat, tau, self.p, first + start, first + stop)

        total = sum(spread(raised, last - first, _THREAD_WORK))
        for halo in ((0, first), (last, x.size)):
            kernels.raise_tensors(flat, tau, self.p, *halo)
        if not keep:
            self._average(tensors)
            self.weights = np.ascontiguousarray(tensors[:, max(before - 1, 0) : end + 1])
        return 2 / self.p * float(self.block.communicator.sum(total))

    def start_at_zero(self, x: np.ndarray) -> None:
        self.reweigh(x, 1.0)

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        if not self.weights.size:
            self.start_at_zero(np.zeros_like(z))
        (z, before), product = self._with_halo(z, 1), product.reshape(-1, *self.layer_shape)
        self._over_lines(kernels.add_curvature, len(product), z, self.weights, float(lam), before, product)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.add_curvature(x, 1.0, gradient := np.zeros_like(x))
        return gradient

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        self.add_curvature(x, -lam, descent)
        before, diagonal = min(self.block.start, 1), diagonal.reshape(-1, *self.layer_shape)
        self._over_lines(kernels.set_diagonal, len(diagonal), self.weights, float(lam), before, diagonal)
