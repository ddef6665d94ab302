"""Long vectors and bases. A vector is a flat array: this rank's block of the whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..native.simd import aligned_zeros, lanes_for
from ..native.threads import spread
from . import kernels
from .communicator import Block, Communicator

_THREAD_WORK = 1 << 21  # elements read, below which another thread costs more than it saves


def gram_scratch(vectors: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """The chunk that `kernels.add_gram` reads. The extra cache line keeps its rows in different cache sets."""
    return aligned_zeros((-(-vectors // 4) * 4, columns + 16), dtype)


def symmetric(lower: np.ndarray, count: int) -> np.ndarray:
    lower = np.tril(lower[:count, :count])
    return lower + np.tril(lower, -1).T


@dataclass(frozen=True, eq=False)
class Space:
    """Vectors with the inner product Σ wᵢ aᵢ bᵢ. Entries of zero weight are carried along, but never count."""

    block: Block
    dtype: np.dtype
    weights: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.block.size

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.dtype).eps)

    def weighted_by(self, weights: np.ndarray | None) -> "Space":
        return replace(self, weights=weights)

    @cached_property
    def alone(self) -> "Space":
        """Its sums are over this rank's block only, so that the caller can have several added up in one round."""
        return replace(self, block=Block.even(Communicator(), self.block.shape))

    def zeros(self) -> np.ndarray:
        return np.zeros(self.size, self.dtype)

    def flat(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array, self.dtype).reshape(-1)

    def weigh(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.weights is None else self.weights * vector

    def local_sum(self, kernel: Callable[..., np.ndarray], passes: int, *arguments: Any) -> np.ndarray:
        """Run `kernel(*arguments, start, stop)` over this block on threads, and add up what it returns."""
        size, chunk = self.size, kernels.CHUNK

        def work(first: int, last: int) -> np.ndarray:
            return kernel(*arguments, first * chunk, min(last * chunk, size))

        first, *others = spread(work, -(-size // chunk), _THREAD_WORK // (chunk * passes))
        return sum(others, first)

    def _reduce(self, kernel: Callable[..., np.ndarray], rows: np.ndarray, *arguments: Any) -> np.ndarray:
        return self.block.communicator.sum(self.local_sum(kernel, len(rows) + 1, rows, *arguments))

    def _weights(self) -> np.ndarray:
        return np.empty(0, self.dtype) if self.weights is None else self.weights

    def dots(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The inner products of `vector` with each row and, last, with itself."""
        return self._reduce(kernels.dots, rows, vector, self._weights())

    def dots_beside(self, rows: np.ndarray, last: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`dots` for the rows and then `last`, in one reduction."""
        parts = (
            self.local_sum(kernels.dots, len(part) + 1, part, vector, self._weights()) for part in (rows, last[None])
        )
        return np.delete(self.block.communicator.sum(np.concatenate(list(parts))), len(rows))

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return float(self.dots(left[None], right)[0])

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self.dots(vector[None][:0], vector)[0]))

    def largest(self, vector: np.ndarray) -> float:
        return self.block.communicator.max(max(vector.max(initial=0), -vector.min(initial=0)))

    def add_then_dots(self, rows: np.ndarray, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self._reduce(kernels.add_then_dots, rows, factors.astype(self.dtype), vector, self._weights())

    def add_combination(self, rows: np.ndarray, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """vector += factors · rows. Returns the plain norms of what was added and of the result."""
        return np.sqrt(self._reduce(kernels.add_combination, rows, factors.astype(self.dtype), vector))

    def combine(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        result = self.zeros()
        self.local_sum(kernels.add_combination, len(rows) + 1, rows, factors.astype(self.dtype), result)
        return result

    def gram(self, rows: np.ndarray, last: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
        """All plain inner products among the rows and then `last`, each first multiplied by `factors`."""
        count, lanes = len(rows) + 1, lanes_for(self.dtype)
        factors = np.empty(0, self.dtype) if factors is None else factors

        def kernel(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
            scratch = gram_scratch(count, kernels.GRAM_CHUNK, self.dtype)
            return kernels.weighted_gram(rows, last, factors, lanes, scratch, start, stop)

        return symmetric(self._reduce(kernel, rows), count)


class Basis:
    """Up to `capacity` vectors of a space, in one allocation whose pages are touched only as it fills."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space, self.capacity = space, capacity
        self._store = aligned_zeros((capacity, space.size), space.dtype)
        self.count = 0

    @property
    def rows(self) -> np.ndarray:
        return self._store[: self.count]

    def clear(self) -> None:
        self.count = 0

    def keep_last(self, count: int) -> None:
        for row in range(count):
            self._store[row] = self._store[self.count - count + row]
        self.count = count

    def next_row(self) -> np.ndarray:
        """Append a vector that the caller fills."""
        self.count += 1
        return self._store[self.count - 1]

    def append(self, vector: np.ndarray, factor: float = 1.0) -> None:
        np.multiply(vector, self.space.dtype.type(factor), out=self.next_row())

    def combine(self, factors: np.ndarray) -> np.ndarray:
        return self.space.combine(self._store[: len(factors)], factors)

    def extend(self, vector: np.ndarray, scale: float = 0.0) -> np.ndarray:
        """Orthonormalise `vector` in place against the basis, append it, and return its coordinates.

        Nothing is appended if what is left is rounding error beside the vector's norm, or beside `scale`. This is
        classical Gram-Schmidt, repeated when needed: two reductions whatever the size of the basis, at times three.
        """
        space, rows = self.space, self.rows
        sums = space.dots(rows, vector)
        coordinates, negligible = np.zeros(self.count), 8 * space.epsilon * max(scale, np.sqrt(sums[-1]))
        for _ in range(2):
            if np.abs(sums[:-1]).max(initial=0) <= 16 * space.epsilon * np.sqrt(sums[-1]):
                break
            coordinates += sums[:-1]
            sums = space.add_then_dots(rows, -sums[:-1], vector)
        norm = float(np.sqrt(sums[-1]))
        if not np.isfinite(norm):
            raise FloatingPointError("A product with the operator gave NaN or infinity. Check it, or use float64.")
        if norm <= negligible:
            return coordinates
        self.append(vector, 1 / norm)
        return np.append(coordinates, norm)
