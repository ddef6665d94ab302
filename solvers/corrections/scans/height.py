"""Whether a cone's volume and its beam are of one height. Nothing is changed, but the user is told."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import CONE
from ...reading.cone import ConeScan

_NOTABLE, _GRAVE = 0.03, 0.2  # shares of the volume's height


@dataclass(frozen=True)
class Height(Correction):
    slices: int
    needed: int  # for a volume about the origin that holds the axis as far as it is seen
    unseen: tuple[int, int]  # slices of the image, at its top and its bottom
    given: bool

    operators = CONE

    @classmethod
    def estimate(cls, sample: Measurements, case: ConeScan) -> Self | None:
        if not case.traits.back_projects:
            return None
        volume, slices, selected = case.geometry.volume, case.geometry.slices, case.selected
        # The axis, from well above the volume to well below it.
        places = np.arange(-8 * slices, 9 * slices, max(1, slices // 128)) + 0.5
        rows = volume[:: -(-len(volume.vectors) // 256)].on_detector(np.outer(slices / 2 - places, [0, 0, 1]))[0]
        if not len(seen := places[((rows > -0.5) & (rows < case.geometry.rows - 0.5)).any(axis=0)]):
            return None
        needed = slices + 2 * math.ceil(max(0.5 - seen[0], seen[-1] + 0.5 - slices))
        above, below = (
            int(np.clip(count, 0, len(selected))) for count in (seen[0] - selected.start, selected.stop - seen[-1])
        )
        given = case.options.slices is not None or case.options.rows is not None
        step = cls(slices, needed, (above, below), given)
        return step if step.findings() else None

    def findings(self) -> list[Finding]:
        found, lost, unseen = [], (self.needed - self.slices) / 2 / self.slices, sum(self.unseen) / self.slices
        if lost > _NOTABLE and not self.given:
            message = (
                f"The scan shows more than the {self.slices} slices about the origin. --slices {self.needed} has all."
            )
            found.append((warning if lost > _GRAVE else note)("slices-left-out", message, self.needed))
        if unseen > _NOTABLE:
            message = "The first {} and the last {} slices lie outside the beam, and hold no measurement.".format(
                *self.unseen
            )
            found.append((warning if unseen > _GRAVE else note)("slices-unseen", message, sum(self.unseen)))
        return found
