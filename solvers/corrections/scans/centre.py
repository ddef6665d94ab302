"""The bin on which the rotation axis falls. `centre_search.py` measures it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.instrument import Scanner
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .centre_search import find_centre

_FRAMES = 8


@dataclass(frozen=True)
class Centre(Correction):
    value: float
    reported: float  # in the bins of the file, which differ under --bin
    how: str  # empty where the views could not tell
    other_axes: str | None = None  # the order of axes to try, where the rotation axis looks horizontal
    reads_slices = True
    is_geometric = True

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.geometry.centre is not None:
            return None
        geometry, views = case.geometry.plane, sample.usable_views()
        sinograms, fan = case.instrument.sign * sample.filled()[views], geometry.pitch * geometry.spread
        found = find_centre(sinograms, geometry.angles[views], fan, _expected(case))
        return cls(found.value, case.dataset.in_file(found.value), found.how, None if found.how else _other_axes(case))

    def adjust(self, case: Scan) -> Scan:
        return case.with_geometry(centre=self.value)

    def findings(self) -> list[Finding]:
        if self.how:
            return [
                note("centre", f"The rotation centre is at bin {self.reported:g}, found by {self.how}.", self.reported)
            ]
        unknown = (
            f"The views cannot tell where the rotation centre is, so the detector's middle, {self.reported:g}, "
            "was kept. Give --centre if it lies elsewhere."
        )
        horizontal = f"The rotation axis looks horizontal. If it is, give --axes {self.other_axes}."
        doubts = [warning("axis-horizontal", horizontal, self.other_axes)] if self.other_axes else []
        return [*doubts, warning("centre-unknown", unknown, self.reported)]


def _expected(case: Scan) -> float | None:
    """The centre of the recipe that the job follows, if that is on the same detector."""
    other = case.like and case.like.instrument
    return other.geometry.centre if isinstance(other, Scanner) and other.geometry.frame == case.geometry.frame else None


def _other_axes(case: Scan) -> str | None:
    if case.options.axes is not None or case.options.rows is not None:
        return None
    step = -(-case.data.shape[0] // _FRAMES)
    if not _axis_is_horizontal(case.data.read(slice(None, None, step))):
        return None
    swapped = {"row": "column", "column": "row"}
    return ",".join(swapped.get(name, name) for name in case.dataset.file_axes)


def _axis_is_horizontal(frames: np.ndarray) -> bool:
    """Turning about a vertical axis keeps the sum of each row the same from view to view. Is that truer of columns?"""
    if min(frames.shape[1:]) < 12 or len(frames) < 4:
        return False
    frames = np.nan_to_num(frames.astype(np.float64), posinf=0, neginf=0)
    rows, columns = (np.var(frames.mean(axis) - frames.mean((1, 2))[:, None], axis=0).mean() for axis in (2, 1))
    return bool(rows > 10 * columns)
