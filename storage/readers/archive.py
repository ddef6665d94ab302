"""Unpacking a .zip or .tar into a temporary folder."""

import shutil
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ...solvers.errors import InputError
from .. import limits
from ..access import Access
from .source import Source

Member = tuple[str, int, Callable[[], Any] | None]  # name, size, and how to open it if it is a plain file


def _members(source: Source) -> Iterator[Member]:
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


def unpack(source: Source, scratch: Path | None) -> Source:
    """The unpacked folder, from which nothing outside it can be reached."""
    folder = Path(source.handles.enter_context(tempfile.TemporaryDirectory(prefix="flexrecon-", dir=scratch)))
    total = 0
    for number, (name, size, opener) in enumerate(_members(source), 1):
        path, total = PurePosixPath(name), total + size
        limits.require_count(number, limits.MAX_FILES, "files", source.name)
        limits.require_count(len(path.parts), limits.MAX_DEPTH, "nested folders", source.name)
        limits.require_backed(total, source.bytes, source.name, compressed=True)
        if opener is None or path.is_absolute() or ".." in path.parts:
            raise InputError(
                f"{source.name} has the member {name!r}, which is a link or leads outside it. "
                "Pack plain files with relative names."
            )
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        with opener() as member, (folder / path).open("wb") as target:
            shutil.copyfileobj(member, target, 1 << 20)
    return Source(folder, Access((str(folder),)), source.handles)
