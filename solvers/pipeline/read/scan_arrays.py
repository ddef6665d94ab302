"""A CT scan's arrays, each arranged as (view, row, column) and cut to the rows and views that the job selects."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...entries import Entry
from ...errors import InputError
from ...options.job import Options
from ...options.kinds import ANGLE_RANGE
from ...report import Report
from .angles import in_radians, without_repeated_ends
from .model import select
from .source import Source

AXES = ("view", "row", "column")
Opener = Callable[[Any, Any], Entry]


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


def _counts(angles: np.ndarray) -> set[int]:
    """The numbers of views that these angles could belong to."""
    return {len(angles), len(without_repeated_ends(angles)) if np.isfinite(angles).all() and len(angles) else 0}


class ScanArrays:
    def __init__(self, options: Options, source: Source, opener: Opener, report: Report) -> None:
        self.options, self.source, self._open = options, source, opener
        stored = opener(options.data, lambda entry: entry.rank >= 2 and entry.nonzeros is None)
        self.facts = stored.facts
        stored = stored if stored.nonzeros is None else Entry.of(stored.dense())
        self.stored = stored.squeezed() if len(stored.shape) > 3 else stored
        self.names = _axis_names(options.axes or self.facts.axes, self.stored)
        given = self._given_angles()
        if not (options.axes or self.facts.axes) and options.automatic(None):
            self._find_views(given[0], report)
        whole = self._arranged(self.stored, self.names)
        self.whole_shape = whole.shape
        self.views = select(options.views, whole.shape[0], "views")
        self.rows = select(options.rows, whole.shape[1], "rows")
        self.data = whole.select(self.views, self.rows)
        self.data.checksum = self.stored.checksum if self.data is whole else None
        self.angles, self.angle_unit = self._angles(*given, whole, report)
        self.flat, self.dark = self._frames("flat"), self._frames("dark")
        self.weights = options.weights and self._weights(options.weights)
        height, width = self.facts.pixel_height, self.facts.pixel_size
        self.aspect = height / width if height and width else 1.0  # of a pixel: its height beside its width
        self.bin = self.row_bin = options.bin or 1
        if self.bin > 1:
            self._bin()

    def _bin(self) -> None:
        _, rows, columns = self.data.shape
        if self.bin > columns // 2:
            raise InputError(f"--bin {self.bin} leaves too little of a detector of {columns} columns. Give less.")
        self.row_bin = min(self.bin, rows)
        factors = 1, self.row_bin, self.bin
        self.data = self.data.binned(factors)
        self.flat, self.dark = (frames and frames.binned(factors) for frames in (self.flat, self.dark))
        # The variances of the pixels add, and one that is masked masks their mean.
        self.weights = self.weights and self.weights.binned(factors, harmonic=True)

    @staticmethod
    def _arranged(entry: Entry, names: list[str]) -> Entry:
        return entry.arranged(tuple(names.index(axis) if axis in names else None for axis in AXES))

    def _beside(self, name: str | None) -> Any:
        return name and self.source.beside(self.options.data, name)

    def _given_angles(self) -> tuple[np.ndarray, str | None]:
        given, unit = self.options.angles or self._beside(self.facts.angles), self.options.angle_unit
        if given is None:
            views = self.stored.shape[self.names.index("view")]
            raise InputError(
                f"{self.stored.label} does not give the angles of its {views} views (shape {self.stored.shape}). "
                f"Give --angles FILE, or FIRST:LAST:COUNT as in --angles 0:180:{views} (operator.angles in a job)."
            )
        if not isinstance(given, str | list):
            entry = self._open(given, lambda entry: entry.rank <= 1)
            if entry.rank > 1:
                raise InputError(f"The angles in {entry.label} have shape {entry.shape}. Pick one list as FILE::NAME.")
            angles, unit = entry.dense().ravel(), unit or entry.facts.angle_unit
            unit = unit or (None if self.options.angles else self.facts.angle_unit)
        elif isinstance(given, str) and (parts := re.match(ANGLE_RANGE, given)):
            angles = np.linspace(float(parts[1]), float(parts[2]), int(parts[3]))
        else:
            angles = np.array(given)
        return angles, unit

    def _find_views(self, angles: np.ndarray, report: Report) -> None:
        """A lone sinogram may lie on its side, as scikit-image's do."""
        if len(self.stored.shape) != 2 or self.options.views is not None:
            return
        down, across = (length in _counts(angles) for length in self.stored.shape)
        if across and down:  # every view has the same sum, and the columns do not
            values = np.nan_to_num(self.stored.read().astype(np.float64), posinf=0, neginf=0)
            down = values.sum(axis=1).var() <= 25 * values.sum(axis=0).var()
        if across and not down:
            self.names = ["column", "view"]
            report.note("axes", "The views were taken to be the array's columns. --axes view,column overrides it.")

    def _angles(self, angles: np.ndarray, unit: str | None, whole: Entry, report: Report) -> tuple[np.ndarray, str]:
        views, selected, counts = whole.shape[0], self.data.shape[0], _counts(angles)
        if not counts & {views, selected} and (others := counts & set(self.stored.shape)):
            order, place = [name for name in self.names if name != "view"], self.stored.shape.index(others.pop())
            raise InputError(
                f"There are {len(angles)} angles for {views} views. The data have shape {self.stored.shape}, so their "
                f"axes are probably in another order: try --axes {','.join([*order[:place], 'view', *order[place:]])}."
            )
        if views not in counts and selected in counts:  # the angles are those of the selected views
            return in_radians(angles, unit, self.data, report)
        radians, unit = in_radians(angles, unit, whole, report)
        return radians[self.views], unit

    def shifts(self) -> np.ndarray | None:
        """(view, [row, column]), as the scanner logged them."""
        if not (array := self._beside(self.facts.shifts)):
            return None
        return np.nan_to_num(self._open(array, None).read()[self.views].astype(np.float64), posinf=0, neginf=0)

    def _frames(self, role: str) -> Entry | None:
        """Flats or darks: several frames or one, in the data's order of axes."""
        if not (array := getattr(self.options, role) or self._beside(getattr(self.facts, role))):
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

    def _weights(self, array: Any) -> Entry:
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
