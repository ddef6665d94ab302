"""A user's own matrix, with one or several right-hand sides."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..common.errors import InputError
from ..common.validation import one_of
from ..data.dataset import Dataset
from ..data.grid import Grid
from ..data.lazy import Index, LazyArray
from ..instruments.instrument import Instrument
from ..operators.stored_matrix import StoredMatrix
from ..operators.user import precision, real_form
from ..problem.counts import Counts
from ..problem.settings import DTYPES
from .case import Case
from .opener import Opener
from .parts import Parts


def _real_form(matrix: LazyArray) -> LazyArray:
    """Each complex row as two real ones."""

    def fetch(index: Index) -> Any:
        first, end = index[0].start, index[0].stop
        return real_form(matrix.read(slice(first // 2, -(-end // 2))))[first % 2 : first % 2 + end - first]

    shape, nonzeros = (2 * matrix.shape[0], 2 * matrix.shape[1]), matrix.nonzeros and 4 * matrix.nonzeros
    return LazyArray(shape, precision(matrix.dtype), fetch, nonzeros=nonzeros, label=matrix.label)


def _sides(opener: Opener, rows: int, columns: int) -> LazyArray:
    """With a column for each."""
    given = opener.open(opener.options.data, lambda entry: entry.size == rows)
    if given.size == rows:
        return opener.shaped(opener.options.data, (rows, 1), "right-hand side")
    if len(given.shape) != 2 or given.shape[0] != rows:
        raise InputError(
            f"The matrix is {rows} × {columns}, but the right-hand side {given.label} has shape {given.shape}. "
            "Give one value for each row of the matrix, or a column of them for each right-hand side."
        )
    return given if given.nonzeros is None else LazyArray.of(given.dense())


def _weights(opener: Opener, rows: int, count: int, number: int) -> LazyArray:
    reference = opener.options.weights
    if opener.open(reference, lambda entry: entry.size == rows).size == rows:
        return opener.shaped(reference, (rows,), "array of weights")
    return opener.shaped(reference, (rows, count), "array of weights").part({1: number})


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSystem(Case):
    matrix: StoredMatrix

    @classmethod
    def opened(cls, opener: Opener) -> Self:
        options, matrix = opener.options, opener.open(opener.options.matrix, lambda entry: entry.rank == 2)
        if len(matrix.shape) != 2:
            raise InputError(f"{matrix.label} has shape {matrix.shape}, but a matrix has two dimensions.")
        (rows, columns), number = matrix.shape, options.part or 0
        if math.prod(shape := tuple(options.shape or (columns,))) != columns:
            raise InputError(f"The shape {shape} does not hold the matrix's {columns} columns. Correct --shape.")
        sides, grid, parts = _sides(opener, rows, columns), Grid(shape, (1.0,) * len(shape)), None
        count, is_complex = sides.shape[1], "c" in (sides.dtype.kind, matrix.dtype.kind)
        if count > 1:
            whole = Grid((*shape, count), (1.0,) * (len(shape) + 1), axes=grid.letters + "C")
            parts = Parts(whole, (len(shape),), sides, is_complex, "right-hand side")
        data, weights = sides.part({1: number}), options.weights and _weights(opener, rows, count, number)
        if is_complex:
            if options.nonnegative or options.lower is not None or options.upper is not None:
                raise InputError("Complex unknowns have no order, so they take no bounds. Leave those out.")
            parts, matrix, values = parts or Parts(grid, (), data, is_complex), _real_form(matrix), data.read()
            data = LazyArray.of(np.stack([values.real, values.imag], axis=1).ravel())
            weights = weights and LazyArray.of(np.repeat(weights.read(), 2))
            grid = replace(grid, shape=(2 * shape[0], *shape[1:]))
        dtype = one_of(options.dtype or precision(matrix.dtype).name, "dtype", DTYPES)
        dataset, stored = Dataset(data, arrays={"weights": weights} if weights else {}), StoredMatrix(matrix, dtype)
        case = cls.of(opener, dataset, Instrument(), grid, stored.traits, dtype=dtype, parts=parts, matrix=stored)
        if not (counts := Counts.asked(options.likelihood, options.gain, case.settings.algorithm.direction)):
            return case
        if is_complex:
            raise InputError("Complex values are no counts. Leave --likelihood and --gain out.")
        case = case.with_instrument(counts=counts).with_defaults(chooses_sign=False)
        return case.with_prior(nonnegative=options.nonnegative is not False)

    def image_like(self, reference: Any, role: str) -> LazyArray | None:
        entry, parts = super().image_like(reference, role), self.parts
        if not (entry and parts and parts.is_complex):
            return entry
        return LazyArray.of(parts.as_solved((entry.read() != 0) * (1 + 1j) if role == "support" else entry.read()))

    @property
    def operator(self) -> StoredMatrix:
        return self.matrix
