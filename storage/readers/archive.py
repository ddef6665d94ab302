"""Unpacking a .zip or .tar into a temporary folder."""

import stat
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from ...solvers.common.errors import InputError, naming_full_disk
from .. import limits
from ..access import Access
from .file import File, temporary_folder

_PIECE = 1 << 20  # bytes
Member = tuple[str, int, Callable[[], Any] | None]  # name, size, and how to open it if it is a plain file


def _members(source: File) -> Iterator[Member]:
    if zipfile.is_zipfile(source.path) and not tarfile.is_tarfile(source.path):
        with zipfile.ZipFile(source.path) as archive:
            limits.require_count(len(archive.infolist()), limits.MAX_FILES, "files", source.name)
            declared = sum(item.file_size for item in archive.infolist())
            limits.require_backed(declared, source.bytes, source.name, compressed=True)
            # Of two members with one name the later counts, as in a zipped Zarr store.
            for item in (item for item in archive.infolist() if not item.is_dir()):
                plain = not stat.S_ISLNK(item.external_attr >> 16)
                yield item.filename.replace("\\", "/"), item.file_size, partial(archive.open, item) if plain else None
    else:
        with tarfile.open(source.path) as tar:
            for member in (member for member in tar if not member.isdir()):
                yield member.name, member.size, partial(tar.extractfile, member) if member.isreg() else None


def stays_inside(name: str) -> bool:
    """By the rules of every system, so that an archive means the same wherever it is unpacked."""
    steps = [PureWindowsPath(step) for step in name.split("/")]  # in which a backslash leads further
    leads_up = any(part.rstrip(" ") == ".." for step in steps for part in step.parts)
    return not (name.startswith("/") or leads_up or any(step.anchor for step in steps))


def unpack(source: File, scratch: Path | None) -> File:
    """The unpacked folder, from which nothing outside it can be reached."""
    folder, total = temporary_folder(source.handles, scratch), 0
    for number, (name, size, opener) in enumerate(_members(source), 1):
        path, total = PurePosixPath(name), total + size
        limits.require_count(number, limits.MAX_FILES, "files", source.name)
        limits.require_count(len(path.parts), limits.MAX_DEPTH, "nested folders", source.name)
        limits.require_backed(total, source.bytes, source.name, compressed=True)
        if opener is None or not stays_inside(name):
            raise InputError(
                f"{source.name} has the member {name!r}, which is a link or leads outside it. "
                "Pack plain files with relative names."
            )
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        with naming_full_disk(folder.parent), opener() as member, (folder / path).open("wb") as target:
            while piece := member.read(_PIECE):
                limits.count_written(len(piece), source.name)
                target.write(piece)
    return File(folder, Access((str(folder),)), source.handles)
