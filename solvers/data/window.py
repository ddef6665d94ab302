"""The values that an export's integers span, and the units that it may give them in."""

import math
from typing import Any

import numpy as np

from ..common.errors import InputError
from .grid import METRES, Grid, standard_unit

_PLANES = 16  # that are looked at
_RARE = 0.001  # percent of the values at each end, which may be lone spikes
_HEADROOM = 0.1  # of the range, for the planes that were not looked at and for the later scans of a series


def robust_window(image: Any, grid: Grid) -> list[float]:
    """From planes all over the image. A lower end of zero stays, since most images are bounded there."""
    apart = [length if letter not in "YX" else 1 for letter, length in zip(grid.letters, grid.shape, strict=True)]
    count, ends = math.prod(apart), []
    for number in np.unique((np.arange(_PLANES) + 0.5) * count // _PLANES).astype(int):
        places = zip(grid.letters, np.unravel_index(number, apart), strict=True)
        plane = np.asarray(image[tuple(slice(None) if letter in "YX" else int(at) for letter, at in places)])
        ends.append(np.percentile(np.abs(plane) if plane.dtype.kind == "c" else plane, [_RARE, 100 - _RARE]))
    low, high = float(np.min(ends)), float(np.max(ends))
    spare = _HEADROOM * (high - low) or abs(high) or 1.0
    return [low - spare if low < 0 else 0.0 if low < spare else low - spare, high + spare]


def unit_factor(unit: str | None, grid: Grid) -> float:
    """What turns a scan's values, which are in the inverse of its unit of length, into this unit."""
    if unit in (None, "1/pixel"):
        return grid.pixel_size if unit else 1.0
    if not grid.unit:
        raise InputError(
            f"The pixel's size has no unit, so the values cannot be given in {unit}. Reconstruct with --pixel-size and "
            "--length-unit, or leave --unit out."
        )
    return METRES[str(standard_unit(str(unit).removeprefix("1/")))] / METRES[grid.unit]
