"""Lengths and energies in a beamline's HDF5 file, each a dataset of one number with its unit."""

from contextlib import suppress

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.grid import METRES, standard_unit
from ...solvers.data.metadata import Metadata
from .file import length
from .hdf5_tree import Tree

_MOST_LOGGED = 1 << 20


def _first(tree: Tree, paths: list[str]) -> tuple[float | None, str | None]:
    found = ((length(tree.value(path)), tree.unit(path)) for path in paths)
    return next((pair for pair in found if pair[0]), (None, None))


def kilovolts(tree: Tree, paths: list[str]) -> float | None:
    energy, unit = _first(tree, paths)
    return energy and (energy / 1000 if str(unit).lower() in ("ev", "electron_volt") else energy)


def metres(tree: Tree, paths: list[str], usual_unit: str) -> float | None:
    distance, unit = _first(tree, paths)
    return distance and distance * METRES[standard_unit(unit) or usual_unit]


def position(tree: Tree, paths: list[str]) -> float | None:
    """In metres, of a motor that stood still. It may be logged for each frame, and is in millimetres unless it says."""
    for path in paths:
        entry = tree.entry(path) if path in tree.nodes else None
        if entry and entry.dtype.kind in "iuf" and 0 < entry.size <= _MOST_LOGGED:
            with suppress(InputError):
                value = float(np.median(entry.read())) * METRES[standard_unit(tree.unit(path)) or "millimeter"]
                return value if np.isfinite(value) else None
    return None


def take_pixel_size(tree: Tree, path: str, metadata: Metadata) -> None:
    """Unless one has been found already."""
    if metadata.pixel_size is None:
        metadata.pixel_size, metadata.length_unit = _first(tree, [path])
