"""Fused passes over long vectors.

Each works through elements `start` to `stop` in chunks that stay in the cache. A vector lane adds at most a few dozen
products in the working precision before the sum moves to float64. An empty `weights` means ones.
"""

import numpy as np

from ..native.jit import inlined, kernel
from ..native.simd import Lanes, filled, load, store, total, vector

CHUNK = 2048
GRAM_CHUNK = 512


@inlined
def dot(left: np.ndarray, right: np.ndarray) -> float:
    result = left.dtype.type(0)
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@inlined
def _add_dots(
    rows: np.ndarray, part: np.ndarray, weights: np.ndarray, at: int, scratch: np.ndarray, sums: np.ndarray
) -> None:
    weighted, end = part, at + len(part)
    if len(weights):
        weighted, factors = scratch[: len(part)], weights[at:end]
        for i in range(len(part)):
            weighted[i] = factors[i] * part[i]
    for row in range(len(rows)):
        sums[row] += dot(weighted, rows[row, at:end])
    sums[len(rows)] += dot(weighted, part)


@inlined
def add_rows(rows: np.ndarray, factors: np.ndarray, at: int, part: np.ndarray) -> None:
    end, paired = at + len(part), len(rows) // 4 * 4
    for row in range(0, paired, 4):
        a, b, c, d = rows[row, at:end], rows[row + 1, at:end], rows[row + 2, at:end], rows[row + 3, at:end]
        f, g, h, k = factors[row], factors[row + 1], factors[row + 2], factors[row + 3]
        for i in range(len(part)):
            part[i] += f * a[i] + g * b[i] + h * c[i] + k * d[i]
    for row in range(paired, len(rows)):
        a, f = rows[row, at:end], factors[row]
        for i in range(len(part)):
            part[i] += f * a[i]


@kernel
def dots(rows: np.ndarray, values: np.ndarray, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The weighted inner products of `values` with each row and, last, with itself."""
    sums, scratch = np.zeros(len(rows) + 1), np.empty(CHUNK, values.dtype)
    for at in range(start, stop, CHUNK):
        _add_dots(rows, values[at : min(at + CHUNK, stop)], weights, at, scratch, sums)
    return sums


@kernel
def add_then_dots(
    rows: np.ndarray, factors: np.ndarray, values: np.ndarray, weights: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Add a combination of the rows to `values`, and return `dots` of the result."""
    sums, scratch = np.zeros(len(rows) + 1), np.empty(CHUNK, values.dtype)
    for at in range(start, stop, CHUNK):
        part = values[at : min(at + CHUNK, stop)]
        add_rows(rows, factors, at, part)
        _add_dots(rows, part, weights, at, scratch, sums)
    return sums


@kernel
def add_combination(rows: np.ndarray, factors: np.ndarray, values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Add a combination of the rows to `values`, and return the squared norms of the combination and the result."""
    sums, scratch = np.zeros(2), np.empty(CHUNK, values.dtype)
    for at in range(start, stop, CHUNK):
        part = values[at : min(at + CHUNK, stop)]
        step = scratch[: len(part)]
        step.fill(0)
        add_rows(rows, factors, at, step)
        for i in range(len(part)):
            part[i] += step[i]
        sums[0] += dot(step, step)
        sums[1] += dot(part, part)
    return sums


@inlined
def add_gram(chunk: np.ndarray, count: int, length: int, lanes: Lanes, gram: np.ndarray) -> None:
    """Add the lower triangle of chunk · chunkᵀ, for `count` rows and `length` columns, in tiles of 2 × 4.

    `chunk` and `gram` have their rows rounded up to four, and `length` is a whole number of vectors.
    """
    stride = chunk.shape[1]
    for i in range(0, count, 2):
        for j in range(0, i + 2, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled(vector(lanes), 0.0)
            for at in range(0, length, len(lanes)):
                a, b = load(chunk, i * stride + at, lanes), load(chunk, (i + 1) * stride + at, lanes)
                c0, c1 = load(chunk, j * stride + at, lanes), load(chunk, (j + 1) * stride + at, lanes)
                c2, c3 = load(chunk, (j + 2) * stride + at, lanes), load(chunk, (j + 3) * stride + at, lanes)
                a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
                b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
            for k, sums in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
                gram[i + k // 4, j + k % 4] += total(sums)


@kernel
def weighted_gram(
    rows: np.ndarray, last: np.ndarray, factors: np.ndarray, lanes: Lanes, chunk: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """The lower triangle of S Sᵀ, where S is the rows and then `last`, each times `factors`."""
    count, width, stride, size = len(rows) + 1, len(lanes), chunk.shape[1], len(last)
    gram = np.zeros((len(chunk), len(chunk)))
    for at in range(start, stop, GRAM_CHUNK):
        length = min(GRAM_CHUNK, stop - at)
        whole = length // width * width
        for row in range(count):
            source = rows[row] if row < len(rows) else last[:size]
            for i in range(0, whole, width):
                values = load(source, at + i, lanes)
                store(chunk, row * stride + i, values * load(factors, at + i, lanes) if len(factors) else values)
            if whole < length:
                for i in range(whole, whole + width):
                    chunk[row, i] = source[at + i] * (factors[at + i] if len(factors) else 1) if i < length else 0
        add_gram(chunk, count, -(-length // width) * width, lanes, gram)
    return gram
