"""Richardson (1972) and Lucy (1974), as a baseline: x ← x Aᵀ(b / Ax) / Aᵀ1. It must be stopped early."""

import numpy as np

from ..problem.problem import Problem
from ..problem.result import Reason
from .state import State
from .stepper import Iteration, Stepper


class RichardsonLucy(Stepper):
    """A background that was taken off the data is put under both sides of the ratio. Weights only mask."""

    def __init__(self, problem: Problem, state: State | None) -> None:
        super().__init__(problem, state)
        images, weights, dtype = problem.images, problem.measurements.weights, problem.images.dtype
        self.known = np.ones_like(problem.data) if weights is None else (weights > 0).astype(dtype)
        self.level = dtype.type(max(problem.inputs.background, 0) / problem.units.data)
        self.counts = np.maximum(problem.data + self.level, 0) * self.known
        self.exposure = problem.adjoint(self.known)
        self.exposure = np.maximum(self.exposure, images.epsilon * images.largest(self.exposure))
        if not images.largest(self.x):
            light, seen = problem.communicator.sum([np.maximum(problem.data, 0).sum(), self.exposure.sum()])
            self.x[:] = light / seen
        self.x = np.maximum(self.x, 0)
        self.prediction = problem.forward(self.x)

    def step(self) -> Iteration | Reason:
        problem, images, before = self.problem, self.problem.images, self.x
        ratio = self.counts / np.maximum(self.prediction + self.level, images.epsilon)
        self.x = problem.clip(before * np.maximum(problem.adjoint(ratio), 0) / self.exposure)
        if not images.largest(self.x):
            return Reason.BREAKDOWN
        self.prediction = problem.forward(self.x)
        misfit = problem.measurements.norm(problem.data - self.prediction)
        return Iteration(0.0, misfit, misfit**2, images.norm(self.x - before) / (images.norm(self.x) or 1))

    @property
    def is_small(self) -> bool:
        return True

    def state(self) -> State:
        return State(self.x)

    def last_residual(self) -> np.ndarray:
        return self.problem.data - self.prediction
