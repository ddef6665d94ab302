"""Filtered back-projection, as a method of one step."""

import numpy as np

from ..data.arrays import with_gaps
from ..operators.base import Window, hann
from ..problem.problem import Problem
from .stepper import Iteration, Stepper


def back_projection(problem: Problem, weights: np.ndarray | None, window: Window = hann) -> np.ndarray | None:
    """From the data whose weight is not zero. None for an operator that has no such inverse."""
    data = with_gaps(problem.data, weights).reshape(problem.measurements.block.shape)
    if (image := problem.operator.filtered_backprojection(data, window)) is None:
        return None
    problem.work.adjoint_products += 1
    return problem.images.flat(image)


def first_image(problem: Problem, weights: np.ndarray | None, window: Window = hann) -> np.ndarray | None:
    """The back-projection within the field of view.

    Of a wider object it is ρm + FBP(b − ρAm), for the mask m, with the density ρ that gives FBP a mean of zero.
    """
    image, seen = back_projection(problem, weights, window), problem.operator.field_of_view()
    if image is None or seen is None:
        return image
    layers = image.reshape(-1, *seen.shape)
    layers *= seen
    if (disc := problem.inputs.surround) is not None:
        views = problem.forward(problem.images.flat(np.broadcast_to(disc, layers.shape)))
        views = with_gaps(views, weights).reshape(problem.measurements.block.shape)
        own = np.asarray(problem.operator.filtered_backprojection(views, window)).reshape(layers.shape) * seen
        sums = np.array([values.sum(axis=(1, 2), dtype=np.float64) for values in (layers, own)])
        total, unit = problem.communicator.sum(sums) if len(problem.images.block.shape) == 2 else sums
        layers += np.divide(total, unit, out=np.zeros_like(unit), where=unit > 0)[:, None, None] * (disc - own)
    return image


class BackProjection(Stepper):
    residual: np.ndarray | None = None

    def step(self) -> Iteration:
        problem = self.problem
        image = back_projection(problem, problem.measurements.weights, self.settings.window)
        assert image is not None
        self.x = problem.clip(image)
        self.residual = problem.residual(self.x)
        misfit = problem.measurements.norm(self.residual)
        return Iteration(0.0, misfit, misfit**2, 1.0)

    def last_residual(self) -> np.ndarray | None:
        return self.residual
