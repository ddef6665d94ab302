"""`ir-fbp` under the learned prior D: x = D(x + FBP(b − Ax)), a few times. stages/tiles does the same by tiles."""

from typing import Any, cast

import numpy as np

from ..algebra.statistics import fill_lines
from ..data.arrays import with_gaps
from ..operators.projection.ramp import Ramp
from ..penalties.learned.network import HALO
from ..penalties.learned.noise import noise_sizes
from ..problem.problem import Problem
from .backprojection import back_projection, first_image
from .descent import WarmStart
from .stepper import Iteration, Stepper


class Refinement(Stepper):
    """Another solve's image only fills the gaps in the data, so that a trial is no better than the real solve."""

    def __init__(self, problem: Problem, state: Any) -> None:
        super().__init__(problem, None)
        self.ramp, self.passes = cast(Ramp, problem.operator.ramp), 0
        self.residual: np.ndarray | None = None
        self.filling = state.prediction if isinstance(state, WarmStart) else None
        self.projected = problem.forward(self.x) if problem.images.largest(self.x) else None

    @property
    def prediction(self) -> np.ndarray:
        assert self.projected is not None
        return self.ramp.sharpened(self.projected.reshape(self.problem.measurements.block.shape)).ravel()

    def _first_target(self) -> tuple[np.ndarray, np.ndarray]:
        """And its twin."""
        problem, space = self.problem, self.problem.measurements
        if self.filling is None:
            data = fill_lines(with_gaps(problem.data, space.weights).reshape(space.block.shape))
        else:
            data = problem.data if space.weights is None else np.where(space.weights > 0, problem.data, self.filling)
        self.filling, seen = None, problem.operator.field_of_view()
        target = cast(np.ndarray, first_image(problem.with_data(data.ravel()), None, self.ramp.window_for_means))
        twin = self._back_projected(data, is_twin=True)
        return target, twin if seen is None else np.multiply(twin, seen, out=twin)

    def _later_target(self) -> tuple[np.ndarray, np.ndarray]:
        misfit, weights = self.problem.data - self.prediction, self.problem.measurements.weights
        if weights is not None:
            misfit *= weights > 0
        return self.x + self._back_projected(misfit).ravel(), self._back_projected(misfit, is_twin=True)

    def _back_projected(self, values: np.ndarray, is_twin: bool = False) -> np.ndarray:
        problem, block = self.problem, self.problem.measurements.block
        values = values.reshape(block.shape)
        if is_twin:
            signs = self.ramp.signs[block.index[0]]
            values = values * signs.reshape(-1, *[1] * (values.ndim - 1))
        image = back_projection(problem.with_data(values.ravel()), None, self.ramp.window_for_means)
        return np.reshape(cast(np.ndarray, image), problem.images.block.shape)

    def _refined(self, target: np.ndarray, twin: np.ndarray) -> np.ndarray:
        """Each rank of a single slice denoises all of it."""
        block, settings = self.problem.images.block, self.settings
        is_volume = len(block.shape) == 3

        def held(values: np.ndarray) -> np.ndarray:
            return block.with_halo(values, HALO[0], HALO[0])[0] if is_volume else block.whole(values)[None]

        previous = held(self.x) if self.passes else None
        self.passes += 1
        x = settings.denoiser(held(target), noise_sizes(held(twin)), previous, self.passes)
        return np.ravel(x[min(block.start, HALO[0]) :][: block.shape[0]] if is_volume else x[0][block.index])

    def step(self) -> Iteration:
        problem, before = self.problem, self.x
        is_first = self.projected is None
        x = self._refined(*(self._first_target() if is_first else self._later_target()))
        self.x = np.clip(x, problem.lower, problem.upper, out=x) if problem.bounded else x
        self.projected = problem.forward(self.x)
        self.residual = problem.data - self.projected
        misfit = problem.measurements.norm(self.residual)
        change = 1.0 if is_first else problem.images.norm(self.x - before) / (problem.images.norm(self.x) or 1)
        left = self.ramp.learned_passes(problem.images.block.whole_shape) - self.passes
        return Iteration(0.0, misfit, misfit**2, change, left=left)

    def last_residual(self) -> np.ndarray | None:
        return self.residual
