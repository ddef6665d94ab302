"""A folder or a pattern: series of pictures, with the flats, darks, angles and other files found among them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.common.serialising import printable
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from ..store import WORK_LOCK
from .file import File
from .scanners.scan import read_scans
from .series import Reader, series
from .series_names import FEWEST_VIEWS, FITS, ROLES, Series, role_of, sort_out
from .zarr_store import MARKERS

_MOST_OTHER_FILES = 200


def _files(source: File) -> list[Path]:
    """Every file, and every Zarr store as one item. Hidden files and those that macOS adds are left out."""
    found: list[Path] = []
    for parent, folders, files in os.walk(source.path):
        depth = len(Path(parent).relative_to(source.path).parts)
        limits.require_count(depth, limits.MAX_DEPTH, "nested folders", source.name)
        if WORK_LOCK in files:  # where a command is making, or has left, an output
            folders.clear()
            continue
        if any(marker in files for marker in MARKERS):
            found.append(Path(parent))
            folders.clear()
            continue
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [Path(parent, name) for name in files if not name.startswith(".")]
        limits.require_count(len(found), limits.MAX_FILES, "files", source.name)
    return found


def _add_series(contents: Contents, source: File, name: str, group: Series, read: Reader) -> None:
    paths = group.paths
    entry = contents.entries[name] = series(source, paths, read)
    contents.files[name], metadata = set(paths), entry.metadata
    names = [printable(path.relative_to(source.path).as_posix()) for path in paths]
    if len(paths) == 1:
        contents.aliases[names[0]] = name
    elif paths[0].suffix.lower() in FITS and entry.shape[0] == len(paths) <= _MOST_OTHER_FILES:
        contents.frames |= {own: (name, number) for number, own in enumerate(names)}
    metadata.notes += group.notes
    if not group.role and entry.shape[0] == len(paths) and (places := group.places()):
        metadata.places, metadata.planned = places, places[-1] + 1
        absent = metadata.planned - len(places)
        metadata.notes.append(f"The numbering of {name} skips {absent} files. Check that none is missing.")


def _add_file(contents: Contents, name: str, inner: Contents) -> str | None:
    """Mount a file's arrays under its name, and return the key of its own choice among them."""

    def key(array: str | None) -> str | None:
        return array and (name if len(inner.entries) == 1 else f"{name}::{array}")

    for array, entry in inner.entries.items():
        metadata = entry.metadata
        entry.metadata = replace(metadata, **{role: key(other) for role, other in metadata.companions().items()})
        contents.entries[str(key(array))] = entry
        contents.files[str(key(array))] = inner.files.get(array, inner.opened)
    contents.aliases |= {f"{name}::{alias}": str(key(array)) for alias, array in inner.aliases.items()}
    try:
        return contents.aliases.setdefault(name, str(key(inner.choose())))
    except InputError:
        return None


def read_files(source: File, paths: list[Path], read: Reader) -> Contents:
    """`source.path` is the folder that holds all of `paths`."""
    if len(paths) == 1:
        return read(source.at(paths[0]))
    if scans := read_scans(source, paths, read):
        return scans
    contents, (named, others) = Contents("folder", {}), sort_out(source.path, list(map(source.access.require, paths)))
    groups = {printable(name): group for name, group in named.items()}
    for name, group in groups.items():
        _add_series(contents, source, name, group, read)
    roles = {name: group.role for name, group in groups.items()}
    limits.require_count(len(others), _MOST_OTHER_FILES, "files that are in no series of frames", source.name)
    for path in others:
        name = printable(path.relative_to(source.path).as_posix())
        try:
            if key := _add_file(contents, name, read(source.alone_at(path))):
                roles[key] = role_of(key)
        except limits.TooLargeError:
            raise
        except InputError as error:  # logs and notes lie beside most scans
            contents.entries[name] = LazyArray.broken(error)
    _choose_primary(contents, roles)
    for key in _possible_data(contents, roles):
        _give_companions(contents, key, roles, groups.get(key))
    return contents


def _possible_data(contents: Contents, roles: dict[str, str | None]) -> list[str]:
    entries = contents.entries
    return [key for key, role in roles.items() if entries[key].metadata.angles or (not role and entries[key].rank > 1)]


def _choose_primary(contents: Contents, roles: dict[str, str | None]) -> None:
    """A file that has its own angles, or else the series of the most files. Our own results are no scans."""
    entries, data = contents.entries, _possible_data(contents, roles)
    data = [key for key in data if not entries[key].metadata.is_result] or data
    data = [key for key in data if entries[key].metadata.angles] or data
    data = [key for key in data if entries[key].rank == max(entries[other].rank for other in data)]
    counts = {key: len(contents.files[key]) for key in data}
    longest = [key for key in data if counts[key] == max(counts.values())]
    if len(data) == 1:
        contents.primary = data[0]
    elif len(longest) == 1 and counts[longest[0]] >= FEWEST_VIEWS:
        contents.primary = key = longest[0]
        others = contents.listing([other for other in data if other != key])
        entries[key].metadata.notes.append(f"Took {key}, the longest series. FOLDER::NAME picks one of {others}.")


def _give_companions(contents: Contents, key: str, roles: dict[str, str | None], group: Series | None) -> None:
    """The folder's flats, darks and angles go with its scan, and with any other array that they fit."""
    data, metadata = contents.entries[key], contents.entries[key].metadata
    for role in ROLES:
        keys = [other for other in roles if roles[other] == role and other != key]
        if getattr(metadata, role) or len(keys) != 1:
            continue
        found = contents.entries[keys[0]]
        fits = found.size in data.shape if role == "angles" else found.shape[-2:] == data.shape[-2:]
        is_table = role == "angles" and found.rank > 1  # whose column is found by its heading
        if (fits or key == contents.primary) and not is_table:
            setattr(metadata, role, keys[0])
            metadata.notes.append(f"Took the {role} from the folder, by the names of its files.")
    if group and group.angles and not metadata.angles:
        metadata.angles = "angles" if key == contents.primary else f"{key}::angles"
        stated = Metadata(angle_unit="deg", notes=["The frames' names or headers were taken as their angles."])
        contents.entries[metadata.angles] = LazyArray.of(np.array(group.angles), stated)


def read_folder(source: File, read: Reader) -> Contents:
    if not (paths := _files(source)):
        raise InputError(f"{source.name} holds no files. Check the path.")
    # An archive often wraps everything in one folder, whose name says nothing about the files.
    top = Path(os.path.commonpath([path.parent for path in paths])) if len(paths) > 1 else source.path
    return read_files(replace(source, path=top), paths, read)


def read_scanner_settings(source: File, read: Reader) -> Contents:
    """The scan that this one file describes."""
    folder = source.at(source.path.parent)
    scans = read_scans(folder, _files(folder), read, [source.path])
    assert scans
    return scans
