"""A CT scan's arrays, each arranged as (view, row, column) and cut to the rows and views that the job selects."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.report import Report
from ..data.dataset import Dataset
from ..data.lazy import LazyArray
from ..data.metadata import Metadata
from ..options.job import Options
from ..options.kinds import ANGLE_RANGE
from .angles import in_radians, one_for_each, view_counts
from .opener import Opener, span_of, unfinished

AXES = ("view", "row", "column")
_STEP_LETTERS = {"time": "T", "energy": "C"}


def _axis_names(text: str | None, entry: LazyArray) -> list[str]:
    rank = len(entry.shape)
    if rank not in (2, 3):
        raise InputError(
            f"{entry.label} has shape {entry.shape}. CT needs a sinogram, or a stack of three or four axes."
        )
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


def _step_axis(text: str | None, entry: LazyArray) -> tuple[int | None, str, str | None]:
    """Where the time or the energy lies, if anywhere; its letter in the result; and the names of the other axes."""
    names = re.findall(r"[a-z]+", (text or "").lower())
    if not (found := [name for name in names if name in _STEP_LETTERS]):
        return 0 if len(entry.shape) == 4 else None, "T", text
    if len(found) > 1 or len(names) != len(entry.shape):
        raise InputError(
            f"--axes {text} does not fit the data's shape {entry.shape}. Write it as time,view,row,column."
        )
    return names.index(found[0]), _STEP_LETTERS[found[0]], ",".join(name for name in names if name != found[0])


def is_scan(entry: LazyArray) -> bool:
    return entry.rank >= 2 and entry.nonzeros is None


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanDataset(Dataset):
    """The arrays begin at the top left, as seen from the source. The other fields lead back to the file."""

    file_axes: list[str]
    whole: LazyArray  # before any selection
    whole_shape: tuple[int, ...]
    views: slice  # as the file counts them
    rows: slice
    columns: slice
    bin: int
    row_bin: int
    aspect: float  # of a pixel: its height beside its width
    flips_rows: bool
    flips_columns: bool
    stated_sign: int | None  # of the angles, by the file's own word: -1 where they must be reversed
    angle_unit: str
    references: dict[str, Any]  # of the flat and the dark
    steps: int  # in time or energy, of which these arrays are one. Zero for a scan that has no such axis.
    step_letter: str
    all_steps: LazyArray

    def on_detector(self, place: float, axis: int = 2) -> float:
        """A place given in the file's columns, or for `axis` 1 its rows, in those of the arrays."""
        factor, flips = (self.bin, self.flips_columns) if axis == 2 else (self.row_bin, self.flips_rows)
        place = (place - self.columns.start * (axis == 2) - (factor - 1) / 2) / factor
        return self.shape[axis] - 1 - place if flips else place

    def in_file(self, place: float, axis: int = 2) -> float:
        factor, flips = (self.bin, self.flips_columns) if axis == 2 else (self.row_bin, self.flips_rows)
        first = self.columns.start * (axis == 2)
        if factor == 1 and not flips and not first:
            return place
        return round(first + (self.shape[axis] - 1 - place if flips else place) * factor + (factor - 1) / 2, 9)


def read_arrays(options: Options, opener: Opener) -> tuple[ScanDataset, np.ndarray]:
    """And the angles of the views, in radians."""
    found = _Reading(options, opener)
    arrays = {role: array for role in ("flat", "dark", "weights", "shifts") if (array := getattr(found, role))}
    way_back = {name: getattr(found, name) for name in ScanDataset.__annotations__}
    return ScanDataset(found.data, AXES, found.metadata, arrays, **way_back), found.angles


class _Reading:
    def __init__(self, options: Options, opener: Opener) -> None:
        self.options, self.source, self._open, report = options, opener.source, opener.open, opener.report
        stored = opener.open(options.data, is_scan, may_lack_frames=True)
        self.metadata, self.references = stored.metadata, {}
        stored = stored if stored.nonzeros is None else LazyArray.of(stored.dense())
        axes = options.axes or self.metadata.axes
        is_named = any(name in (axes or "").lower() for name in _STEP_LETTERS)
        self.all_steps = stored = stored.squeezed() if len(stored.shape) > 3 and not is_named else stored
        self.step_axis, self.step_letter, axes = _step_axis(axes, stored)
        self.steps = 0 if self.step_axis is None else stored.shape[self.step_axis]
        self.stored = self._own_step(stored)
        self.file_axes = _axis_names(axes, self.stored)
        given = self._given_angles(report)
        if not (options.axes or self.metadata.axes) and options.automatic(None):
            self._find_views(given[0], report)
        if self.metadata.is_unfinished and self.file_axes[0] != "view":
            raise unfinished(stored)
        whole = self._arranged(self.stored.forgiving() if options.mask_views else self.stored, self.file_axes)
        self.whole, self.whole_shape = whole, whole.shape
        self.views = span_of(options.views, whole.shape[0], "views")
        self.rows = span_of(options.rows, whole.shape[1], "rows")
        self.columns = span_of(options.columns, whole.shape[2], "columns")
        if self.columns.step > 1:
            raise InputError(f"--columns {options.columns} skips columns. Give A:B, and --bin for a quick look.")
        self.data = whole.select(self.views, self.rows, self.columns)
        self.data.checksum = whole.checksum if self.data is whole else None
        self.angles, self.angle_unit = self._angles(*given, whole, report)
        self._take_frame()
        self.flat, self.dark = self._frames("flat"), self._frames("dark")
        self.weights = options.weights and self._weights(options.weights)
        logged = self._beside(self.metadata.shifts)
        self.shifts = logged and self._open(logged).select(self.views)
        height, width = self.metadata.pixel_height, self.metadata.pixel_size
        self.aspect = height / width if height and width else 1.0
        self.bin = self.row_bin = options.bin or 1
        if self.bin > 1:
            self._bin()
        self._turn_upright(report)

    def _own_step(self, entry: LazyArray) -> LazyArray:
        """Of an array that has all the data's axes. Any other is shared by the steps."""
        if self.step_axis is None or len(entry.shape) != len(self.all_steps.shape):
            return entry
        is_own = entry.shape[self.step_axis] == self.steps
        return entry.part({self.step_axis: self.options.part or 0}) if is_own else entry

    def _take_frame(self) -> None:
        """Of a continuous rotation, the views of one time step."""
        length, views = self.options.frame_views, range(self.whole_shape[0])[self.views]
        if not length and self.options.frame_step:
            raise InputError("--frame-step needs --frame-views, the views of each time step. Give that too.")
        if not length:
            return
        if self.steps or length > len(views):
            cause = "the data have a time axis already" if self.steps else f"there are only {len(views)} views"
            raise InputError(f"--frame-views {length} cannot be used, since {cause}. Leave it out, or give fewer.")
        firsts = range(0, len(views) - length + 1, self.options.frame_step or length)
        own = slice(first := firsts[self.options.part or 0], first + length)
        self.steps, self.angles, self.data = len(firsts), self.angles[own], self.data.select(own)
        self.views = slice(views[own].start, views[own].stop, views.step)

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

    def _turn_upright(self, report: Report) -> None:
        """Reversing the columns also reverses the turn that the views seem to make, so the angles change sign."""
        stated = (self.metadata.flipped or []) if self.options.vectors is None else []
        self.flips_rows, self.flips_columns = "row" in stated, ("column" in stated) != bool(self.options.mirror)
        axes = (1,) * self.flips_rows + (2,) * self.flips_columns
        self.data = self.data.flipped(axes)
        self.flat, self.dark, self.weights = (
            entry and entry.flipped(axes) for entry in (self.flat, self.dark, self.weights)
        )
        self.angles = -self.angles if self.flips_columns else self.angles
        # By the file's own word, for its own angles: -1 where they must be reversed to fit its frames as stored.
        sense = self.metadata.sense if self.options.angles is None else None
        self.stated_sign = sense and (-sense if "column" in stated else sense)
        if stated:
            corner = f"{'bottom' if 'row' in stated else 'top'} {'right' if 'column' in stated else 'left'}"
            report.note("flipped", f"The file's frames begin at the {corner}, and were turned over.", stated)

    @staticmethod
    def _arranged(entry: LazyArray, names: list[str]) -> LazyArray:
        return entry.arranged(tuple(names.index(axis) if axis in names else None for axis in AXES))

    def _beside(self, name: str | None) -> Any:
        return name and self.source.beside(self.options.data, name)

    def _no_angles(self) -> InputError:
        shape, label = self.stored.shape, self.stored.label
        views = shape[self.file_axes.index("view")]
        example = f"as in --angles 0:180:{views}"
        if len(shape) == 2 and not (self.options.axes or self.metadata.axes) and shape[0] != shape[1]:
            example = f"where COUNT is {shape[0]} if the views are its rows, and {shape[1]} if they are its columns"
        return InputError(
            f"{label} (shape {shape}) does not give the angles of its views. Give --angles FILE, or FIRST:LAST:COUNT "
            f"{example} (operator.angles in a job)."
        )

    def _given_angles(self, report: Report) -> tuple[np.ndarray, str | None]:
        given, unit = self.options.angles or self._beside(self.metadata.angles), self.options.angle_unit
        if given is None:
            if (given := self.source.angles_near(self.options.data, self.stored)) is None:
                raise self._no_angles()
            report.note("file", f"Took {self.source.entry(given).label} as the angles, from its name.")
        if not isinstance(given, str | list):
            entry = self._open(self.source.angles_in(given, self.stored), lambda entry: entry.rank <= 1)
            if entry.rank > 1 and not (self.steps and entry.shape[0] == self.steps):
                raise InputError(f"The angles in {entry.label} have shape {entry.shape}. Pick one list as FILE::NAME.")
            angles, unit = entry.dense().ravel(), unit or entry.metadata.angle_unit
            unit = unit or (None if self.options.angles else self.metadata.angle_unit)
        elif isinstance(given, str) and (parts := re.match(ANGLE_RANGE, given)):
            angles = np.linspace(float(parts[1]), float(parts[2]), int(parts[3]))
        else:
            angles = np.array(given)
        angles, views = np.asarray(angles, np.float64).ravel(), self.stored.shape[self.file_axes.index("view")]
        if self.steps > 1 and len(angles) == self.steps * views:  # each step has its own
            angles = angles.reshape(self.steps, views)[self.options.part or 0]
        return angles, unit

    def _find_views(self, angles: np.ndarray, report: Report) -> None:
        """A lone sinogram may lie on its side, as scikit-image's do."""
        if len(self.stored.shape) != 2 or self.options.views is not None:
            return
        down, across = (length in view_counts(angles, self.metadata) for length in self.stored.shape)
        if across and down:  # every view has the same sum, and the columns do not
            values = np.nan_to_num(self.stored.read().astype(np.float64), posinf=0, neginf=0)
            down = values.sum(axis=1).var() <= 25 * values.sum(axis=0).var()
        if across and not down:
            self.file_axes = ["column", "view"]
            report.note("axes", "The views were taken to be the array's columns. --axes view,column overrides it.")

    def _angles(self, angles: np.ndarray, unit: str | None, whole: LazyArray, report: Report) -> tuple[np.ndarray, str]:
        views, selected, counts = whole.shape[0], self.data.shape[0], view_counts(angles, self.metadata)
        step = self.options.frame_views
        if not counts & {views, selected} and (others := counts & set(self.stored.shape)):
            order, place = [name for name in self.file_axes if name != "view"], self.stored.shape.index(others.pop())
            raise InputError(
                f"There are {len(angles)} angles for {views} views. The data have shape {self.stored.shape}, so their "
                f"axes are probably in another order: try --axes {','.join([*order[:place], 'view', *order[place:]])}."
            )
        if views not in counts and selected in counts:  # the angles are those of the selected views
            return in_radians(one_for_each(angles, selected, Metadata(), report), unit, self.data, report, step)
        metadata = self.metadata if self.file_axes[0] == "view" else Metadata()
        told = report if selected == views or not metadata.is_unfinished else Report()  # or the user has chosen views
        radians, unit = in_radians(one_for_each(angles, views, metadata, told), unit, whole, report, step)
        return radians[self.views], unit

    def _frames(self, role: str) -> LazyArray | None:
        """Flats or darks: several frames or one, in the data's order of axes."""
        if not (array := getattr(self.options, role) or self._beside(getattr(self.metadata, role))):
            return None
        entry, (_, rows, columns) = self._own_step(self._open(array, may_lack_frames=True)), self.whole_shape
        self.references[role] = array
        frame = [name for name in self.file_axes if name != "view"]
        for names in (self.file_axes, frame, ["view", *frame], AXES, ["view", "column"], ["row", "column"], ["column"]):
            if len(names) == len(entry.shape):
                arranged = self._arranged(entry, list(names))
                if arranged.shape[1:] == (rows, columns):
                    return arranged.select(slice(None), self.rows, self.columns)
        raise InputError(
            f"The {role} {entry.label} has shape {entry.shape}, but the data's frames are ({rows}, {columns}). "
            "Give frames of the same size."
        )

    def _weights(self, array: Any) -> LazyArray:
        """One for every value, before or after the selection, or for every pixel or column of the detector."""
        entry = self._own_step(self._open(array, None))
        frame = [name for name in self.file_axes if name != "view"]
        for names in (self.file_axes, frame, ["view", "column"], ["column"]):
            if len(names) == len(entry.shape):
                arranged = self._arranged(entry, list(names))
                for shape, parts in ((self.whole_shape, (self.views, self.rows, self.columns)), (self.data.shape, ())):
                    if all(length in (1, wanted) for length, wanted in zip(arranged.shape, shape, strict=True)):
                        return arranged.select(
                            *(p if n > 1 else slice(None) for p, n in zip(parts, arranged.shape, strict=False))
                        )
        raise InputError(
            f"The weights have shape {entry.shape}, but the data have {self.stored.shape}. Check the file."
        )
