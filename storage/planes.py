"""Reading any plane of a result, at the coarsest level that still shows all that is asked for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..solvers.algebra.resampling import shrunk
from ..solvers.common.errors import InputError
from ..solvers.data.grid import Grid
from . import comparisons as comparisons
from .results import StoredResult

MOST_VALUES = 1 << 22  # of one plane. A larger one is shrunk further.
SHOWN = {"z": "yx", "y": "zx", "x": "zy"}  # the axes of the plane that cuts across each


@dataclass(frozen=True)
class Cut:
    across: str = "z"
    index: int | None = None  # by default the middle
    part: int = 0  # counts through all channels and frames
    step: int = 1  # pixels along a side of each value, which is rounded up to a power of two
    box: tuple[int, int, int, int] | None = None  # top, bottom, left and right, by default all


@dataclass(frozen=True)
class Plane:
    values: np.ndarray  # float32, in two dimensions
    top: int
    left: int
    step: int


def space_of(grid: Grid) -> dict[str, int]:
    """An axis that the image lacks has one pixel."""
    lengths = dict(zip(grid.dimensions, grid.shape, strict=True))
    return {name: lengths.get(name, 1) for name in "zyx"}


def parts_of(grid: Grid) -> dict[str, int]:
    return {name: length for name, length in zip(grid.dimensions, grid.shape, strict=True) if name not in "zyx"}


def _placed(grid: Grid, cut: Cut) -> tuple[dict[str, Any], int]:
    """An index or a slice for each axis, with the box on whole steps; and that step."""
    space, parts, (down, along) = space_of(grid), parts_of(grid), SHOWN[cut.across]
    index = space[cut.across] // 2 if cut.index is None else cut.index
    top, bottom, left, right = cut.box or (0, space[down], 0, space[along])
    bottom, right = min(bottom, space[down]), min(right, space[along])
    if index >= space[cut.across] or cut.part >= math.prod(parts.values()) or top >= bottom or left >= right:
        raise InputError(f"That plane lies outside the image, whose shape is {grid.shape}. Choose one inside it.")
    step = 1 << (cut.step - 1).bit_length()
    while -(-(bottom - top) // step) * -(-(right - left) // step) > MOST_VALUES:
        step *= 2
    places: dict[str, Any] = {cut.across: index}
    places |= dict(zip(parts, map(int, np.unravel_index(cut.part, tuple(parts.values()))), strict=True))
    for name, first, end in ((down, top, bottom), (along, left, right)):
        places[name] = slice(first // step * step, -(-end // step) * step)
    return places, step


def _read(array: Any, names: Any, places: dict[str, Any], across: str, step: int, factor: int = 1) -> Plane:
    """From an array whose pixels are `factor` times the image's."""

    def scaled(name: str) -> Any:
        at = places[name]
        if isinstance(at, slice):
            return slice(at.start // factor, at.stop // factor)
        return at // factor if name == across else at

    values, (down, along) = array[tuple(map(scaled, names))], SHOWN[across]
    values = np.abs(values) if values.dtype.kind == "c" else values
    values = np.expand_dims(values, [axis for axis, name in enumerate((down, along)) if name not in names])
    return Plane(shrunk(values, step // factor), places[down].start, places[along].start, step)


def read_plane(result: StoredResult, cut: Cut) -> Plane:
    places, step = _placed(result.grid, cut)
    # A slice of a volume is one chunk of the image itself, and exact at any step.
    levels = [] if cut.across == "z" and space_of(result.grid)["z"] > 1 else result.levels()
    if levels:
        number = min(step.bit_length(), len(levels)) - 1
        plane = _read(levels[number], levels[number].metadata.dimension_names, places, cut.across, step, 2**number)
    else:
        plane = _read(result.image, result.grid.dimensions, places, cut.across, step)
    result.whole(plane.values)
    return plane


def slices_before(result: StoredResult, part: int) -> range:
    """Those of which the result keeps the back-projection, or the blurred input."""
    if not (found := comparisons.before(result.group, part)):
        return range(0)
    array, first = found
    return range(first, first + (array.shape[0] if array.ndim == 3 else 1))


def read_before(result: StoredResult, cut: Cut) -> Plane:
    places, step = _placed(result.grid, cut)
    found = comparisons.before(result.group, cut.part)
    if not found or cut.across != "z" or places["z"] not in slices_before(result, cut.part):
        raise InputError("The result keeps no input to compare with that plane. Choose the middle slice.")
    array, first = found
    return _read(array, "zyx"[-array.ndim :], places | {"z": places["z"] - first}, "z", step)
