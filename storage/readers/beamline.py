"""Lengths and energies in a beamline's HDF5 file, each a dataset of one number with its unit."""

from ...solvers.data.grid import METRES, standard_unit
from ...solvers.data.metadata import Metadata
from .file import length
from .hdf5_tree import Tree


def _first(tree: Tree, paths: list[str]) -> tuple[float | None, str | None]:
    found = ((length(tree.value(path)), tree.unit(path)) for path in paths)
    return next((pair for pair in found if pair[0]), (None, None))


def kilovolts(tree: Tree, paths: list[str]) -> float | None:
    energy, unit = _first(tree, paths)
    return energy and (energy / 1000 if str(unit).lower() in ("ev", "electron_volt") else energy)


def metres(tree: Tree, paths: list[str], usual_unit: str) -> float | None:
    distance, unit = _first(tree, paths)
    return distance and distance * METRES[standard_unit(unit) or usual_unit]


def take_pixel_size(tree: Tree, path: str, metadata: Metadata) -> None:
    """Unless one has been found already."""
    if metadata.pixel_size is None:
        metadata.pixel_size, metadata.length_unit = _first(tree, [path])
