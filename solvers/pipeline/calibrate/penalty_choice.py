"""The penalty `auto`, on the corrected sample. It also finds λ where the noise is shared by neighbours."""

from dataclasses import dataclass, replace
from typing import Any, Self

from ...algebra.communicator import Block, Communicator
from ...arrays import data_weights
from ...choosing.choice import Choice
from ...choosing.choose import choose
from ...native.blas import blas_threads
from ...native.threads import thread_count
from ...problem.problem import Inputs
from ...report import Finding, note
from ..read.model import Measurements, Model
from ..read.picture import Picture
from .pictures.shared_noise import whitened
from .step import Step

_MOST_BYTES = 1 << 30  # of a matrix that one worker tries penalties on


def _inputs(sample: Measurements, model: Model) -> Inputs:
    alone, values, shape = Communicator(), sample.values, model.solve_shape
    is_whole = values.shape == model.data.shape
    lower, upper = model.bounds(shape, slice(0, shape[0]), with_support=is_whole)
    operator = model.operator if isinstance(model, Picture) else model.share(range(shape[0]), alone).operator
    weights = None if sample.weights is None else data_weights(sample.weights, values.shape)
    values = whitened(values, model) if isinstance(model, Picture) else values
    blocks = Block.even(alone, shape if is_whole else values.shape), Block.even(alone, values.shape)
    return Inputs(operator, *blocks, values, weights, lower=lower, upper=upper, counts=model.counts)


@dataclass(frozen=True)
class PenaltyChoice(Step):
    choice: Choice | None  # None for a matrix that is too large

    @classmethod
    def estimate(cls, sample: Measurements, model: Model) -> Self | None:
        settings, is_picture = model.settings, isinstance(model, Picture)
        shares_noise = isinstance(model, Picture) and bool(model.noise_sigma) and settings.recipe.direction == "descent"
        if not (settings.chooses_penalty or shares_noise):
            return None
        if not is_picture and model.operator.memory(model.solve_shape, 1) > _MOST_BYTES:
            return cls(None)
        blas_threads(thread_count() if model.traits.uses_blas else 1)
        choice = choose(_inputs(sample, model), settings, keeps_lambda=shares_noise)
        return choice and cls(choice)

    def adjust(self, model: Model) -> Model:
        if not self.choice:
            return model
        return model.changed(settings=self.choice.applied(model.settings), start=self.choice.start)

    def findings(self) -> list[Finding]:
        if self.choice:
            return self.choice.findings()
        return [
            note(
                "penalty",
                "The matrix is too large to try several penalties on, so l1 was taken. --penalty sets it.",
                "l1",
            )
        ]

    def summary(self) -> dict[str, Any]:
        return {"chosen": self.choice.summary()} if self.choice else {}

    def brief(self) -> Self:
        return replace(self, choice=self.choice and replace(self.choice, start=None))
