"""Jobs on a user's own matrix."""

import math

from ...solvers.algebra.communicator import Block, Communicator
from ...solvers.errors import InputError
from ...solvers.operators.split import SplitRows
from ...solvers.operators.user import Matrix
from ...solvers.report import Report
from ...storage.results import Grid
from ..job.description import Job
from .file_source import FileSource
from .model import Calibration, Model, Part

_SECONDS_PER_ENTRY = 2e-9


class MatrixModel(Model):
    def __init__(self, job: Job, source: FileSource) -> None:
        super().__init__(job, source)
        self.refuse_fields("flat", "dark", "rows", "views", "axes", "values", "mask_columns", "remove_stripes")
        assert job.operator.matrix
        self.matrix = self.open(job.operator.matrix, lambda entry: entry.rank == 2)
        if len(self.matrix.shape) != 2:
            raise InputError(f"{self.matrix.label} has shape {self.matrix.shape}, but a matrix has two dimensions.")
        rows, columns = self.matrix.shape
        if (given := self.open(job.data, lambda entry: entry.size == rows)).size != rows:
            raise InputError(
                f"The matrix is {rows} × {columns}, but the right-hand side {given.label} has shape {given.shape}. "
                "Give one value for each row of the matrix."
            )
        self.data = self.like(job.data, (rows,), "right-hand side")
        self.weights = job.data.weights and self.like(job.data.weights, (rows,), "array of weights")
        shape = tuple(job.operator.shape or (columns,))
        if math.prod(shape) != columns:
            raise InputError(f"The shape {shape} does not hold the matrix's {columns} columns. Correct --shape.")
        self.grid = Grid(shape, (1.0,) * len(shape))
        self.dtype = "float32" if self.matrix.dtype.kind == "f" and self.matrix.dtype.itemsize <= 4 else "float64"

    @property
    def _entries(self) -> int:
        return self.matrix.size if self.matrix.nonzeros is None else self.matrix.nonzeros

    def cost(self, survey: Calibration) -> float:
        return _SECONDS_PER_ENTRY * self._entries

    def operator_bytes(self, survey: Calibration, ranks: int) -> int:
        return (12 if self.matrix.nonzeros is None else 24) * self._entries // ranks + 24 * self.matrix.shape[1]

    def load(self, survey: Calibration, communicator: Communicator, layers: range, report: Report) -> Part:
        images, data = Block.even(communicator, self.grid.shape), Block.even(communicator, self.data.shape)
        operator = Matrix(self.matrix.read(*data.index).astype(self.settings.dtype, copy=False))
        values, weights = self.data.read(*data.index), self.weights and self.weights.read(*data.index)
        operator = operator if communicator.size == 1 else SplitRows(operator, images)
        return Part(operator, images, data, values.astype(self.settings.dtype), weights)
