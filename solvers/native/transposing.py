"""Transposing a matrix inside a kernel."""

import numpy as np

from .jit import inlined
from .simd import TILE_EDGE, transpose_tile


@inlined
def transpose(
    source: np.ndarray,
    start: tuple[int, int],
    target: np.ndarray,
    end: tuple[int, int],
    rows: int,
    columns: int,
    factor: float,
) -> None:
    """Copy a matrix, times `factor`, to its transpose. `start` and `end` are each one's offset and row stride."""
    (at, stride), (to, target_stride) = start, end
    for column in range(0, columns, TILE_EDGE):
        for row in range(0, rows, TILE_EDGE):
            first, last = at + row * stride + column, to + column * target_stride + row
            if row + TILE_EDGE <= rows and column + TILE_EDGE <= columns:
                transpose_tile(source, first, stride, target, last, target_stride, factor)
                continue
            for i in range(min(TILE_EDGE, columns - column)):
                for j in range(min(TILE_EDGE, rows - row)):
                    target[last + i * target_stride + j] = factor * source[first + j * stride + i]
