"""A result as a TIFF whose lengths ImageJ and Bio-Formats both read rightly. They agree only on micrometres."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..solvers.data.grid import METRES, SPACE, Grid

_MICRONS_IN_CM = 1e4
_RATIONALS = 1e-9, 4e9  # what a resolution, which is a ratio of two 32-bit numbers, can hold


def _length(grid: Grid, letter: str) -> float:
    """In micrometres, where there is a unit."""
    size = grid.spacing_of(letter if letter in grid.letters else "X")
    return float(f"{size * (METRES[grid.unit] / METRES['micrometer']):.12g}") if grid.unit else size


def _imagej_metadata(grid: Grid, letters: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"unit": "micron" if grid.unit else "pixel"}
    metadata |= {"spacing": _length(grid, "Z")} if "Z" in letters else {}
    return metadata | ({"finterval": grid.spacing_of("T")} if "T" in letters else {})


def _ome_metadata(grid: Grid, letters: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {f"PhysicalSize{at}": _length(grid, at) for at in SPACE if at in letters and grid.unit}
    metadata |= {"TimeIncrement": grid.spacing_of("T")} if "T" in letters else {}
    channels: list[dict[str, Any]] = [{} for _ in grid.channels or grid.wavelengths or ()]
    for key, values in (("Name", grid.channels), ("EmissionWavelength", grid.wavelengths)):
        for channel, value in zip(channels, values or (), strict=False):
            channel |= {key: value} if value else {}
    return metadata | ({"Channel": channels} if channels else {})


def write_tiff(
    path: Path,
    grid: Grid,
    shape: tuple[int, ...],
    dtype: np.dtype,
    blocks: Iterable[np.ndarray],
    calibration: dict[str, Any],
) -> None:
    """For ImageJ, unless that cannot hold the image or its labels, or the name ends in .ome.tif.

    `shape` has one more axis than the grid where the values are complex.
    """
    import tifffile

    is_real = len(shape) == len(grid.shape)
    is_picture = grid.letters.removesuffix("S").endswith("YX") and "P" not in grid.letters and is_real
    letters = grid.letters if is_picture else "YX" if len(shape) < 3 else "Q" * (len(shape) - 2) + "YX"
    colour, shape = letters.endswith("S"), shape if len(shape) > 1 else (1, *shape)
    letters = letters if colour else letters.replace("S", "C")
    needs_ome = bool(grid.channels or grid.wavelengths or path.stem.lower().endswith(".ome"))
    imagej = dtype.char in "fHB" and re.fullmatch("T?Z?C?YX", letters) is not None and not (needs_ome and is_picture)
    ome = is_picture and not imagej and bool(needs_ome or grid.axes or grid.unit)
    page = shape[-2 - colour :]
    if len(shape) > len(page):
        values: Any = (plane for block in blocks for plane in block.reshape(-1, *page))
    else:
        values = np.concatenate(list(blocks)).reshape(shape)
    # ImageJ takes the resolution in the unit that its description names, so there the plain tags can have none.
    in_cm = bool(grid.unit) and not imagej
    per_unit = [(_MICRONS_IN_CM if in_cm else 1) / _length(grid, letter) for letter in "XY"]
    is_held = all(_RATIONALS[0] < value < _RATIONALS[1] for value in per_unit)
    with warnings.catch_warnings(action="ignore"):  # past 4 GB ImageJ files have one directory, which tifffile notes
        tifffile.imwrite(
            path,
            values,
            shape=shape,
            dtype=dtype,
            imagej=imagej,
            ome=ome,
            bigtiff=not imagej and np.prod(shape, dtype=float) * dtype.itemsize > 2**31,
            photometric="rgb" if colour else "minisblack",
            resolution=(per_unit[0], per_unit[1]) if is_held else None,
            resolutionunit="centimeter" if in_cm and is_held else "none",
            software="flexrecon",
            metadata={"axes": letters}
            | (_ome_metadata(grid, letters) if ome else _imagej_metadata(grid, letters) | calibration),
        )
