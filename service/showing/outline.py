"""What the viewer must know of a result before it asks for planes."""

import math
from typing import Any

import numpy as np

from ...storage import planes
from ...storage.pictures import display_range
from ...storage.results import StoredResult

_UNITS = {"meter": "m", "centimeter": "cm", "millimeter": "mm", "micrometer": "µm", "nanometer": "nm", "angstrom": "Å"}
_TRIED = 32  # slices
_TITLES = {"t": "Frame", "c": "Channel", "s": "Colour", "p": "Plane"}


def operator_of(result: StoredResult) -> str | None:
    """None for an image that no job made."""
    return result.record.get("job", {}).get("operator", {}).get("type")


def before_title(result: StoredResult) -> str:
    return "Blurred input" if operator_of(result) == "blur" else "Back-projection"


def part_count(result: StoredResult) -> int:
    return math.prod(planes.parts_of(result.grid).values())


def _is_in_colour(result: StoredResult) -> bool:
    return result.grid.letters.endswith("S") and result.grid.shape[-1] == 3


def _window(result: StoredResult, part: int) -> tuple[float, float]:
    """That of the middle slice, or of the nearest that shows something. The three colours share one."""
    space = planes.space_of(result.grid)
    parts = range(first := part // 3 * 3, first + 3) if _is_in_colour(result) else [part]
    step, depth, low = max(space["y"] * space["x"] >> 20, 1).bit_length() // 2, space["z"], 0.0
    for index in sorted({depth // 2, *range(0, depth, -(-depth // _TRIED))}, key=lambda at: abs(at - depth // 2)):
        cuts = (planes.Cut(index=index, part=own, step=2**step) for own in parts)
        low, high = display_range(np.stack([planes.read_plane(result, cut).values for cut in cuts]))
        if high > low:
            return low, high
    return low, low + 1


def outline(result: StoredResult, part: int = 0) -> dict[str, Any]:
    grid, space, kept = result.grid, planes.space_of(result.grid), planes.slices_before(result, part)
    titles = _TITLES | ({grid.dimensions[-1]: _TITLES["s"]} if _is_in_colour(result) else {})
    return {
        "lengths": space,
        "spacing": {name: grid.spacing_of(name.upper() if name.upper() in grid.letters else "X") for name in space},
        "unit": _UNITS.get(grid.unit or ""),
        "parts": [
            {"title": titles[name], "length": length, "names": grid.channels if name == "c" else None}
            for name, length in planes.parts_of(grid).items()
        ],
        "window": _window(result, part),
        "is_complex": result.image.dtype.kind == "c",
        "before": {"title": before_title(result), "first": kept.start, "last": kept[-1]} if kept else None,
        "coordinates": grid.coordinates,
        "titles": grid.titles,
    }
