"""An operator whose rows are shared out among the ranks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.communicator import Block
from .base import NormalModel, Operator, Window, hann


class _Joined(NormalModel):
    """Each rank applies the model to the whole image, and keeps its own part."""

    def __init__(self, model: NormalModel, block: Block) -> None:
        self.model, self.block, self.steps = model, block, model.steps

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        image = self.block.whole(x)
        product = np.empty_like(image)
        self.model.apply(image.reshape(-1), product.reshape(-1))
        out[:] = product[self.block.index].reshape(-1)


class SplitRows(Operator):
    """For an operator in which any datum may depend on any pixel: one CT slice, or a matrix.

    Each rank holds some of its rows. The image is joined for the moment of a product, and the partial
    back-projections are summed by the ranks that own them.
    """

    def __init__(self, rows: Operator, block: Block, whole: Operator | None = None) -> None:
        self.rows, self.block, self.whole = rows, block, whole
        self.traits, self.image_shape, self.data_shape = rows.traits, block.shape, rows.data_shape

    def forward(self, x: ArrayLike) -> np.ndarray:
        return self.rows.forward(self.block.whole(np.asarray(x)))

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        return self._summed(self.rows.adjoint(y))

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray | None:
        image = self.rows.filtered_backprojection(y, window)
        return None if image is None else self._summed(image)

    @property
    def ramp(self) -> Any:
        return self.whole and self.whole.ramp

    def field_of_view(self) -> np.ndarray | None:
        seen = self.rows.field_of_view()
        return None if seen is None else seen[self.block.index]

    def column_squares(self, weights: np.ndarray | None) -> np.ndarray | None:
        squares = self.rows.column_squares(weights)
        return None if squares is None else self._summed(squares)

    def normal_model(self, dtype: np.dtype) -> NormalModel | None:
        model = self.whole and self.whole.normal_model(dtype)
        return model and _Joined(model, self.block)

    def _summed(self, image: np.ndarray) -> np.ndarray:
        communicator, image = self.block.communicator, image.reshape(self.block.whole_shape)
        parts = communicator.exchange(
            dict(enumerate(np.split(image, self.block.edges[1:-1]))), list(range(communicator.size))
        )
        return np.sum(parts, axis=0)
