"""A CT scan's arrays, each arranged as (view, row, column) and cut to the rows and views that the job selects."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...solvers.errors import InputError
from ...solvers.preparation.angles import in_radians, without_repeated_ends
from ...solvers.report import Report
from ...storage.contents import Entry
from ..job.description import ANGLE_RANGE, Array, Job
from ..job.fields import as_slice

AXES = ("view", "row", "column")
Opener = Callable[[Array, Any], Entry]


def select(text: str | None, length: int, what: str) -> slice:
    span = range(length)[chosen := as_slice(text)]
    if not span or (chosen.start or 0) < -length:
        raise InputError(f"--{what} {text} selects none of the {length} {what}, which are numbered 0 to {length - 1}.")
    return slice(span.start, span.stop, span.step)


def _axis_names(text: str | None, entry: Entry) -> list[str]:
    rank = len(entry.shape)
    if rank not in (2, 3):
        raise InputError(f"{entry.label} has shape {entry.shape}. CT needs a sinogram, or a stack with three axes.")
    if text is None:
        return list(AXES) if rank == 3 else ["view", "column"]
    names = [
        "column" if name == "col" else name for name in re.findall(r"[a-z]+?(?=s?\b)", text.lower()) if name != "s"
    ]
    if rank == 2 and "row" in names:
        names.remove("row")
    if sorted(names) != sorted(AXES if rank == 3 else ("view", "column")):
        raise InputError(
            f"--axes {text} does not fit the data's shape {entry.shape}. Name each axis once, in the file's order, "
            f"as in {'row,view,column' if rank == 3 else 'column,view'}."
        )
    return names


class Scan:
    def __init__(self, job: Job, opener: Opener, report: Report) -> None:
        self.job, self._open = job, opener
        stored = opener(job.data, lambda entry: entry.rank >= 2 and entry.nonzeros is None)
        self.facts = stored.facts
        stored = stored if stored.nonzeros is None else Entry.of(stored.dense())
        self.stored = stored.squeezed() if len(stored.shape) > 3 else stored
        self.names = _axis_names(job.data.axes or self.facts.axes, self.stored)
        whole = self._arranged(self.stored, self.names)
        self.whole_shape = whole.shape
        self.views = select(job.data.views, whole.shape[0], "views")
        self.rows = select(job.data.rows, whole.shape[1], "rows")
        self.data = whole.select(self.views, self.rows)
        self.data.checksum = self.stored.checksum if self.data is whole else None
        self.angles, self.angle_unit = self._angles(report)
        self.flat, self.dark = self._frames("flat"), self._frames("dark")
        self.weights = job.data.weights and self._weights(job.data.weights)

    @staticmethod
    def _arranged(entry: Entry, names: list[str]) -> Entry:
        return entry.arranged(tuple(names.index(axis) if axis in names else None for axis in AXES))

    def _beside(self, name: str | None) -> Array | None:
        """Another array of the data's own file."""
        return Array(dataset=self.job.data.dataset, source=self.job.data.source, name=name) if name else None

    def _angles(self, report: Report) -> tuple[np.ndarray, str]:
        given, unit = self.job.operator.angles or self._beside(self.facts.angles), self.job.operator.angle_unit
        views, selected = self.whole_shape[0], self.data.shape[0]
        if given is None:
            raise InputError(
                f"{self.stored.label} does not give the angles of its {views} views (shape {self.stored.shape}). "
                f"Give --angles FILE, or FIRST:LAST:COUNT as in --angles 0:180:{views} (operator.angles in a job)."
            )
        if isinstance(given, Array):
            entry = self._open(given, lambda entry: entry.rank <= 1)
            if entry.rank > 1:
                raise InputError(f"The angles in {entry.label} have shape {entry.shape}. Pick one list as FILE::NAME.")
            angles, unit = entry.dense().ravel(), unit or entry.facts.angle_unit
            unit = unit or (None if self.job.operator.angles else self.facts.angle_unit)
        elif isinstance(given, str) and (parts := re.match(ANGLE_RANGE, given)):
            angles = np.linspace(float(parts[1]), float(parts[2]), int(parts[3]))
        else:
            angles = np.array(given)
        counts = {len(angles), len(without_repeated_ends(angles)) if np.isfinite(angles).all() and len(angles) else 0}
        if not counts & {views, selected} and (others := counts & set(self.stored.shape)):
            order, place = [name for name in self.names if name != "view"], self.stored.shape.index(others.pop())
            raise InputError(
                f"There are {len(angles)} angles for {views} views. The data have shape {self.stored.shape}, so their "
                f"axes are probably in another order: try --axes {','.join([*order[:place], 'view', *order[place:]])}."
            )
        if views not in counts and selected in counts:  # the angles are those of the selected views
            return in_radians(angles, unit, selected, report)
        radians, unit = in_radians(angles, unit, views, report)
        return radians[self.views], unit

    def _frames(self, role: str) -> Entry | None:
        """Flats or darks: several frames or one, in the data's order of axes."""
        if not (array := getattr(self.job.data, role) or self._beside(getattr(self.facts, role))):
            return None
        entry, (_, rows, columns) = self._open(array, None), self.whole_shape
        frame = [name for name in self.names if name != "view"]
        for names in (self.names, frame, ["view", *frame], AXES, ["view", "column"], ["row", "column"], ["column"]):
            if len(names) == len(entry.shape):
                arranged = self._arranged(entry, list(names))
                if arranged.shape[1:] == (rows, columns):
                    return arranged.select(slice(None), self.rows)
        raise InputError(
            f"The {role} {entry.label} has shape {entry.shape}, but the data's frames are ({rows}, {columns}). "
            "Give frames of the same size."
        )

    def _weights(self, array: Array) -> Entry:
        """One for every value, before or after the selection, or for every pixel or column of the detector."""
        entry = self._open(array, None)
        frame = [name for name in self.names if name != "view"]
        for names in (self.names, frame, ["view", "column"], ["column"]):
            if len(names) == len(entry.shape):
                arranged = self._arranged(entry, list(names))
                for shape, parts in ((self.whole_shape, (self.views, self.rows)), (self.data.shape, ())):
                    if all(length in (1, wanted) for length, wanted in zip(arranged.shape, shape, strict=True)):
                        return arranged.select(
                            *(p if n > 1 else slice(None) for p, n in zip(parts, arranged.shape, strict=False))
                        )
        raise InputError(
            f"The weights have shape {entry.shape}, but the data have {self.stored.shape}. Check the file."
        )
