"""A user's own matrix and right-hand side."""

import math

from ...errors import InputError
from ...grid import Grid
from ...operators.stored_matrix import StoredMatrix
from ...options.job import Options
from ...problem.settings import DTYPES
from ...validation import one_of
from .model import Model
from .source import Source


class LinearSystem(Model):
    def __init__(self, options: Options, source: Source) -> None:
        super().__init__(options, source)
        self.matrix = self.open(options.matrix, lambda entry: entry.rank == 2)
        if len(self.matrix.shape) != 2:
            raise InputError(f"{self.matrix.label} has shape {self.matrix.shape}, but a matrix has two dimensions.")
        rows, columns = self.matrix.shape
        given = self.open(options.data, lambda entry: entry.size == rows)
        if given.size != rows:
            raise InputError(
                f"The matrix is {rows} × {columns}, but the right-hand side {given.label} has shape {given.shape}. "
                "Give one value for each row of the matrix."
            )
        self.data = self.like(options.data, (rows,), "right-hand side")
        self.weights = options.weights and self.like(options.weights, (rows,), "array of weights")
        shape = tuple(options.shape or (columns,))
        if math.prod(shape) != columns:
            raise InputError(f"The shape {shape} does not hold the matrix's {columns} columns. Correct --shape.")
        self.grid = Grid(shape, (1.0,) * len(shape))
        self.dtype = "float32" if self.matrix.dtype.kind == "f" and self.matrix.dtype.itemsize <= 4 else "float64"

    @property
    def operator(self) -> StoredMatrix:
        return StoredMatrix(self.matrix, one_of(self.options.dtype or self.dtype, "dtype", DTYPES))
