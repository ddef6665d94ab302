"""View angles as people give them."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..common.errors import InputError
from ..common.report import Report
from ..data.lazy import LazyArray
from ..data.metadata import Metadata

_FULL_TURN = 2 * np.pi * 1.02
_FEW_DEGREES = 65.0  # or ten turns in radians
_CLEARLY_CLOSER = 0.8  # the change from view to view under one unit, beside that under the other
_EVEN = 0.2  # of a step. A gap would double one.
_GOLDEN = (np.pi * (np.sqrt(5) - 1) / 2, np.pi * (3 - np.sqrt(5)), np.pi * (3 - np.sqrt(5)) / 2)


def _likely_unit(angles: np.ndarray, sinogram: Callable[[], np.ndarray], stated: str | None) -> str:
    """Where the numbers leave a doubt, another unit must make neighbouring views clearly more alike than the usual."""
    if np.ptp(angles) <= _FULL_TURN:
        return "rad"
    steps, usual = np.abs(np.diff(angles)), stated or "deg"
    golden = len(steps) > 2 and any(np.allclose(steps, step, rtol=0, atol=2e-3) for step in _GOLDEN)
    if len(angles) < 8 or not (golden or np.ptp(angles) < _FEW_DEGREES or usual == "rad"):
        return "deg"
    views = np.nan_to_num(sinogram().astype(np.float64), posinf=0, neginf=0)
    views = uniform_filter1d(views, max(1, views.shape[1] // 32), axis=1)
    changes = {
        unit: np.abs(np.diff(views[np.argsort(angles % turn, kind="stable")], axis=0)).mean()
        for unit, turn in (("deg", 360), ("rad", 2 * np.pi))
    }
    return min(changes, key=lambda unit: changes[unit] * (_CLEARLY_CLOSER if unit == usual else 1))


def without_repeated_ends(angles: np.ndarray) -> np.ndarray:
    """Scans log an angle for each flat and dark too: that of the first or the last view, again and again."""
    tolerance = 0.01 * np.ptp(angles) / len(angles)
    moved = [np.flatnonzero(np.abs(angles - end) > tolerance) for end in (angles[0], angles[-1])]
    return angles[moved[0][0] - 1 : moved[1][-1] + 2] if all(map(len, moved)) else angles


def view_counts(angles: np.ndarray, metadata: Metadata) -> set[int]:
    """The numbers of views that these angles could belong to."""
    counts = {len(angles), len(without_repeated_ends(angles)) if np.isfinite(angles).all() and len(angles) else 0}
    return counts | ({len(metadata.places)} if metadata.places and metadata.planned in counts else set())


def one_for_each(angles: np.ndarray, views: int, metadata: Metadata, report: Report) -> np.ndarray:
    """Of the views that are there. `metadata` say which those are, where some are absent."""
    absent = (metadata.planned or views) - views
    if len(angles) not in (views, views + absent) and np.isfinite(angles).all() and len(angles):
        trimmed = without_repeated_ends(angles)
        if len(trimmed) in (views, views + absent):
            count = len(angles) - len(trimmed)
            report.note("end-angles", f"Dropped {count} repeated end angles, taken to be those of flats and darks.")
            angles = trimmed
    if len(angles) not in (views, views + absent):
        raise InputError(f"There are {len(angles)} angles for {views} views. Give one for each view with --angles.")
    if not absent:
        return angles
    places, steps = np.array(metadata.places or range(views)), np.diff(angles)
    message = f"{absent} of the scan's {views + absent} views are absent"
    if metadata.is_unfinished or not metadata.places:
        message = f"The scan was never finished: only {views} of its {views + absent} views are there"
        report.warn("unfinished-scan", f"{message}, and were used.", absent)
    elif len(angles) > views:
        report.note("absent-views", f"{message}. The others keep their own angles.", absent)
    elif np.allclose(steps, steps[0], rtol=_EVEN, atol=0):
        report.warn(
            "absent-views",
            f"{message} from its numbering, yet the angles are evenly spaced over the others. If frames were lost, "
            f"give --angles for all {views + absent}, and each frame gets its own.",
            absent,
        )
    return angles[places] if len(angles) > views else angles


def in_radians(
    angles: np.ndarray, unit: str | None, data: LazyArray, report: Report, step: int | None = None
) -> tuple[np.ndarray, str]:
    """For one angle for each view, with the unit that they were in. `unit` is "deg", "rad", or None to infer it.

    So many views as a time `step` has make about one turn at most, however many all of them make.
    """
    views, row = data.shape[0], data.shape[1] // 2
    if bad := np.count_nonzero(~np.isfinite(angles)):
        raise InputError(f"{bad} of the {len(angles)} angles for {views} views are NaN or infinite. Correct them.")
    likely, names = (
        _likely_unit(angles[:step], lambda: data.read(slice(step), slice(row, row + 1))[:, 0], unit),
        {"deg": "degrees", "rad": "radians"},
    )
    span = f"{angles.min():.4g} to {angles.max():.4g}"
    if unit is None:
        report.note(
            "angle-unit", f"The angles run from {span} and were taken as {names[likely]}. --angle-unit overrides it."
        )
    elif unit != likely and views > 2:
        report.warn(
            "angle-unit-doubt",
            f"The angles are said to be in {names[unit]}, but run from {span}, which looks like {names[likely]}. "
            f"If so, give --angle-unit {likely}.",
        )
    unit = unit or likely
    return np.deg2rad(angles) if unit == "deg" else angles, unit
