"""Filtered back-projection, as a method of one step."""

import numpy as np

from ..data.arrays import with_gaps
from ..problem.problem import Problem
from .stepper import Iteration, Stepper


def back_projection(problem: Problem, weights: np.ndarray | None) -> np.ndarray | None:
    """From the data whose weight is not zero. None for an operator that has no such inverse."""
    data = with_gaps(problem.data, weights)
    if (image := problem.operator.filtered_backprojection(data.reshape(problem.measurements.block.shape))) is None:
        return None
    problem.work.adjoint_products += 1
    return problem.images.flat(image)


class BackProjection(Stepper):
    def step(self) -> Iteration:
        problem = self.problem
        image = back_projection(problem, problem.measurements.weights)
        assert image is not None
        self.x = problem.clip(image)
        misfit = problem.measurements.norm(problem.residual(self.x))
        return Iteration(0.0, misfit, misfit**2, 1.0)
