"""The transforms L. Each maps a flat image block to a flat block of coefficients, and may return its argument."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..algebra.communicator import Block, Communicator
from ..algebra.space import Space
from ..common.errors import InputError
from ..operators.user import Matrix, as_operator, require_adjoint


class Transform(ABC):
    coefficients: Space
    mixes_orthogonally = False

    @abstractmethod
    def apply(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, coefficients: np.ndarray) -> np.ndarray: ...

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        """As written, for an orthogonal transform."""
        return self.adjoint(coefficients)

    def inverse_adjoint(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x)

    def diagonal(self, curvature: np.ndarray) -> np.ndarray | float:
        """About that of Lᵀ diag(curvature) L. As written it is the mean, for an orthogonal transform."""
        block = self.coefficients.block
        return float(block.communicator.sum(curvature.sum(dtype=np.float64))) / math.prod(block.whole_shape)


class Identity(Transform):
    def __init__(self, images: Space) -> None:
        self.coefficients = images

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def diagonal(self, curvature: np.ndarray) -> np.ndarray:
        return curvature


class Scaling(Transform):
    """A factor for each unknown. Those of unknowns that no data reach become 1."""

    def __init__(self, images: Space, factors: np.ndarray) -> None:
        self.coefficients, self.factors = images, images.flat(np.where(factors > 0, factors, 1))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.factors * x

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return self.factors * coefficients

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients / self.factors

    def inverse_adjoint(self, x: np.ndarray) -> np.ndarray:
        return x / self.factors

    def diagonal(self, curvature: np.ndarray) -> np.ndarray:
        return self.factors**2 * curvature


class UserTransform(Transform):
    """A user's L. A matrix is inverted by sparse LU, and an operator by LSQR."""

    def __init__(self, operator: Any, unknowns: int, dtype: np.dtype, invertible: bool) -> None:
        self.source, self.operator = operator, as_operator(operator, "L")
        rows, columns = (int(np.prod(shape)) for shape in (self.operator.data_shape, self.operator.image_shape))
        if columns != unknowns:
            raise InputError(
                f"L is {rows} × {columns}, but there are {unknowns} unknowns. Give it one column for each."
            )
        require_adjoint(self.operator, "L")
        self.coefficients = Space(Block.even(Communicator(), (rows,)), dtype)
        self._shape = rows, columns
        if invertible:
            self._require_invertible()

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.coefficients.flat(self.operator.forward(x))

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return self.coefficients.flat(self.operator.adjoint(coefficients))

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self.coefficients.flat(self._solver(coefficients.astype(np.float64), "N"))

    def inverse_adjoint(self, x: np.ndarray) -> np.ndarray:
        return self.coefficients.flat(self._solver(x.astype(np.float64), "T"))

    def diagonal(self, curvature: np.ndarray) -> np.ndarray:
        return self._squares(curvature)

    @cached_property
    def _squares(self) -> Callable[[np.ndarray], np.ndarray]:
        """The diagonal of Lᵀ diag(c) L as a function of c: exact for a matrix, and its mean for an operator."""
        if isinstance(self.operator, Matrix):
            return Matrix(self.operator.matrix**2).adjoint
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self._shape[1]).astype(self.coefficients.dtype)
        gain = self.apply(signs) ** 2 / self._shape[1]
        return lambda curvature: gain @ curvature

    @cached_property
    def _solver(self) -> Callable[[np.ndarray, str], np.ndarray]:
        if isinstance(self.operator, Matrix):
            return scipy.sparse.linalg.splu(scipy.sparse.csc_array(self.operator.matrix, dtype=np.float64)).solve
        linear = scipy.sparse.linalg.aslinearoperator(self.source)
        tolerance, limit = self.coefficients.epsilon, 10 * self._shape[0]

        def solve(values: np.ndarray, transposed: str) -> np.ndarray:
            system = linear.T if transposed == "T" else linear
            return scipy.sparse.linalg.lsqr(system, values, atol=tolerance, btol=tolerance, iter_lim=limit)[0]

        return solve

    def _require_invertible(self) -> None:
        rows, columns = self._shape
        cure = "This method inverts L. Use cir-fgks, which takes any L."
        if rows != columns:
            raise InputError(f"L is {rows} × {columns}, not square. {cure}")
        probe = np.random.default_rng(0).standard_normal(rows)
        try:
            miss = np.linalg.norm(self.apply(self.inverse(probe)) - probe) / np.linalg.norm(probe)
        except RuntimeError:  # how LU reports an exact zero pivot
            miss = np.inf
        if not miss < 1e-3:
            raise InputError(f"L is singular. {cure}")
