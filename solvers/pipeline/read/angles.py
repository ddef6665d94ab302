"""View angles as people give them."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...entries import Entry
from ...errors import InputError
from ...report import Report

_FULL_TURN = 2 * np.pi * 1.02
_FEW_DEGREES = 65.0  # or ten turns in radians
_GOLDEN = (np.pi * (np.sqrt(5) - 1) / 2, np.pi * (3 - np.sqrt(5)), np.pi * (3 - np.sqrt(5)) / 2)


def _likely_unit(angles: np.ndarray, sinogram: Callable[[], np.ndarray]) -> str:
    """Where the numbers alone leave a doubt, it is the unit under which neighbouring views are the more alike."""
    if np.ptp(angles) <= _FULL_TURN:
        return "rad"
    steps = np.abs(np.diff(angles))
    golden = len(steps) > 2 and any(np.allclose(steps, step, rtol=0, atol=2e-3) for step in _GOLDEN)
    if len(angles) < 8 or not (golden or np.ptp(angles) < _FEW_DEGREES):
        return "deg"
    views = np.nan_to_num(sinogram().astype(np.float64), posinf=0, neginf=0)
    views = uniform_filter1d(views, max(1, views.shape[1] // 32), axis=1)
    as_degrees, as_radians = (
        np.abs(np.diff(views[np.argsort(angles % turn, kind="stable")], axis=0)).mean() for turn in (360, 2 * np.pi)
    )
    return "rad" if as_radians < 0.8 * as_degrees else "deg"


def without_repeated_ends(angles: np.ndarray) -> np.ndarray:
    """Scans log an angle for each flat and dark too: that of the first or the last view, again and again."""
    tolerance = 0.01 * np.ptp(angles) / len(angles)
    moved = [np.flatnonzero(np.abs(angles - end) > tolerance) for end in (angles[0], angles[-1])]
    return angles[moved[0][0] - 1 : moved[1][-1] + 2] if all(map(len, moved)) else angles


def in_radians(angles: np.ndarray, unit: str | None, data: Entry, report: Report) -> tuple[np.ndarray, str]:
    """One angle for each view, and the unit that they were in. `unit` is "deg", "rad", or None to infer it."""
    views, row = data.shape[0], data.shape[1] // 2
    angles = np.asarray(angles, np.float64).ravel()
    if bad := np.count_nonzero(~np.isfinite(angles)):
        raise InputError(f"{bad} of the {len(angles)} angles for {views} views are NaN or infinite. Correct them.")
    if len(angles) > views == len(trimmed := without_repeated_ends(angles)):
        report.note(
            "end-angles", f"Dropped {len(angles) - views} repeated end angles, taken to be those of flats and darks."
        )
        angles = trimmed
    if len(angles) != views:
        raise InputError(f"There are {len(angles)} angles for {views} views. Give one for each view with --angles.")
    likely, names = (
        _likely_unit(angles, lambda: data.read(slice(None), slice(row, row + 1))[:, 0]),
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
