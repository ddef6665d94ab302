"""A user's own matrix, with one or several right-hand sides."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.validation import one_of
from ..data.grid import Grid
from ..data.lazy import Index, LazyArray
from ..operators.stored_matrix import StoredMatrix
from ..operators.user import precision, real_form
from ..options.job import Options
from ..problem.settings import DTYPES
from .case import Case
from .parts import Parts
from .source import Source


def _real_form(matrix: LazyArray) -> LazyArray:
    """Each complex row as two real ones."""

    def fetch(index: Index) -> Any:
        first, end = index[0].start, index[0].stop
        return real_form(matrix.read(slice(first // 2, -(-end // 2))))[first % 2 : first % 2 + end - first]

    shape, nonzeros = (2 * matrix.shape[0], 2 * matrix.shape[1]), matrix.nonzeros and 4 * matrix.nonzeros
    return LazyArray(shape, precision(matrix.dtype), fetch, nonzeros=nonzeros, label=matrix.label)


class LinearSystem(Case):
    may_be_complex = True

    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        self.matrix = self.open(options.matrix, lambda entry: entry.rank == 2)
        if len(self.matrix.shape) != 2:
            raise InputError(f"{self.matrix.label} has shape {self.matrix.shape}, but a matrix has two dimensions.")
        columns = self.matrix.shape[1]
        shape = tuple(options.shape or (columns,))
        if math.prod(shape) != columns:
            raise InputError(f"The shape {shape} does not hold the matrix's {columns} columns. Correct --shape.")
        sides = self._sides()
        self.grid, self.dtype = Grid(shape, (1.0,) * len(shape)), precision(self.matrix.dtype).name
        count, is_complex, number = sides.shape[1], "c" in (sides.dtype.kind, self.matrix.dtype.kind), options.part or 0
        if count > 1:
            whole = Grid((*shape, count), (1.0,) * (len(shape) + 1), axes=self.grid.letters + "C")
            self.parts = Parts(whole, (len(shape),), sides, is_complex, "right-hand side")
        self.data, self.weights = sides.part({1: number}), options.weights and self._weights(count, number)
        if is_complex:
            self._as_real(self.parts or Parts(self.grid, (), self.data, is_complex))

    def _sides(self) -> LazyArray:
        """With a column for each."""
        (rows, columns), reference = self.matrix.shape, self.options.data
        given = self.open(reference, lambda entry: entry.size == rows)
        if given.size == rows:
            return self.like(reference, (rows, 1), "right-hand side")
        if len(given.shape) != 2 or given.shape[0] != rows:
            raise InputError(
                f"The matrix is {rows} × {columns}, but the right-hand side {given.label} has shape {given.shape}. "
                "Give one value for each row of the matrix, or a column of them for each right-hand side."
            )
        return given if given.nonzeros is None else LazyArray.of(given.dense())

    def _weights(self, count: int, number: int) -> LazyArray:
        rows, reference = self.matrix.shape[0], self.options.weights
        if self.open(reference, lambda entry: entry.size == rows).size == rows:
            return self.like(reference, (rows,), "array of weights")
        return self.like(reference, (rows, count), "array of weights").part({1: number})

    def _as_real(self, parts: Parts) -> None:
        options = self.options
        if options.nonnegative or options.lower is not None or options.upper is not None:
            raise InputError("Complex unknowns have no order, so they take no bounds. Leave those out.")
        self.parts, self.matrix, values = parts, _real_form(self.matrix), self.data.read()
        self.data = LazyArray.of(np.stack([values.real, values.imag], axis=1).ravel())
        self.weights = self.weights and LazyArray.of(np.repeat(self.weights.read(), 2))
        self.grid = replace(self.grid, shape=(2 * self.grid.shape[0], *self.grid.shape[1:]))

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        entry, parts = super().image_like(reference, role), self.parts
        if not (entry and parts and parts.is_complex):
            return entry
        return LazyArray.of(parts.as_solved((entry.read() != 0) * (1 + 1j) if role == "support" else entry.read()))

    @property
    def operator(self) -> StoredMatrix:
        return StoredMatrix(self.matrix, one_of(self.options.dtype or self.dtype, "dtype", DTYPES))
