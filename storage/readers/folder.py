"""A folder or a pattern: series of pictures, with the flats, darks, angles and other files found among them."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...solvers.entries import Entry
from ...solvers.errors import InputError
from .. import limits
from ..contents import Contents
from .images import series
from .source import Source, natural_order
from .zarr_store import MARKERS

Reader = Callable[[Source], Contents]

_PICTURES = (".tif", ".tiff", ".png")
_ROLES = {
    "dark": r"dark|(?<![a-z])(df|di|dc)(?![a-z])",
    "flat": r"flat|white|bright|open.?beam|(?<![a-z])(ff|io|i0|ob|ref)(?![a-z])",
    "angles": r"angle|theta|tlt$",
}
_MOST_OTHER_FILES = 200


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name.lower())), None)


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


def _add_series(contents: Contents, source: Source, name: str, paths: list[Path], read: Reader) -> None:
    entry = contents.entries[name] = series(source, paths, read)
    numbers = [int(found[-1]) for path in paths if (found := re.findall(r"[0-9]+", path.stem))]
    if len(numbers) > 3 and 0 < (absent := numbers[-1] - numbers[0] + 1 - len(numbers)) < len(numbers) / 4:
        entry.facts.notes.append(f"The numbering of {name} skips {absent} files. Check that none is missing.")


def _add_file(contents: Contents, name: str, inner: Contents) -> str | None:
    """Mount a file's arrays under its name, and return the key of its own choice among them."""

    def key(array: str | None) -> str | None:
        return array and (name if len(inner.entries) == 1 else f"{name}::{array}")

    for array, entry in inner.entries.items():
        facts = entry.facts
        entry.facts = replace(facts, flat=key(facts.flat), dark=key(facts.dark), angles=key(facts.angles))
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
    contents, groups, others = Contents("folder", {}), defaultdict(list), []
    for path in sorted(paths, key=natural_order):
        name = path.relative_to(source.path).as_posix()
        if path.suffix.lower() in _PICTURES:
            pattern = re.sub(r"[0-9]+(?:[._-][0-9]+)*(?=[^/]*$)", "*", name[: -len(path.suffix)]) + path.suffix.lower()
            groups[_role(name) if _role(name) in ("flat", "dark") else pattern].append(path)
        else:
            others.append((name, path))
    for name, members in groups.items():
        _add_series(contents, source, name, members, read)
        if len(members) == 1:
            contents.aliases[members[0].relative_to(source.path).as_posix()] = name
    chosen = list(groups)
    limits.require_count(len(others), _MOST_OTHER_FILES, "files other than TIFF and PNG", source.name)
    for name, path in others:
        try:
            chosen += filter(None, [_add_file(contents, name, read(source.at(path)))])
        except InputError as error:  # logs and notes lie beside most scans
            contents.entries[name] = Entry.broken(error)
    _choose_primary(contents, chosen)
    return contents


def _choose_primary(contents: Contents, chosen: list[str]) -> None:
    entries = contents.entries
    scans = [key for key in chosen if entries[key].facts.angles]
    data = scans or [key for key in chosen if not _role(key) and entries[key].rank > 1]
    data = [key for key in data if entries[key].rank == max(entries[other].rank for other in data)]
    if len(data) != 1:
        return
    contents.primary, facts = data[0], entries[data[0]].facts
    for role in _ROLES:
        if not getattr(facts, role) and len(keys := [key for key in chosen if _role(key) == role]) == 1:
            setattr(facts, role, keys[0])
            facts.notes.append(f"Took the {role} from the folder, by the names of its files.")


def read_folder(source: Source, read: Reader) -> Contents:
    if not (paths := _files(source)):
        raise InputError(f"{source.name} holds no files. Check the path.")
    # An archive often wraps everything in one folder, whose name says nothing about the files.
    top = Path(os.path.commonpath([path.parent for path in paths])) if len(paths) > 1 else source.path
    return read_files(replace(source, path=top), paths, read)
