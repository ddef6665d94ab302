"""Solving one piece of a job on a worker: all of it, a rank's block, or a slab."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...solvers import driver
from ...solvers.algebra.communicator import Communicator
from ...solvers.native.blas import blas_threads
from ...solvers.problem import Inputs
from ...solvers.report import Report
from ...solvers.result import Reason, Result
from ...solvers.rules.holdout import capped_mean, held_out
from ...solvers.settings import Settings
from ...storage import results, zarr_layout
from ..cluster.worker_state import TaskContext
from ..models.model import Calibration, Model
from .monitor import TaskMonitor
from .sharing import part_of
from .submission import Submission


@dataclass
class Outcome:
    """What is known of a solve once its image is in the store."""

    reason: str
    lam: float
    tau: float | None
    residual_norm: float
    noise_norm: float | None
    seconds: float
    forward_products: int
    adjoint_products: int
    history: dict[str, Any]
    report: Report
    held_out: tuple[float, float] | None = None  # the squared misfit of held-out data, and their squared size
    extras: dict[str, Any] = field(default_factory=dict)  # for the summary


def scaled_noise(settings: Settings, share: float) -> Settings:
    """For a solve that sees this share of the data."""
    return replace(settings, noise_norm=settings.noise_norm and settings.noise_norm * math.sqrt(share))


class Piece:
    def __init__(
        self,
        task: TaskContext,
        submission: Submission,
        model: Model,
        survey: Calibration,
        communicator: Communicator,
        layers: range,
    ) -> None:
        self.task, self.model, self.survey, self.communicator, self.layers = task, model, survey, communicator, layers
        part, self.report = part_of(submission, model, survey, communicator, layers)
        self.inputs = model.inputs(survey, part, layers)

    def _run(self, inputs: Inputs, settings: Settings, folder: str | None, total: int | None) -> Result:
        monitor = TaskMonitor(self.task, inputs, self.model.job.execution, folder, total)
        if total and self.model.earlier:
            monitor.continues(self.model.earlier.history())
        # Not undone afterwards: solves on other threads share the setting.
        blas_threads(self.task.threads if inputs.operator.kind == "matrix" else 1)
        return driver.run(inputs, settings, monitor, monitor.resume())

    def solve(self, settings: Settings, folder: str | None, *, reporting: bool = True) -> tuple[np.ndarray, Outcome]:
        result = self._run(self.inputs, settings, folder, settings.iterations if reporting else None)
        return result.x, Outcome(
            str(result.reason),
            result.lam,
            result.tau,
            result.residual_norm,
            result.noise_norm,
            result.seconds,
            result.forward_products,
            result.adjoint_products,
            dict(result.history),
            replace(self.report, warnings=list(result.warnings), notes=list(result.notes)),
        )

    def weighted_data(self) -> tuple[np.ndarray, np.ndarray]:
        """The data with zeros where they are masked, and the weights with zeros there too."""
        data = self.inputs.data.reshape(self.inputs.data_block.shape)
        weights = np.isfinite(data) * np.float32(1)
        weights *= 1 if self.inputs.weights is None else self.inputs.weights.reshape(data.shape)
        return np.where(weights > 0, data, 0), weights

    def score(self, settings: Settings, outcome: Outcome) -> None:
        """If the job asks for it, solve again without some of the data, and see how well those are predicted."""
        if not (share := self.model.job.holdout) or outcome.reason == Reason.CANCELLED:
            return
        inputs, (data, weights) = self.inputs, self.weighted_data()
        held = held_out(inputs.data_block, inputs.operator.kind, share, 0).reshape(data.shape) & (weights > 0)
        if settings.recipe.direction == "descent" or settings.rule == "fixed":
            settings = replace(settings, rule="fixed", lam=outcome.lam * (1 - share))
        fewer = replace(inputs, weights=weights * ~held, start=None)
        result = self._run(fewer, scaled_noise(settings, 1 - share), None, None)
        misses = (inputs.operator.forward(result.x).reshape(data.shape) - data)[held].astype(np.float64)
        count, size = self.communicator.sum([len(misses), np.sum(weights[held] * data[held].astype(np.float64) ** 2)])
        if count and result.reason != Reason.CANCELLED:
            outcome.held_out = (
                count * capped_mean(weights[held] * misses**2, int(count), self.communicator),
                float(size),
            )

    def write(self, location: str, x: np.ndarray) -> None:
        """This rank's block of the whole image."""
        block = self.inputs.image_block
        if self.survey.margin:
            zarr_layout.write_block(results.image_for_writing(location, uncropped=True), block, x)
        zarr_layout.write_block(results.image_for_writing(location), *self.model.publish(self.survey, block, x))
