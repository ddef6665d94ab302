"""A matrix in a file, of which each rank reads only its own rows."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.communicator import Block, Communicator
from ..data.arrays import Shape
from ..data.lazy import LazyArray
from .base import PlannedOperator, Share
from .split import SplitRows
from .user import Matrix

_SECONDS_PER_ENTRY = 2e-9


class StoredMatrix(PlannedOperator):
    def __init__(self, entry: LazyArray, dtype: str) -> None:
        self.entry, self.dtype = entry, np.dtype(dtype)
        self.data_shape, self.image_shape = entry.shape[:1], entry.shape[1:]
        self.entries = entry.size if entry.nonzeros is None else entry.nonzeros

    def _rows(self, rows: slice) -> Matrix:
        return Matrix(self.entry.read(rows).astype(self.dtype, copy=False))

    @cached_property
    def _whole(self) -> Matrix:
        return self._rows(slice(None))

    def forward(self, x: ArrayLike) -> np.ndarray:
        return self._whole.forward(x)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        return self._whole.adjoint(y)

    def seconds(self, shape: Shape) -> float:
        return _SECONDS_PER_ENTRY * self.entries

    def memory(self, shape: Shape, ranks: int) -> int:
        bytes_per_entry = 12 if self.entry.nonzeros is None else 24
        return bytes_per_entry * self.entries // ranks + 24 * self.image_shape[0]

    def share(self, shape: Shape, communicator: Communicator) -> Share:
        images, data = Block.even(communicator, shape), Block.even(communicator, self.data_shape)
        rows = self._rows(data.index[0])
        return Share(rows if communicator.size == 1 else SplitRows(rows, images), images, data)
