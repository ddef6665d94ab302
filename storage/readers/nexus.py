"""NeXus and NXtomo scans, as the package tomoscan reads them."""

import math
import posixpath
import re

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.grid import standard_unit
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from ..contents import ANGLE_WORDS, Contents
from . import beamline
from .file import angle_unit, length
from .hdf5_tree import Tree

_PROJECTION, _FLAT, _DARK, _ALIGNMENT = 0, 1, 2, -1  # the image keys
# About which of the file's axes a half turn of the detector reverses its rows or its columns.
_FLIPS = {"McStas": {0: "row", 1: "column"}, "ESRF": {1: "row", 2: "column"}}
_FIRST_IN_MCSTAS = 2.0  # the version of NXtomo


def recognise(tree: Tree, contents: Contents) -> bool:
    """A detector group with `data` and `image_key`, which tells projections from flats and darks."""
    detectors = [posixpath.dirname(path) for path in tree.nodes if path.endswith("/image_key")]
    scans: dict[str, str] = {}
    for detector in sorted(detectors, key=lambda path: "/instrument/" not in path):
        if data := contents.key_of(f"{detector}/data"):
            scans.setdefault(data, detector)
    for data, detector in scans.items():
        if contents.entries[data].shape:
            _split_frames(tree, contents, data, detector)
            _describe(tree, detector, contents.entries[data].metadata)
    if scans:
        contents.format = "NeXus"
        readable = [data for data in scans if contents.entries[data].shape] or list(scans)[:1]
        contents.primary = readable[0] if len(readable) == 1 else None
    return bool(scans)


def _keys(contents: Contents, detector: str) -> np.ndarray:
    """Frames that were taken on the way back pass for views in `image_key`, and are marked only in its twin."""
    keys = np.rint(contents.get(f"{detector}/image_key").read().ravel()).astype(int)
    control = contents.key_of(f"{detector}/image_key_control")
    if control and contents.entries[control].size == len(keys):
        keys[contents.get(control).read().ravel() == _ALIGNMENT] = _ALIGNMENT
    return keys


def _split_frames(tree: Tree, contents: Contents, data: str, detector: str) -> None:
    frames, keys = contents.entries[data], _keys(contents, detector)
    stored, most = len(tree.nodes[data]), tree.nodes[data].maxshape[0] or math.inf
    if not stored <= len(keys) <= most:  # a file that still grows may have all its keys already
        raise InputError(f"{tree.source.name} has {stored} frames but {len(keys)} image keys. Check the scan.")
    written = np.array(frames.metadata.places or range(stored))
    views = contents.entries[data] = frames.frames(np.flatnonzero(keys[written] == _PROJECTION))
    metadata, projections = views.metadata, np.flatnonzero(keys == _PROJECTION)
    if views.shape[0] < len(projections):
        metadata.planned, metadata.is_unfinished = len(projections), True
        metadata.places = np.flatnonzero(np.isin(projections, written)).tolist()
    for role, key in (("flat", _FLAT), ("dark", _DARK)):
        if len(numbers := np.flatnonzero(keys[written] == key)):
            contents.entries[f"{data}/{role}"] = frames.frames(numbers)
            setattr(metadata, role, f"{data}/{role}")
    if path := _angles_of(tree, contents, data, len(keys)):
        angles = contents.get(path)
        metadata.angles = f"{data}/angles"
        contents.entries[metadata.angles] = LazyArray.of(angles.read().ravel()[projections], angles.metadata)
    if count := np.count_nonzero(keys == _ALIGNMENT):
        metadata.notes.append(f"{count} frames are marked as taken for alignment, and are no views.")


def _angles_of(tree: Tree, contents: Contents, data: str, count: int) -> str | None:
    """A vector with one value per frame that is named like an angle, and lies as near the data as possible."""
    homes = [posixpath.dirname(path) for path in tree.nodes if contents.key_of(path) == data]
    ranked = []
    for path in tree.nodes:
        key, name = contents.key_of(path), posixpath.basename(path).lower()
        ranks = [rank for rank, word in enumerate(ANGLE_WORDS) if re.search(word, name)]
        if key and ranks and contents.entries[key].size == count and contents.entries[key].rank <= 1:
            shared = max(len(posixpath.commonpath([home, path]).rstrip("/").split("/")) for home in homes)
            ranked.append((shared < 2, ranks[0], name.endswith("_set"), -shared, path))
    return min(ranked)[-1] if ranked else None


def _stated_system(tree: Tree, entry: str) -> str | None:
    """Of coordinates."""
    if (named := tree.attribute(entry, "NeXus_Coordinate_System")) in _FLIPS:
        return named
    version = length(tree.attribute(entry, "version"))
    return version and ("McStas" if version >= _FIRST_IN_MCSTAS else "ESRF")  # pyright: ignore[reportReturnType]


def _flips(tree: Tree, detector: str, system: str) -> list[str]:
    found = {name for name, axis in (("row", "y"), ("column", "x")) if tree.value(f"{detector}/{axis}_flipped") == 1}
    for path in (path for path in tree.nodes if posixpath.dirname(path) == f"{detector}/transformations"):
        if tree.attribute(path, "transformation_type") != "rotation" or not isinstance(tree.value(path), int | float):
            continue
        half_turn = math.pi if angle_unit(tree.unit(path)) == "rad" else 180
        axes = np.flatnonzero(tree.nodes[path].attrs.get("vector", ()))
        if math.isclose(abs(tree.value(path)), half_turn, rel_tol=1e-4) and len(axes) == 1:
            found |= {_FLIPS[system][axes[0]]} if axes[0] in _FLIPS[system] else set()
    return sorted(found)


def _describe(tree: Tree, detector: str, metadata: Metadata) -> None:
    instrument = posixpath.dirname(detector)
    entry = posixpath.dirname(instrument)
    # The detector's own pixel lies behind any lens, and the sample's is the voxel.
    for home in (f"{entry}/sample", detector):
        if metadata.pixel_size is None:
            beamline.take_pixel_size(tree, f"{home}/x_pixel_size", metadata)
            height = length(tree.value(f"{home}/y_pixel_size"))
            is_comparable = standard_unit(tree.unit(f"{home}/y_pixel_size")) == standard_unit(metadata.length_unit)
            metadata.pixel_height = height if is_comparable and height != metadata.pixel_size else None
    energies = [f"{instrument}/beam/incident_energy", f"{entry}/beam/incident_energy"]
    metadata.energy = beamline.kilovolts(tree, [*energies, f"{instrument}/monochromator/energy"])
    metadata.propagation = beamline.metres(tree, [f"{entry}/sample/propagation_distance"], "meter")
    metadata.propagation = metadata.propagation or beamline.metres(tree, [f"{detector}/distance"], "millimeter")
    system = _stated_system(tree, entry)
    metadata.stage_height = beamline.position(
        tree, [f"{entry}/sample/{'y' if system == 'McStas' else 'z'}_translation"]
    )
    metadata.flipped = _flips(tree, detector, system or "McStas") or None
    metadata.sense = -1 if system == "McStas" else None
