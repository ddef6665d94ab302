"""View angles as people give them."""

import numpy as np

from ...errors import InputError
from ...report import Report

_FULL_TURN = 2 * np.pi * 1.02
_GOLDEN = (np.pi * (np.sqrt(5) - 1) / 2, np.pi * (3 - np.sqrt(5)), np.pi * (3 - np.sqrt(5)) / 2)


def _likely_unit(angles: np.ndarray) -> str:
    steps = np.abs(np.diff(angles))
    golden = len(steps) > 2 and any(np.allclose(steps, step, rtol=0, atol=2e-4) for step in _GOLDEN)
    return "rad" if np.ptp(angles) <= _FULL_TURN or golden else "deg"


def without_repeated_ends(angles: np.ndarray) -> np.ndarray:
    """Scans log an angle for each flat and dark too: that of the first or the last view, again and again."""
    tolerance = 0.01 * np.ptp(angles) / len(angles)
    moved = [np.flatnonzero(np.abs(angles - end) > tolerance) for end in (angles[0], angles[-1])]
    return angles[moved[0][0] - 1 : moved[1][-1] + 2] if all(map(len, moved)) else angles


def in_radians(angles: np.ndarray, unit: str | None, views: int, report: Report) -> tuple[np.ndarray, str]:
    """One angle for each of `views`, and the unit that they were in. `unit` is "deg", "rad", or None to infer it."""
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
    likely, names = _likely_unit(angles), {"deg": "degrees", "rad": "radians"}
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
