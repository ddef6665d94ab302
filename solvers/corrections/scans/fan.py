"""Which way a fan scanner's stage turns, and whether its detector is flat.

Each answer gives another A, and the one with the clearly smaller ‖Ax − p‖ after a quick solve is taken. On an arc, bin
j lies at the angle jγ from the central ray, where a flat detector has it at arctan(jγ).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .trials import CLEARLY_BETTER, centred_misfit

_CURVED = 0.95  # an arc mostly distorts the image and leaves little misfit, but for a flat detector it adds some
_VISIBLE = 0.5  # bins by which an arc and a line must differ at their ends, for it to matter


def _can_tell(sample: Measurements, case: Scan) -> bool:
    """Where a wedge is missing, some image fits a wrong geometry too, and which is reached sooner is chance."""
    return sample.usable_views().sum() >= 12 and not case.traits.has_wedge


def _misfit(sample: Measurements, case: Scan) -> float:
    views, geometry = sample.usable_views(), case.geometry.plane
    centre = None if case.geometry.centre is None else geometry.centre
    return centred_misfit(sample.profiles()[views], geometry[views], centre)


@dataclass(frozen=True)
class Sense(Correction):
    """The file's word holds unless the other sense clearly fits better. Parallel rays fit both alike."""

    gain: float | None = None  # how many times smaller the misfit became, where the data overruled the file
    sign: int = -1  # of the angles
    doubt: str | None = None  # where the data cannot confirm it: "file", "usual", or "unknown" for a scanner's file
    reads_slices = True
    is_geometric, belongs_to, flags = True, "detector", ("rotation", "angles", "mirror")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        asked, stated = case.options.rotation, case.dataset.stated_sign
        if asked in ("reversed", "as-given"):
            return cls() if asked == "reversed" else None
        usual = cls(sign=stated or 1)
        if not case.geometry.distances or not case.options.automatic(asked):
            return usual if stated else None
        if _can_tell(sample, case):
            own, other = (_misfit(sample, cls(sign=sign).adjust(case)) for sign in (usual.sign, -usual.sign))
            if 0 < other < CLEARLY_BETTER * own:
                return cls(own / other, -usual.sign)
            if own < CLEARLY_BETTER * other:
                return usual if stated else None
        is_scanners = case.dataset.metadata.cone and case.options.angles is None
        return replace(usual, doubt="file" if stated else "unknown" if is_scanners else "usual")

    def adjust(self, case: Scan) -> Scan:
        return case.with_geometry(angles=self.sign * case.geometry.angles)

    def findings(self) -> list[Finding]:
        if self.gain:
            message = (
                f"The data fit {self.gain:.2g} times better with the stage turning the other way, so that was taken. "
                "If it is the detector that is reversed, the image is mirrored: give --mirror."
            )
            return [note("rotation-reversed", message, self.gain)]
        if not self.doubt:
            return []
        taken = "as the file states it" if self.doubt == "file" else "as the angles are given"
        message = (
            f"The data cannot confirm the sense of rotation, so it was taken {taken}. If the image is mirrored, give "
            f"--rotation {'reversed' if self.sign > 0 else 'as-given'}."
        )
        return [(warning if self.doubt == "unknown" else note)("rotation-unconfirmed", message)]

    def choices(self) -> dict[str, Any]:
        return {"operator.rotation": "reversed" if self.sign < 0 else "as-given"}


@dataclass(frozen=True)
class Curved(Correction):
    """The arc is resampled onto a line with as many bins, which are a little wider."""

    centre: float
    bin_angle: float
    stretch: float
    gain: float | None = None

    operators, belongs_to, flags = ("fan",), "detector", ("detector", "centre")

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        asked = case.options.detector
        if not (asked == "curved" or case.options.automatic(asked)):
            return None
        geometry = case.geometry.plane
        angle, reach = geometry.pitch * geometry.spread, max(geometry.centre, case.geometry.bins - 1 - geometry.centre)
        if reach * angle > 1.3:
            return None
        step = cls(geometry.centre, angle, float(np.tan(reach * angle) / (reach * angle)))
        if asked == "curved":
            return step
        if reach * (step.stretch - 1) < _VISIBLE or not _can_tell(sample, case):
            return None
        flat = _misfit(sample, case)
        curved = _misfit(step.apply(replace(sample), case), step.adjust(case))
        return replace(step, gain=flat / curved) if 0 < curved < _CURVED * flat else None

    def adjust(self, case: Scan) -> Scan:
        return case.with_geometry(stretch=self.stretch)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        along = (np.arange(case.geometry.bins) - self.centre) * self.stretch
        return block.resampled(self.centre + np.arctan(along * self.bin_angle) / self.bin_angle)

    def findings(self) -> list[Finding]:
        message = f"The data fit {self.gain or 1:.2g} times better with a curved detector, so it was taken as one."
        return [note("detector-curved", message, self.gain)] if self.gain else []

    def choices(self) -> dict[str, Any]:
        return {"operator.detector": "curved"}
