"""The time steps of a scan as one operator. Its images and its data have the steps along a new first axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import Shape
from .base import NormalModel, Operator, Window, hann


class _Models(NormalModel):
    def __init__(self, models: Sequence[NormalModel]) -> None:
        self.models, self.steps = models, models[0].steps

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        for model, own, made in zip(self.models, *(np.split(it, len(self.models)) for it in (x, out)), strict=True):
            model.apply(own, made)


class InSteps(Operator):
    """The shapes that it is given are those of one step."""

    def __init__(self, operators: Sequence[Operator], image_shape: Shape, data_shape: Shape) -> None:
        self.operators, self.traits = operators, operators[0].traits
        self.image_shape, self.data_shape = (len(operators), *image_shape), (len(operators), *data_shape)

    def forward(self, x: ArrayLike) -> np.ndarray:
        self.forward_into(x := np.asarray(x), out := np.empty(self.data_shape, x.dtype))
        return out

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        self.adjoint_into(y := np.asarray(y), out := np.empty(self.image_shape, y.dtype))
        return out

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        for operator, own, made in zip(self.operators, x, out.reshape(len(x), -1), strict=True):
            operator.forward_into(own, made)

    def adjoint_into(self, y: np.ndarray, out: np.ndarray) -> None:
        for operator, own, made in zip(self.operators, y, out.reshape(len(y), -1), strict=True):
            operator.adjoint_into(own, made)

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray | None:
        images = [it.filtered_backprojection(own, window) for it, own in zip(self.operators, y, strict=True)]
        return None if images[0] is None else np.array(images)

    def field_of_view(self) -> np.ndarray | None:
        return self.operators[0].field_of_view()

    def full_exposure(self) -> float | None:
        return self.operators[0].full_exposure()

    def mean_column_square(self, shape: Shape) -> float | None:
        return self.operators[0].mean_column_square(shape[1:])

    def normal_model(self, dtype: np.dtype) -> NormalModel | None:
        models = [model for operator in self.operators if (model := operator.normal_model(dtype))]
        return _Models(models) if len(models) == len(self.operators) else None
