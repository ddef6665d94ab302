"""The calibration: what every step found. With it, any block can be corrected alone and fits the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.report import Finding
from ..common.serialising import from_json, to_json
from ..reading.case import Case, Measurements
from .correction import Correction
from .table import steps_for


@dataclass(frozen=True)
class Calibration:
    steps: Mapping[str, Correction] = field(default_factory=dict)  # in order

    def adjust(self, case: Case) -> Case:
        for step in self.steps.values():
            case = step.adjust(case)
        return case

    def apply(self, block: Measurements, case: Case) -> Measurements:
        for step in self.steps.values():
            block = step.apply(block, case)
        return block

    def halo(self, case: Case) -> int:
        return sum(step.halo(case) for step in self.steps.values())

    def findings(self) -> list[Finding]:
        return [finding for step in self.steps.values() for finding in step.findings()]

    def choices(self) -> dict[str, Any]:
        return {path: value for step in self.steps.values() for path, value in step.choices().items()}

    def summary(self) -> dict[str, Any]:
        return {key: value for step in self.steps.values() for key, value in step.summary().items()}

    def stored(self, *, brief: bool = False) -> dict[str, Any]:
        return to_json({name: step.brief() if brief else step for name, step in self.steps.items()})

    @classmethod
    def restored(cls, stored: dict[str, Any], case: Case) -> "Calibration":
        return cls({name: from_json(step, stored[name]) for name, step in steps_for(case).items() if name in stored})


def calibrate(case: Case) -> Calibration:
    """Each step sees the sample and the case as the steps before it left them."""
    steps = steps_for(case)
    samples, found = list(filter(None, (case.sample(), case.plane_sample()))), {}

    def corrected(rows: slice) -> Measurements:
        return Calibration(found).apply(case.read(rows, "float32"), case)

    for name, kind in steps.items():
        sample = kind.own_sample(case, corrected) or samples[-1 if kind.reads_slices else 0]
        if step := kind.estimate(sample, case):
            found[name], case = step, step.adjust(case)
            samples = [step.apply(sample, case) for sample in samples]
    return Calibration(found)
