"""Where each view was: the centre, the sense of rotation, the roll, the shifts, and the shape of a fan's detector.

The centre and the sense go into the geometry. The rest is undone together, so that the data are resampled only once
along each of the detector's axes. `pose_search.py` finds the values.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common.errors import InputError
from ...common.report import Finding, Trial, judged_note
from ...data.arrays import finite_array
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan

_LOBES = 3  # rows that the resampling reaches


@dataclass(frozen=True)
class Pose(Correction):
    """Places count the bins and rows as selected and binned. None leaves the centre as the geometry has it."""

    centre: float | None = None
    sign: int = 1  # of the angles
    roll: float = 0.0  # degrees by which the axis leans towards higher bins down the rows
    across: tuple[float, ...] = ()  # bins by which each view lies to the right
    along: tuple[float, ...] = ()  # rows by which it lies too low
    bin_angle: float = 0.0  # that one bin of a curved detector subtends at the source
    file_sign: int = 1  # that turns the roll into that of the file's own frames
    said: tuple[Finding, ...] = ()  # of how each value was found
    trials: tuple[Trial, ...] = ()

    reads_slices, is_geometric = True, True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self:
        """As the flags and the file give it."""
        options, dataset, views = case.options, case.dataset, len(case.geometry.angles)
        file_sign, roll = -1 if dataset.flips_rows != dataset.flips_columns else 1, options.roll
        if isinstance(roll, float) and abs(roll) > 45:
            raise InputError(f"--roll {roll:g} is nearer a horizontal axis than a vertical one. Give --axes too.")
        across = np.empty(0)
        if options.shifts is not None:
            across = finite_array(case.opener.shaped(options.shifts, (views,), "list of shifts").read(), "The shifts")
        return cls(
            centre=case.geometry.centre,
            sign={"reversed": -1, "as-given": 1}.get(options.rotation or "", dataset.stated_sign or 1),
            roll=file_sign * roll if isinstance(roll, float) else 0.0,
            across=tuple((across / dataset.bin * (-1 if dataset.flips_columns else 1)).tolist()),
            file_sign=file_sign,
        )

    @property
    def is_by_view(self) -> bool:
        return bool(self.across or self.along)

    def _stretch(self, bins: int) -> float:
        """An arc is resampled onto a line with as many bins, which are wider by this factor."""
        reach = self.bin_angle * max(self.centre or 0, bins - 1 - (self.centre or 0))
        return math.tan(reach) / reach if reach else 1.0

    def adjust(self, case: Scan) -> Scan:
        own, lean = case.geometry, math.tan(math.radians(self.roll)) * case.row_height
        if self.roll or self.along:  # which spreads the noise over rows, where a rival of TV could lead by fitting it
            case = case.with_defaults(tries_rivals=False)
        centre = own.centre if self.centre is None else self.centre
        return case.with_geometry(
            centre=centre, angles=self.sign * own.angles, lean=lean, stretch=self._stretch(own.bins)
        )

    def halo(self, case: Scan) -> int:
        if case.dataset.rows.step > 1 or not (self.roll or self.along):
            return 0
        turn, own = math.radians(self.roll), case.geometry
        rolled = own.bins * abs(math.sin(turn)) / case.row_height + own.rows / 2 * (1 - math.cos(turn))
        return math.ceil(rolled + np.abs(self.along).max(initial=0)) + _LOBES

    def columns(self, heights: np.ndarray, bins: int) -> np.ndarray | None:
        """(view, row, column): where each value lies in its row, for rows so many bins below the middle one."""
        if not (self.roll or self.across or self.bin_angle):
            return None
        turn, centre = math.radians(self.roll), (bins - 1) / 2 if self.centre is None else self.centre
        across = np.arange(bins) - centre
        if self.bin_angle:
            across = np.arctan(across * self._stretch(bins) * self.bin_angle) / self.bin_angle
        places = centre + across / math.cos(turn) + heights[:, None] * math.tan(turn)
        return places.astype(np.float32) + np.array(self.across or [0], np.float32)[:, None, None]

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        """By a shear along the rows and one along the columns. Past the end rows, the object goes on as it is there."""
        own, turn = case.geometry, math.radians(self.roll)
        heights = (np.array(block.rows) - own.middle_row) * case.row_height
        if (columns := self.columns(heights, own.bins)) is not None:
            block = block.resampled(columns)
        if len(block.rows) == 1 or not self.halo(case):
            return block
        across = np.arange(own.bins) - ((own.bins - 1) / 2 if self.centre is None else self.centre)
        rows = (heights[:, None] * math.cos(turn) - across * math.sin(turn)) / case.row_height + own.middle_row
        rows = (rows - block.rows.start).astype(np.float32) + np.array(self.along or [0], np.float32)[:, None, None]
        return block.resampled(rows / block.rows.step, axis=1)

    def findings(self) -> list[Finding]:
        tried = judged_note("pose", "Other poses were tried.", None, self.trials)
        return [*self.said, *([tried] if self.trials else [])]

    def choices(self) -> dict[str, Any]:
        found = {"operator.rotation": "reversed" if self.sign < 0 else "as-given"}
        found |= {"operator.roll": self.file_sign * self.roll} if self.roll else {}
        return found | ({"operator.detector": "curved"} if self.bin_angle else {})
