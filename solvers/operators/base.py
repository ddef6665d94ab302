"""What a solver needs of a forward model."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..checks import real_array
from ..errors import InputError
from ..settings import OperatorKind

Shape = tuple[int, ...]


class Operator(ABC):
    """A linear map from images to data. Products are float64 for float64 input and float32 for narrower."""

    kind: OperatorKind = "matrix"
    image_shape: Shape
    data_shape: Shape
    dtype: np.dtype = np.dtype(np.float32)  # the precision of a solve, unless another is asked for

    @abstractmethod
    def forward(self, x: ArrayLike) -> np.ndarray:
        """A x, as a new array."""

    @abstractmethod
    def adjoint(self, y: ArrayLike) -> np.ndarray:
        """Aᵀ y, as a new array."""

    def prefilter(self, y: np.ndarray) -> np.ndarray | None:
        """Data whose adjoint roughly inverts the operator, where there is a formula for them. NaN marks gaps in y."""
        return None

    def column_squares(self, weights: np.ndarray | None) -> np.ndarray | None:
        """The diagonal of Aᵀ diag(weights) A, where it is cheap."""
        return None

    def shapes_for(self, data_shape: Shape) -> tuple[Shape, Shape]:
        """The shapes of image and data when the data come as `data_shape`."""
        require_shape(data_shape, self.data_shape, "The data")
        return self.image_shape, self.data_shape


def require_shape(found: Shape, wanted: Shape, name: str) -> None:
    """Accept the shape itself, with or without axes of length one, or its flattening."""
    axes = [length for length in found if length != 1]
    if axes in ([length for length in wanted if length != 1], [np.prod(wanted)]):
        return
    cure = "Transpose it." if found[::-1] == wanted else "Check the array and the operator's dimensions."
    raise InputError(f"{name} has shape {found}, but the operator needs {wanted}. {cure}")


def shaped(values: ArrayLike, shape: Shape, name: str) -> np.ndarray:
    array = real_array(values, name)
    if array.shape != shape:
        require_shape(array.shape, shape, name)
    return array.reshape(shape)
