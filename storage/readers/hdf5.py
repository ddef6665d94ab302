"""HDF5: DataExchange, NeXus and NXtomo scans, and any other dataset by its path."""

import posixpath

import h5py
import numpy as np

from ...solvers.entries import Entry, Facts
from ...solvers.errors import InputError
from ...solvers.grid import METRES, standard_unit
from ..contents import Contents
from .hdf5_tree import Tree
from .source import Source, angle_unit, length

_AXES = {"theta": "view", "y": "row", "x": "column"}
_ANGLE_NAMES = ("rotation_angle", "theta", "omega", "angle")
_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image keys


def read(source: Source) -> Contents:
    tree = Tree(source)
    contents, seen = Contents("HDF5", {}), {}
    for path, node in tree.nodes.items():
        if isinstance(node, h5py.Dataset) and node in seen:
            contents.aliases[path] = seen[node]
        elif isinstance(node, h5py.Dataset | InputError):
            contents.entries[path], seen[node] = tree.entry(path), path
            contents.entries[path].facts = Facts(
                angle_unit=angle_unit(str(tree.attribute(path, "units"))),
                pixel_size=length(tree.attribute(path, "pixel_size")),
            )
    if not _data_exchange(tree, contents) and not _nexus(tree, contents):
        _plain(tree, contents)
    return contents


def _key(contents: Contents, path: str) -> str | None:
    return path if path in contents.entries else contents.aliases.get(path)


def _data_exchange(tree: Tree, contents: Contents) -> bool:
    if not (data := _key(contents, "/exchange/data")):
        return False
    contents.format, contents.primary = "DataExchange HDF5", data
    facts = contents.entries[data].facts
    facts.flat, facts.dark = _key(contents, "/exchange/data_white"), _key(contents, "/exchange/data_dark")
    facts.angles = _key(contents, "/exchange/theta")
    axes = [_AXES.get(name) for name in str(tree.attribute(data, "axes")).split(":")]
    if all(axes) and len(axes) == len(contents.entries[data].shape):
        facts.axes = ",".join(map(str, axes))
    for name in (
        "detection_system/objective/resolution",
        "detector/actual_pixel_size_x",
        "detector/x_actual_pixel_size",
    ):
        _take_pixel_size(tree, f"/measurement/instrument/{name}", facts)
    distances = ("detector_motor_stack/setup/z", "camera_motor_stack/setup/camera_distance", "sample/detector_distance")
    _take_beam(tree, "/measurement/instrument", ("monochromator/energy",), distances, facts)
    return True


def _take_pixel_size(tree: Tree, path: str, facts: Facts) -> None:
    if facts.pixel_size is None and (size := length(tree.value(path))):
        unit = tree.attribute(path, "units")
        facts.pixel_size, facts.length_unit = size, unit if isinstance(unit, str) else None


def _take_beam(tree: Tree, home: str, energies: tuple[str, ...], distances: tuple[str, ...], facts: Facts) -> None:
    """What phase retrieval needs. A distance with no unit is in millimetres, as beamlines write it."""

    def first(names: tuple[str, ...]) -> tuple[float | None, str]:
        paths = (posixpath.normpath(f"{home}/{name}") for name in names)
        found = ((length(tree.value(path)), str(tree.attribute(path, "units") or "")) for path in paths)
        return next((pair for pair in found if pair[0]), (None, ""))

    energy, unit = first(energies)
    facts.energy = energy and (energy / 1000 if unit.lower() == "ev" else energy)
    distance, unit = first(distances)
    facts.propagation = distance and distance * METRES[standard_unit(unit) or "millimeter"]


def _nexus(tree: Tree, contents: Contents) -> bool:
    """A detector group with `data` and `image_key`, which tells projections from flats and darks."""
    detectors = [posixpath.dirname(path) for path in tree.nodes if path.endswith("/image_key")]
    scans: dict[str, str] = {}
    for detector in sorted(detectors, key=lambda path: "/instrument/" not in path):
        if data := _key(contents, f"{detector}/data"):
            scans.setdefault(data, detector)
    for data, detector in scans.items():
        if contents.entries[data].shape:
            _split_frames(tree, contents, data, detector)
    if scans:
        contents.format = "NeXus"
        readable = [data for data in scans if contents.entries[data].shape] or list(scans)[:1]
        contents.primary = readable[0] if len(readable) == 1 else None
    return bool(scans)


def _split_frames(tree: Tree, contents: Contents, data: str, detector: str) -> None:
    frames = contents.entries[data]
    keys = np.rint(contents.get(f"{detector}/image_key").read().ravel())
    if len(keys) != frames.shape[0]:
        raise InputError(f"{tree.source.name} has {frames.shape[0]} frames but {len(keys)} image keys. Check the scan.")
    projections = np.flatnonzero(keys == _PROJECTION)
    contents.entries[data] = frames.frames(projections)
    facts = contents.entries[data].facts
    for role, key in (("flat", _FLAT), ("dark", _DARK)):
        if len(numbers := np.flatnonzero(keys == key)):
            contents.entries[f"{data}/{role}"] = frames.frames(numbers)
            setattr(facts, role, f"{data}/{role}")
    if path := _angles_of(tree, contents, data, len(keys)):
        angles = contents.get(path)
        facts.angles = f"{data}/angles"
        contents.entries[facts.angles] = Entry.of(angles.read().ravel()[projections], angles.facts)
    _take_pixel_size(tree, f"{detector}/x_pixel_size", facts)
    energies = "beam/incident_energy", "../beam/incident_energy", "monochromator/energy"
    _take_beam(tree, posixpath.dirname(detector), energies, (f"{posixpath.basename(detector)}/distance",), facts)


def _angles_of(tree: Tree, contents: Contents, data: str, count: int) -> str | None:
    """A vector with one value per frame that is named like an angle, and lies as near the data as possible."""
    homes = [posixpath.dirname(path) for path in tree.nodes if _key(contents, path) == data]
    ranked = []
    for path in tree.nodes:
        key, name = _key(contents, path), posixpath.basename(path).lower()
        ranks = [rank for rank, word in enumerate(_ANGLE_NAMES) if word in name]
        if key and ranks and contents.entries[key].size == count and contents.entries[key].rank <= 1:
            shared = max(len(posixpath.commonpath([home, path]).rstrip("/").split("/")) for home in homes)
            ranked.append((shared < 2, ranks[0], name.endswith("_set"), -shared, path))
    return min(ranked)[-1] if ranked else None


def _plain(tree: Tree, contents: Contents) -> None:
    """A lone stack is the data, and arrays beside it with the usual names are its flats, darks and angles."""
    words = {"flat": ("flat", "white"), "dark": ("dark",), "angles": _ANGLE_NAMES}
    roles = {
        role: [
            path for path in contents.candidates() if any(word in posixpath.basename(path).lower() for word in names)
        ]
        for role, names in words.items()
    }
    taken = {path for paths in roles.values() for path in paths}
    others = [path for path in contents.candidates(lambda entry: entry.rank > 1) if path not in taken]
    if len(others) == 1:
        contents.primary, facts = others[0], contents.entries[others[0]].facts
        for role, paths in roles.items():
            if len(paths) == 1:
                setattr(facts, role, paths[0])
                facts.notes.append(f"Took {paths[0]} as the {role}, from its name.")
    elif not others:
        missing = [path for path, node in tree.nodes.items() if isinstance(node, InputError) and path.endswith("/data")]
        contents.primary = next(iter(missing), None)
