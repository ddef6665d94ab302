"""What the viewer must know of a result before it asks for planes."""

import math
from typing import Any

from ...storage import planes
from ...storage.pictures import display_range
from ...storage.results import StoredResult

_UNITS = {"meter": "m", "centimeter": "cm", "millimeter": "mm", "micrometer": "µm", "nanometer": "nm", "angstrom": "Å"}
_TITLES = {"t": "Frame", "c": "Channel", "s": "Colour", "p": "Plane"}


def operator_of(result: StoredResult) -> str | None:
    """None for an image that no job made."""
    return result.record.get("job", {}).get("operator", {}).get("type")


def before_title(result: StoredResult) -> str:
    return "Blurred input" if operator_of(result) == "blur" else "Back-projection"


def part_count(result: StoredResult) -> int:
    return math.prod(planes.parts_of(result.grid).values())


def outline(result: StoredResult, part: int = 0) -> dict[str, Any]:
    grid, space, kept = result.grid, planes.space_of(result.grid), planes.slices_before(result, part)
    step = max(space["y"] * space["x"] >> 20, 1).bit_length() // 2
    middle = planes.read_plane(result, planes.Cut(part=part, step=2**step)).values
    return {
        "lengths": space,
        "spacing": {name: grid.spacing_of(name.upper() if name.upper() in grid.letters else "X") for name in space},
        "unit": _UNITS.get(grid.unit or ""),
        "parts": [
            {"title": _TITLES[name], "length": length, "names": grid.channels if name == "c" else None}
            for name, length in planes.parts_of(grid).items()
        ],
        "window": display_range(middle),
        "before": {"title": before_title(result), "first": kept.start, "last": kept[-1]} if kept else None,
        "coordinates": grid.coordinates,
        "titles": grid.titles,
    }
