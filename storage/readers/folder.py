"""A folder or a pattern: series of pictures, with the flats, darks, angles and other files found among them."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...solvers.entries import Entry, Facts
from ...solvers.errors import InputError
from .. import limits
from ..contents import Contents
from .images import series
from .scanners.scan import read_scans
from .series_names import FITS, ROLES, Series, role_of, sort_out
from .source import Source
from .zarr_store import MARKERS

Reader = Callable[[Source], Contents]

_MOST_OTHER_FILES = 200


def _files(source: Source) -> list[Path]:
    """Every file, and every Zarr store as one item. Hidden files and those that macOS adds are left out."""
    found: list[Path] = []
    for parent, folders, files in os.walk(source.path):
        depth = len(Path(parent).relative_to(source.path).parts)
        limits.require_count(depth, limits.MAX_DEPTH, "nested folders", source.name)
        if any(marker in files for marker in MARKERS):
            found.append(Path(parent))
            folders.clear()
            continue
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [Path(parent, name) for name in files if not name.startswith(".")]
        limits.require_count(len(found), limits.MAX_FILES, "files", source.name)
    return found


def _add_series(contents: Contents, source: Source, name: str, group: Series, read: Reader) -> None:
    paths = group.paths
    entry = contents.entries[name] = series(source, paths, read)
    names = [path.relative_to(source.path).as_posix() for path in paths]
    if len(paths) == 1:
        contents.aliases[names[0]] = name
    elif paths[0].suffix.lower() in FITS and entry.shape[0] == len(paths) <= _MOST_OTHER_FILES:
        contents.frames |= {own: (name, number) for number, own in enumerate(names)}
    numbers = [int(found[-1]) for path in paths if (found := re.findall(r"[0-9]+", path.stem))]
    absent = numbers[-1] - numbers[0] + 1 - len(numbers) if len(numbers) > 3 and not group.angles else 0
    if 0 < absent < len(numbers) / 4:
        entry.facts.notes.append(f"The numbering of {name} skips {absent} files. Check that none is missing.")


def _add_file(contents: Contents, name: str, inner: Contents) -> str | None:
    """Mount a file's arrays under its name, and return the key of its own choice among them."""

    def key(array: str | None) -> str | None:
        return array and (name if len(inner.entries) == 1 else f"{name}::{array}")

    for array, entry in inner.entries.items():
        facts = entry.facts
        entry.facts = replace(facts, **{role: key(other) for role, other in facts.companions().items()})
        contents.entries[str(key(array))] = entry
    contents.aliases |= {f"{name}::{alias}": str(key(array)) for alias, array in inner.aliases.items()}
    try:
        return contents.aliases.setdefault(name, str(key(inner.choose())))
    except InputError:
        return None


def read_files(source: Source, paths: list[Path], read: Reader) -> Contents:
    """`source.path` is the folder that holds all of `paths`."""
    if len(paths) == 1:
        return read(source.at(paths[0]))
    if scans := read_scans(source, paths, read):
        return scans
    contents, (groups, others) = Contents("folder", {}), sort_out(source.path, paths)
    for name, group in groups.items():
        _add_series(contents, source, name, group, read)
    roles = {name: group.role for name, group in groups.items()}
    limits.require_count(len(others), _MOST_OTHER_FILES, "files that are in no series of frames", source.name)
    for path in others:
        name = path.relative_to(source.path).as_posix()
        try:
            if key := _add_file(contents, name, read(source.at(path))):
                roles[key] = role_of(key)
        except InputError as error:  # logs and notes lie beside most scans
            contents.entries[name] = Entry.broken(error)
    _choose_primary(contents, roles)
    if contents.primary in groups and (angles := groups[contents.primary].angles):
        facts = contents.entries[contents.primary].facts
        if not facts.angles:
            contents.entries["angles"], facts.angles = Entry.of(np.array(angles), Facts(angle_unit="deg")), "angles"
            facts.notes.append(
                "The views are in the order of the signed numbers in their names, taken as their angles."
            )
    return contents


def _choose_primary(contents: Contents, roles: dict[str, str | None]) -> None:
    entries = contents.entries
    scans = [key for key in roles if entries[key].facts.angles]
    data = scans or [key for key, role in roles.items() if not role and entries[key].rank > 1]
    data = [key for key in data if entries[key].rank == max(entries[other].rank for other in data)]
    if len(data) != 1:
        return
    contents.primary, facts = data[0], entries[data[0]].facts
    for role in ROLES:
        if not getattr(facts, role) and len(keys := [key for key in roles if roles[key] == role]) == 1:
            setattr(facts, role, keys[0])
            facts.notes.append(f"Took the {role} from the folder, by the names of its files.")


def read_folder(source: Source, read: Reader) -> Contents:
    if not (paths := _files(source)):
        raise InputError(f"{source.name} holds no files. Check the path.")
    # An archive often wraps everything in one folder, whose name says nothing about the files.
    top = Path(os.path.commonpath([path.parent for path in paths])) if len(paths) > 1 else source.path
    return read_files(replace(source, path=top), paths, read)


def read_scanner_settings(source: Source, read: Reader) -> Contents:
    """The scan that this one file describes."""
    folder = source.at(source.path.parent)
    scans = read_scans(folder, _files(folder), read, [source.path])
    assert scans
    return scans
