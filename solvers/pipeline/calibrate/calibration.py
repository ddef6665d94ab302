"""The calibration: what every step found. With it, any block can be corrected alone and fits the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...report import Finding
from ...serialising import from_json, to_json
from ..read.model import Measurements, Model
from .step import Step
from .table import steps_for


@dataclass(frozen=True)
class Calibration:
    steps: Mapping[str, Step] = field(default_factory=dict)  # in order

    def adjust(self, model: Model) -> Model:
        for step in self.steps.values():
            model = step.adjust(model)
        return model

    def apply(self, block: Measurements, model: Model) -> Measurements:
        for step in self.steps.values():
            block = step.apply(block, model)
        return block

    def halo(self, model: Model) -> int:
        return sum(step.halo(model) for step in self.steps.values())

    def findings(self) -> list[Finding]:
        return [finding for step in self.steps.values() for finding in step.findings()]

    def choices(self) -> dict[str, Any]:
        return {path: value for step in self.steps.values() for path, value in step.choices().items()}

    def summary(self) -> dict[str, Any]:
        return {key: value for step in self.steps.values() for key, value in step.summary().items()}

    def stored(self, *, brief: bool = False) -> dict[str, Any]:
        return to_json({name: step.brief() if brief else step for name, step in self.steps.items()})

    @classmethod
    def restored(cls, stored: dict[str, Any], model: Model) -> "Calibration":
        return cls({name: from_json(step, stored[name]) for name, step in steps_for(model).items() if name in stored})


def calibrate(model: Model) -> Calibration:
    """Each step sees the sample and the model as the steps before it left them."""
    steps = steps_for(model)
    samples, found = list(filter(None, (model.sample(), model.plane_sample()))), {}

    def corrected(rows: slice) -> Measurements:
        return Calibration(found).apply(model.read(rows, "float32"), model)

    for name, kind in steps.items():
        sample = kind.own_sample(model, corrected) or samples[-1 if kind.reads_slices else 0]
        if step := kind.estimate(sample, model):
            found[name], model = step, step.adjust(model)
            samples = [step.apply(sample, model) for sample in samples]
    return Calibration(found)
