"""The term (2/p) Σ (|Lx|² + τ²)^(p/2), and the quadratic ‖WLx‖² that majorises it at the current x."""

from functools import cached_property

import numpy as np

from ..algebra.space import Basis, Space, symmetric
from ..native.jit import kernel
from ..native.threads import spread
from .transforms import Identity, Transform

_THREAD_WORK = 1 << 20  # values


@kernel
def _weigh(values: np.ndarray, tau: float, p: float, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Set W = (values² + τ²)^((p − 2)/4), and return Σ (values² + τ²)^(p/2)."""
    real = values.dtype.type
    total, floor, exponent = 0.0, real(tau * tau), real((p - 2) / 4)
    for at in range(start, stop, 2048):
        part, target, partial = values[at : min(at + 2048, stop)], weights[at:], real(0)
        if p == 1:
            for i in range(len(part)):
                size = np.sqrt(part[i] * part[i] + floor)
                target[i] = real(1) / np.sqrt(size)
                partial += size
        else:
            for i in range(len(part)):
                square = part[i] * part[i] + floor
                target[i] = square**exponent if p != 2 else real(1)
                partial += square * target[i] * target[i]
        total += partial
    return np.array([total])


@kernel
def _add_curvature(
    z: np.ndarray, weights: np.ndarray, lam: float, product: np.ndarray, start: int, stop: int
) -> np.ndarray:
    factor = z.dtype.type(lam)
    for i in range(np.uint64(start), np.uint64(stop)):
        product[i] += factor * weights[i] * weights[i] * z[i]
    return np.zeros(1)


def safe_tau(tau: float, dtype: np.dtype) -> float:
    """The square of τ must not underflow, nor the weights overflow."""
    return max(tau, float(np.finfo(dtype).tiny) ** 0.4)


class Penalty:
    """The ℓp norm of the pixels or of a user's own Lx, and the base of the other penalties.

    It holds W, and L times each vector of the search basis where that is not the vector itself.
    """

    invertible = True  # the paper's methods and the proximal ones need L⁻¹
    pixelwise = True  # L is the identity, so the penalty favours zero and a user's L may take its place
    local = True  # the diagonal of LᵀW²L is a fair guide to it, as the inner conjugate gradients need
    overlap = 0  # rows on each side of a slab, over which the coupling of rows dies out
    whole_vectors = 0  # images that each of several ranks holds whole
    default_p = 1.0
    follows_tv = False  # whether, for p < 1, the rule auto takes its λ and its start from a search under TV
    # Of Lx beside the data, where that is known. λ then follows the noise as it would for p = 1, and is less sure.
    usual_size: float | None = None

    @staticmethod
    def extra_vectors(basis: int) -> int:
        """How many image vectors it holds beside W."""
        return 0

    def __init__(self, p: float, images: Space, transform: Transform | None = None) -> None:
        self.p, self.images, self.transform = p, images, transform or Identity(images)
        self.space = self.transform.coefficients
        self.weights = np.ones(self.space.size, self.space.dtype)
        self._transformed: Basis | None = None

    def largest(self, x: np.ndarray) -> float:
        return self.space.largest(self.transform.apply(x))

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        """Take W at x, unless `keep`, and return the penalty there."""
        weights = np.empty_like(self.weights) if keep else self.weights
        tau = safe_tau(tau, self.space.dtype)
        total = self.space.local_sum(_weigh, 8, self.transform.apply(x), tau, self.p, weights)
        return 2 / self.p * float(self.space.block.communicator.sum(total)[0])

    def start_at_zero(self, x: np.ndarray) -> None:
        """Called in place of `reweigh` for a first x that is zero."""

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """LᵀW²Lx, which is half the penalty's gradient."""
        return self.transform.adjoint(self.weights * self.weights * self.transform.apply(x))

    def descend(self, x: np.ndarray, lam: float, descent: np.ndarray, diagonal: np.ndarray) -> None:
        """Take λLᵀW²Lx from `descent`, and set `diagonal` to about that of λLᵀW²L."""
        stiffness = self.weights * self.weights
        stiffness *= lam
        descent -= self.transform.adjoint(stiffness * self.transform.apply(x))
        diagonal[:] = self.transform.diagonal(stiffness)

    def add_curvature(self, z: np.ndarray, lam: float, product: np.ndarray) -> None:
        """product += λLᵀW²Lz."""
        if isinstance(self.transform, Identity):
            self.space.local_sum(_add_curvature, 4, z, self.weights, lam, product)
        else:
            product += lam * self.gradient(z)

    def precondition(
        self, shift: float, lam: float, descent: np.ndarray, held: np.ndarray, direction: np.ndarray
    ) -> None:
        """Where L is orthogonal and mixes pixels, replace the diagonal's direction by (shift + λLᵀW²L)⁻¹ descent."""
        if self.transform.mixes_orthogonally:
            coefficients = self.transform.apply(descent * (held == 0)) / (self.weights**2 * lam + shift)
            np.copyto(direction, self.transform.adjoint(coefficients), where=held == 0)

    def forget_basis(self, keep: int = 0) -> None:
        """The basis has changed, but for its first `keep` vectors."""
        if self._transformed:
            self._transformed.count = min(keep, self._transformed.count)

    def gram(self, basis: Basis, x: np.ndarray) -> np.ndarray:
        """The inner products among the columns of WL[Z, x]."""
        if isinstance(self.transform, Identity):
            return self.space.gram(basis.rows, x, self.weights)
        self._transformed = self._transformed or Basis(self.space, basis.capacity)
        for vector in basis.rows[self._transformed.count :]:
            self._transformed.append(self.transform.apply(vector))
        return self.space.gram(self._transformed.rows, self.transform.apply(x), self.weights)


class StencilPenalty(Penalty):
    """One that applies LᵀW²L as a stencil, and never forms Lx."""

    invertible = pixelwise = False
    overlap = 4

    @cached_property
    def _spare(self) -> np.ndarray:
        return self.images.zeros()

    def gram(self, basis: Basis, x: np.ndarray) -> np.ndarray:
        alone, gradient, rows = self.images.alone, self._spare, []
        for vector in (*basis.rows, x):
            spread(lambda start, stop: gradient[start:stop].fill(0), len(gradient), _THREAD_WORK)
            self.add_curvature(vector, 1.0, gradient)
            rows.append(alone.dots_beside(basis.rows, x, gradient)[:-1])
        return symmetric(self.images.block.communicator.sum(rows), len(rows))
