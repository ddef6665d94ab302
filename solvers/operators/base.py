"""What a solver needs of a forward model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.communicator import Block, Communicator
from ..data.arrays import Shape, require_shape

Window = Callable[[np.ndarray], np.ndarray]  # the factor on a back-projection's ramp, at so many cycles a bin


def hann(frequencies: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * frequencies) ** 2


WINDOWS: dict[str, Window] = {"hann": hann, "shepp-logan": np.sinc, "ramp": np.ones_like}


@dataclass(frozen=True)
class Traits:
    """How a family of operators is best solved. As written, these suit a matrix of which nothing is known."""

    imaging: bool = False  # the unknowns are a picture, and the data that a pixel reaches lie together
    back_projects: bool = False  # there is a `filtered_backprojection`
    uneven: bool = False  # some pixels are reached by far fewer data than others
    general_basis: int = 6  # the default of cir-fgks, which can be short where `normal_model` is good
    patience: float = 1  # how many times smaller a change must be to be lost in the noise
    uses_blas: bool = True
    held_out_run: int = 1  # the most neighbouring values that are held out together
    tries_penalties: bool = True  # whether the penalty `auto` tries several, or is just the usual one
    has_wedge: bool = False  # of directions that no view has
    pilot_penalty: str = "l1"  # under which a pilot solve measures the noise

    @property
    def tries_rivals(self) -> bool:
        """Whether the penalty `auto` tries others from TV's image. Held-out data cannot judge a missing wedge."""
        return self.imaging and not (self.tries_penalties or self.has_wedge)


@dataclass(frozen=True)
class Share:
    """One rank's part of an operator, which maps its block of the image to its block of the data."""

    operator: "Operator"
    images: Block
    data: Block


class NormalModel(ABC):
    """A symmetric, positive stand-in for AᵀA that is much cheaper to apply."""

    steps: int  # how many products with it are worth taking for each with A

    @abstractmethod
    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Both are flat: this rank's block. They may be one array."""


class Operator(ABC):
    """A linear map from images to data. Products are float64 for float64 input and float32 for narrower."""

    kind = "matrix"  # its type in a job description
    traits = Traits()
    image_shape: Shape
    data_shape: Shape
    dtype: np.dtype = np.dtype(np.float32)  # the precision of a solve, unless another is asked for

    @abstractmethod
    def forward(self, x: ArrayLike) -> np.ndarray:
        """A x, as a new array."""

    @abstractmethod
    def adjoint(self, y: ArrayLike) -> np.ndarray:
        """Aᵀ y, as a new array."""

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        """A x, into a flat array of the type of x. Fresh memory of this size is slow to come by."""
        out[:] = np.ravel(self.forward(x))

    def adjoint_into(self, y: np.ndarray, out: np.ndarray) -> None:
        out[:] = np.ravel(self.adjoint(y))

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray | None:
        """The image by a formula, where there is one. It costs about one adjoint. NaN marks gaps in y."""
        return None

    @property
    def ramp(self) -> Any:
        """The `Ramp` with which `ir-fbp` repeats that formula."""
        return None

    def field_of_view(self) -> np.ndarray | None:
        """A mask of the pixels of a slice where that rough inverse holds. None is everywhere."""
        return None

    def column_squares(self, weights: np.ndarray | None) -> np.ndarray | None:
        """The diagonal of Aᵀ diag(weights) A, where it is cheap."""
        return None

    def power_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Of a blur: the squared size of its transfer function, on the grid with these frequencies along each axis."""
        raise NotImplementedError

    def full_exposure(self) -> float | None:
        """Where the operator is uneven: the sum of the column of a pixel that lacks no data."""
        return None

    def mean_column_square(self, shape: Shape) -> float | None:
        """The mean of the diagonal of AᵀA, where that costs much less than a product with an image of `shape`."""
        return None

    def normal_model(self, dtype: np.dtype) -> NormalModel | None:
        return None

    def shapes_for(self, data_shape: Shape) -> tuple[Shape, Shape]:
        """The shapes of image and data when the data come as `data_shape`."""
        require_shape(data_shape, self.data_shape, "The data")
        return self.image_shape, self.data_shape


class PlannedOperator(Operator):
    """One that a job can have: it knows what it costs and how it is cut. `shape` is that of the image to solve."""

    @abstractmethod
    def seconds(self, shape: Shape) -> float:
        """About how long one thread takes for a product with A and one with Aᵀ."""

    @abstractmethod
    def memory(self, shape: Shape, ranks: int) -> int:
        """The bytes that one rank holds for the operator and its products."""

    @abstractmethod
    def share(self, shape: Shape, communicator: Communicator) -> Share:
        """This rank's part."""

    def most_ranks(self, shape: Shape) -> int:
        return min(shape[0], self.data_shape[0])

    def separable(self, shape: Shape) -> bool:
        """Whether layers of the image meet only through the penalty."""
        return False
