"""The preconditioner of `cir-fgks`: a few conjugate gradients on (C + λLᵀW²L + springs) z = force.

C is the operator's cheap model of AᵀA. The outer method still minimises with the true A, so z need not be exact.
"""

import numpy as np

from ..algebra.kernels import CHUNK
from ..native.jit import kernel
from ..operators.base import NormalModel
from ..problem.diagonal import NormalDiagonal
from ..problem.problem import Problem


@kernel
def _add_step(factors: np.ndarray, search: np.ndarray, z: np.ndarray, start: int, stop: int) -> np.ndarray:
    kept, alpha = factors[0], factors[1]
    for i in range(np.uint64(start), np.uint64(stop)):
        z[i] = kept * z[i] + alpha * search[i]
    return np.zeros(1)


@kernel
def _multiply(values: np.ndarray, factors: np.ndarray, result: np.ndarray, start: int, stop: int) -> np.ndarray:
    for i in range(np.uint64(start), np.uint64(stop)):
        result[i] = values[i] * factors[i]
    return np.zeros(1)


@kernel
def _scale(factors: np.ndarray, values: np.ndarray, start: int, stop: int) -> np.ndarray:
    for i in range(np.uint64(start), np.uint64(stop)):
        values[i] *= factors[i]
    return np.zeros(1)


@kernel
def _measure(
    search: np.ndarray,
    springs: np.ndarray,
    inverse: np.ndarray,
    residual: np.ndarray,
    product: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """Add the springs to q = Hp, and return pᵀq, rᵀD⁻¹r, qᵀD⁻¹r and qᵀD⁻¹q."""
    sums, zero = np.zeros(4), search.dtype.type(0)
    for at in range(start, stop, CHUNK):
        pq = rr = qr = qq = zero
        for i in range(np.uint64(at), np.uint64(min(at + CHUNK, stop))):
            q = product[i] + springs[i] * springs[i] * search[i]
            product[i], scaled = q, inverse[i] * residual[i]
            pq, rr, qr, qq = pq + search[i] * q, rr + scaled * residual[i], qr + scaled * q, qq + inverse[i] * q * q
        for number, part in enumerate((pq, rr, qr, qq)):
            sums[number] += part
    return sums


@kernel
def _advance(
    factors: np.ndarray,
    inverse: np.ndarray,
    product: np.ndarray,
    residual: np.ndarray,
    search: np.ndarray,
    z: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """z = kept × z + αp, r −= αq, and p = D⁻¹r + βp."""
    kept, alpha, beta = factors[0], factors[1], factors[2]
    for i in range(np.uint64(start), np.uint64(stop)):
        z[i] = kept * z[i] + alpha * search[i]
        left = residual[i] - alpha * product[i]
        residual[i], search[i] = left, inverse[i] * left + beta * search[i]
    return np.zeros(1)


class InnerSolver:
    def __init__(self, problem: Problem, model: NormalModel, normal: NormalDiagonal) -> None:
        self.problem, self.model, images = problem, model, problem.images
        self.inverse = images.zeros()  # of the whole diagonal, which the caller fills
        self.search, self.product = images.zeros(), images.zeros()
        # Data weights scale the model on both sides.
        self.roots = np.sqrt(normal.coverage)

    def _model_product(self) -> None:
        if self.roots.size == 1:
            self.model.apply(self.search, self.product)
            return
        images, product = self.problem.images, self.product
        images.local_sum(_multiply, 3, self.search, self.roots, product)
        self.model.apply(product, product)
        images.local_sum(_scale, 3, self.roots, product)

    def solve(self, lam: float, residual: np.ndarray, springs: np.ndarray, z: np.ndarray) -> float:
        """Set z for the force in `residual`, which is used up, and return their inner product over all ranks.

        `springs` holds the roots of their stiffness. If no step can be taken, z stays as it is, and this returns zero.
        """
        images, inverse, search, product, along = self.problem.images, self.inverse, self.search, self.product, 0.0
        images.local_sum(_multiply, 3, residual, inverse, search)
        for step in range(self.model.steps):
            self._model_product()
            self.problem.penalty.add_curvature(search, lam, product)
            sums = images.local_sum(_measure, 6, search, springs, inverse, residual, product)
            pq, rr, qr, qq = self.problem.communicator.sum(sums)
            if not (pq > 0 and rr > 0 and np.isfinite(qq)):
                break
            # The next rᵀD⁻¹r follows from these sums, so a step needs only one round among the ranks.
            alpha = rr / pq
            along += alpha * rr
            beta = max(1 - alpha * (2 * qr - alpha * qq) / rr, 0)
            factors = np.array([step > 0, alpha, beta], images.dtype)
            if step == self.model.steps - 1:
                images.local_sum(_add_step, 3, factors, search, z)
            else:
                images.local_sum(_advance, 8, factors, inverse, product, residual, search, z)
        return along
