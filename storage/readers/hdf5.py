"""HDF5: DataExchange, NeXus and NXtomo scans, and any other dataset by its path."""

import posixpath
import re
from collections import defaultdict
from dataclasses import replace

import h5py
import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from ..contents import ANGLE_WORDS, Contents
from . import beamline, nexus
from .file import File, angle_unit, length
from .hdf5_tree import Tree, scalar

_AXES = {"theta": "view", "y": "row", "x": "column"}
_FEWEST_FRAMES = 5  # numbered datasets that are a series. Fewer may be unrelated pictures.


def read(source: File) -> Contents:
    tree = Tree(source)
    contents, seen = Contents("HDF5", {}), {}
    for path, node in tree.nodes.items():
        if isinstance(node, h5py.Dataset) and node in seen:
            contents.aliases[path] = seen[node]
        elif isinstance(node, h5py.Dataset | InputError):
            contents.entries[path], seen[node] = tree.entry(path), path
            metadata = contents.entries[path].metadata
            metadata.angle_unit = angle_unit(tree.unit(path))
            metadata.pixel_size = length(tree.attribute(path, "pixel_size"))
            metadata.is_result = "flexrecon" in tree.root.attrs or None
    if not _data_exchange(tree, contents) and not nexus.recognise(tree, contents):
        _stack_frames(tree, contents)
        _plain(tree, contents)
    for path, entry in contents.entries.items():
        _note_growth(tree, contents, path, entry)
    return contents


def _note_growth(tree: Tree, contents: Contents, path: str, entry: LazyArray) -> None:
    """A dataset that grows view by view may have the angles of the whole scan beside it from the start."""
    metadata, node = entry.metadata, tree.nodes.get(path)
    if metadata.angles and not metadata.planned and (most := getattr(node, "maxshape", None)) and entry.rank > 1:
        count = contents.entries[metadata.angles].size
        if count not in entry.shape and entry.shape[0] < count <= (most[0] or count):
            metadata.planned = count


def _data_exchange(tree: Tree, contents: Contents) -> bool:
    if not (data := contents.key_of("/exchange/data")):
        return False
    contents.format, contents.primary = "DataExchange HDF5", data
    metadata = contents.entries[data].metadata
    metadata.flat, metadata.dark = contents.key_of("/exchange/data_white"), contents.key_of("/exchange/data_dark")
    metadata.angles = contents.key_of("/exchange/theta")
    axes = [_AXES.get(name) for name in str(tree.attribute(data, "axes")).split(":")]
    if all(axes) and len(axes) == len(contents.entries[data].shape):
        metadata.axes = ",".join(map(str, axes))
    home = "/measurement/instrument"
    for name in (
        "detection_system/objective/resolution",
        "detector/actual_pixel_size_x",
        "detector/x_actual_pixel_size",
    ):
        beamline.take_pixel_size(tree, f"{home}/{name}", metadata)
    distances = ("detector_motor_stack/setup/z", "camera_motor_stack/setup/camera_distance", "sample/detector_distance")
    metadata.energy = beamline.kilovolts(tree, [f"{home}/monochromator/energy"])
    metadata.propagation = beamline.metres(tree, [f"{home}/{name}" for name in distances], "millimeter")
    heights = f"{home}/sample_motor_stack/setup/y", f"{home}/sample_motor_stack/setup/sample_y"
    metadata.stage_height = beamline.position(tree, list(heights))
    return True


def _stacked(frames: list[LazyArray]) -> LazyArray:
    def verify() -> None:
        for frame in frames:
            frame.require_usable()

    def fetch(index: Index) -> np.ndarray:
        return np.stack([frame.read(*index[1:]) for frame in frames[index[0]]])

    shape, dtype = (len(frames), *frames[0].shape), np.result_type(*(frame.dtype for frame in frames))
    return LazyArray(shape, dtype, fetch, replace(frames[0].metadata), verify=verify)


def _stack_frames(tree: Tree, contents: Contents) -> None:
    """Like pictures whose paths differ in one number are one series. Each can still be named alone."""
    alike = defaultdict(dict)
    for path in contents.candidates(lambda entry: len(entry.shape) == 2 and not entry.metadata.is_unfinished):
        if numbered := re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", path):
            alike[f"{numbered[1]}*{numbered[3]}", contents.entries[path].shape][path] = int(numbered[2])
    for (name, _), numbers in alike.items():
        if len(numbers) < _FEWEST_FRAMES or name in contents.entries:
            continue
        paths = sorted(numbers, key=numbers.__getitem__)
        contents.entries[name] = stack = _stacked([contents.entries.pop(path) for path in paths])
        contents.aliases = {alias: key for alias, key in contents.aliases.items() if key not in numbers}
        contents.aliases.setdefault(posixpath.commonpath(paths), name)
        for number, path in enumerate(paths):
            contents.frames[path] = contents.frames[path[1:]] = name, number
        words = [word for word in tree.nodes[paths[0]].attrs if re.search("|".join(ANGLE_WORDS), word, re.I)]
        angles = [scalar(tree.nodes[path].attrs.get(word)) for word in words[:1] for path in paths]
        if angles and all(isinstance(angle, int | float) for angle in angles):
            stack.metadata.angles = f"{name}/angles"
            contents.entries[stack.metadata.angles] = LazyArray.of(
                np.array(angles), Metadata(angle_unit=angle_unit(words[0]))
            )


def _plain(tree: Tree, contents: Contents) -> None:
    """A lone stack is the data, and arrays beside it with the usual names are its flats, darks and angles."""

    def name_of(path: str) -> str:
        return path if "*" in path else posixpath.basename(path)

    patterns = {"flat": "flat|white", "dark": "dark", "angles": "|".join(ANGLE_WORDS[:4])}
    roles = {
        role: [path for path in contents.candidates() if re.search(pattern, name_of(path), re.I)]
        for role, pattern in patterns.items()
    }
    taken = {path for paths in roles.values() for path in paths}
    others = [path for path in contents.candidates(lambda entry: entry.rank > 1) if path not in taken]
    if len(others) == 1:
        contents.primary = others[0]
    elif not others:
        missing = [path for path, node in tree.nodes.items() if isinstance(node, InputError) and path.endswith("/data")]
        contents.primary = next(iter(missing), None)
    for data in others:
        metadata = contents.entries[data].metadata
        for role, paths in roles.items():
            if data != contents.primary:  # of several scans, each has the frames in its own group
                home = posixpath.dirname(data)
                paths = [path for path in paths if posixpath.dirname(path) == home and role != "angles"]
            if len(paths) == 1 and not getattr(metadata, role):
                setattr(metadata, role, paths[0])
                metadata.notes.append(f"Took {paths[0]} as the {role}, from its name.")
