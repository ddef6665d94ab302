"""The corrections of 0.2.0 that others have replaced, as its results and its records of work still name them."""

from collections.abc import Mapping
from typing import Any

_NOW_THE_POSE = ("stage_shifts", "reversed", "roll", "shifts", "centre", "curved")


def _pose(stored: Mapping[str, Any]) -> dict[str, Any]:
    logged, sense, roll, shifts, centre, arc = (stored.get(name, {}) for name in _NOW_THE_POSE)
    sideways = [by for by in (logged.get("bins"), shifts.get("bins")) if by]
    return {
        "centre": centre.get("value", arc.get("centre")),
        "sign": sense.get("sign", -1) if "reversed" in stored else 1,
        "roll": roll.get("degrees", 0.0),
        "across": [sum(own) for own in zip(*sideways, strict=True)],
        "along": logged.get("rows", []),
        "bin_angle": arc.get("bin_angle", 0.0),
    }


def upgraded(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Under today's names, and in the same order."""
    renamed = {"stripes": "offsets", "wide_stripes": "offsets"} | dict.fromkeys(_NOW_THE_POSE, "pose")
    found = {renamed.get(name, name): fields for name, fields in stored.items()}
    return found | ({"pose": _pose(stored)} if stored.keys() & set(_NOW_THE_POSE) else {})


def to_fit_again(stored: Mapping[str, Any]) -> tuple[str, ...]:
    """An open beam was then taken from each view's own edges, which the level of air now sees to."""
    return ("open_beam", "air") if "open_beam" in stored and "sees_air" not in stored["open_beam"] else ()
