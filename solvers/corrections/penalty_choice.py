"""The penalty `auto`, on the corrected sample. It also finds λ where the noise is shared by neighbours."""

from dataclasses import dataclass, replace
from typing import Any, Self

from ..algebra.communicator import Block, Communicator
from ..common.report import Finding, note
from ..data.arrays import data_weights
from ..native.blas import blas_threads
from ..native.threads import thread_count
from ..problem.problem import Inputs
from ..reading.case import Case, Measurements
from ..reading.picture import Picture
from ..selection.choice import Choice
from ..selection.choose import choose
from .correction import Correction
from .pictures.shared_noise import whitened

_MOST_BYTES = 1 << 30  # of a matrix that one worker tries penalties on


def _inputs(sample: Measurements, case: Case) -> Inputs:
    alone, values, shape = Communicator(), sample.values, case.solve_shape
    is_whole = values.shape == case.data.shape
    lower, upper = case.bounds(shape, slice(0, shape[0]), with_support=is_whole)
    operator = case.operator if isinstance(case, Picture) else case.share(range(shape[0]), alone).operator
    weights = None if sample.weights is None else data_weights(sample.weights, values.shape)
    values = whitened(values, case) if isinstance(case, Picture) else values
    blocks = Block.even(alone, shape if is_whole else values.shape), Block.even(alone, values.shape)
    return Inputs(operator, *blocks, values, weights, lower=lower, upper=upper, counts=case.counts)


@dataclass(frozen=True)
class PenaltyChoice(Correction):
    choice: Choice | None  # None for a matrix that is too large

    @classmethod
    def estimate(cls, sample: Measurements, case: Case) -> Self | None:
        settings, is_picture = case.settings, isinstance(case, Picture)
        shares_noise = (
            isinstance(case, Picture) and bool(case.noise_sigma) and settings.algorithm.direction == "descent"
        )
        if not (settings.chooses_penalty or shares_noise):
            return None
        if not is_picture and case.operator.memory(case.solve_shape, 1) > _MOST_BYTES:
            return cls(None)
        blas_threads(thread_count() if case.traits.uses_blas else 1)
        choice = choose(_inputs(sample, case), settings, keeps_lambda=shares_noise)
        return choice and cls(choice)

    def adjust(self, case: Case) -> Case:
        if not self.choice:
            return case
        return case.changed(settings=self.choice.applied(case.settings), start=self.choice.start)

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
