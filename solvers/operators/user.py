"""A user's own operator: a dense or sparse matrix, or anything with `shape`, `matvec` and `rmatvec`."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..data.arrays import Shape, finite_array, real_array, require_real, shaped
from .base import Operator

_Linear: Any = scipy.sparse.linalg.LinearOperator


def precision(dtype: Any) -> np.dtype:
    narrow = np.dtype(dtype).itemsize <= {"f": 4, "c": 8}.get(np.dtype(dtype).kind, 0)
    return np.dtype(np.float32 if narrow else np.float64)


def real_form(matrix: Any) -> Any:
    """The real matrix that takes (Re x, Im x) to the real and the imaginary part of each value of Ax in turn."""
    rows, columns = matrix.shape
    if hasattr(matrix, "matvec"):
        pairs = precision(np.result_type(getattr(matrix, "dtype", None), np.complex64))
        whole = np.result_type(pairs, np.complex64)
        return _Linear(
            (2 * rows, 2 * columns),
            lambda x: np.array(matrix.matvec(x[:columns] + 1j * x[columns:]), whole).ravel().view(pairs),
            lambda y: (
                np.array(matrix.rmatvec(y[::2] + 1j * y[1::2]), whole).ravel().view(pairs).reshape(-1, 2).T.ravel()
            ),
            dtype=pairs,
        )
    blocks, order = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], np.arange(2 * rows).reshape(2, rows).T
    joined: Any = scipy.sparse.block_array(blocks, format="csr") if hasattr(matrix, "nnz") else np.block(blocks)
    return joined[order.ravel()]


class _FlatOperator(Operator):
    """Takes data of any shape with the right number of values."""

    def shapes_for(self, data_shape: Shape) -> tuple[Shape, Shape]:
        rows, columns = math.prod(self.data_shape), math.prod(self.image_shape)
        if math.prod(data_shape) != rows:
            raise InputError(
                f"The data has shape {data_shape}, but the operator is {rows} × {columns}. "
                "Pass one value for each of its rows."
            )
        return self.image_shape, self.data_shape


class Matrix(_FlatOperator):
    def __init__(self, matrix: Any, name: str = "The matrix") -> None:
        if not scipy.sparse.issparse(matrix):
            matrix = np.asarray(matrix)
        require_real(matrix.dtype, matrix.shape, name)
        if matrix.ndim != 2:
            raise InputError(f"{name} has shape {matrix.shape}. Pass a matrix with two dimensions, or an operator.")
        self.dtype = precision(matrix.dtype)
        if scipy.sparse.issparse(matrix):
            self.matrix: Any = scipy.sparse.csr_array(matrix, dtype=self.dtype)
            if self.matrix.nnz:
                finite_array(self.matrix.data, name)
        else:
            self.matrix = finite_array(matrix, name, self.dtype)
        self.transposed = self.matrix.T  # a view, which is slow to make for a sparse matrix
        self.data_shape, self.image_shape = self.matrix.shape[:1], self.matrix.shape[1:]

    def forward(self, x: ArrayLike) -> np.ndarray:
        return self.matrix @ shaped(np.ravel(x), self.image_shape, "The image")

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        return self.transposed @ shaped(np.ravel(y), self.data_shape, "The data")

    def column_squares(self, weights: np.ndarray | None) -> np.ndarray:
        weights = np.ones(self.data_shape, self.dtype) if weights is None else weights
        if scipy.sparse.issparse(self.matrix):
            return self.matrix.power(2).T @ weights
        return np.einsum("ij,ij,i->j", self.matrix, self.matrix, weights.astype(self.dtype))


class Wrapped(_FlatOperator):
    """A SciPy LinearOperator or a PyLops operator, whose `dims` and `dimsd` give the shapes."""

    def __init__(self, operator: Any, name: str = "The operator") -> None:
        self.operator, self.name = operator, name
        dtype = np.dtype(getattr(operator, "dtype", None))
        require_real(dtype, tuple(operator.shape), name)
        self.dtype = precision(dtype)
        self.data_shape = tuple(map(int, getattr(operator, "dimsd", operator.shape[:1])))
        self.image_shape = tuple(map(int, getattr(operator, "dims", operator.shape[1:])))

    def forward(self, x: ArrayLike) -> np.ndarray:
        return self._apply(self.operator.matvec, x, self.data_shape)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        try:
            return self._apply(self.operator.rmatvec, y, self.image_shape)
        except (NotImplementedError, AttributeError) as error:
            raise InputError(
                f"{self.name} has no adjoint. Define rmatvec, or for a square operator use the method cir-fgmres."
            ) from error

    def _apply(self, product: Any, vector: ArrayLike, shape: Shape) -> np.ndarray:
        # Copies both ways: foreign code may write to its argument, or return it or a buffer of its own.
        result = product(np.array(vector).ravel())
        return real_array(result, f"{self.name}'s product").reshape(shape).copy()


def as_operator(operator: Any, name: str = "The operator") -> Operator:
    if isinstance(operator, Operator):
        return operator
    return Wrapped(operator, name) if hasattr(operator, "matvec") else Matrix(operator, name)


def stacked(operators: Any) -> Any:
    """One on top of the other, if these are several."""
    if not (isinstance(operators, list | tuple) and all(len(getattr(it, "shape", ())) == 2 for it in operators)):
        return operators
    if len({own.shape[1] for own in operators}) != 1:
        raise InputError("The transforms of L differ in their columns. Give each one column for each unknown.")
    if not any(hasattr(own, "matvec") for own in operators):
        return scipy.sparse.vstack([scipy.sparse.csr_array(own) for own in operators])
    parts, ends = [as_operator(own, "L") for own in operators], np.cumsum([own.shape[0] for own in operators])
    return _Linear(
        (ends[-1], operators[0].shape[1]),
        lambda x: np.concatenate([part.forward(x).ravel() for part in parts]),
        lambda y: sum(part.adjoint(own).ravel() for part, own in zip(parts, np.split(y, ends[:-1]), strict=True)),
        dtype=np.result_type(*(part.dtype for part in parts)),
    )


def check_adjoint(A: Any) -> float:
    """The relative mismatch of ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ on seeded random vectors: rounding error for an exact adjoint.

    Two x and two y make four pairs, so that no inner product that is small by chance decides the answer.
    """
    operator = as_operator(A)
    dtype = operator.dtype if isinstance(operator, Wrapped) else np.float64
    random = np.random.default_rng(0)
    xs, ys = (
        random.standard_normal((2, *shape)).astype(dtype) for shape in (operator.image_shape, operator.data_shape)
    )

    def table(left: Any, right: Any) -> np.ndarray:
        return np.reshape(left, (2, -1)).astype(np.float64) @ np.reshape(right, (2, -1)).T

    one, other = table([operator.forward(x) for x in xs], ys), table(xs, [operator.adjoint(y) for y in ys])
    scale = max(np.linalg.norm(one), np.linalg.norm(other))
    return float(np.linalg.norm(one - other) / scale) if scale else 0.0


def require_adjoint(operator: Operator, name: str = "The operator") -> None:
    """Refuse foreign code whose adjoint is not its transpose. Matrices and built-in operators need no check."""
    if isinstance(operator, Wrapped) and not (mismatch := check_adjoint(operator)) <= 1e-3:
        raise InputError(
            f"{name}'s adjoint is not its transpose: ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ differ by {mismatch:.1%}. "
            "Correct rmatvec, and test it with check_adjoint."
        )
