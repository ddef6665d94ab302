"""What all stored formats share. A location is a path or an fsspec URL, since workers are sent text, never stores."""

import contextlib
import errno
import math
import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.group import GroupMetadata
from zarr.storage import FsspecStore, LocalStore, StorePath

from ..solvers.common.errors import InputError, UnreadableError
from ..solvers.common.serialising import plain

_CHUNK_BYTES = 1 << 22
_NEW_FOLDERS = 3  # above a group, that may have been made with it


def join(location: str, *names: str) -> str:
    return "/".join([location.rstrip("/"), *names])


def _system(location: str) -> tuple[Any, str]:
    if "://" not in location:
        return fsspec.filesystem("file"), location
    return fsspec.core.url_to_fs(location, use_listings_cache=False)


def exists(location: str) -> bool:
    system, path = _system(location)
    return system.exists(path)


def children(location: str) -> list[str]:
    system, path = _system(location)
    try:
        return sorted(child.rstrip("/").rsplit("/", 1)[-1] for child in system.ls(path, detail=False))
    except FileNotFoundError:
        return []


def files(location: str) -> list[str]:
    """The names, relative to the location, of everything below it."""
    system, path = _system(location)
    top = system._strip_protocol(path).rstrip("/")
    return [name[len(top) + 1 :] for name in system.find(top)]


def size(location: str) -> int:
    """The bytes of everything below it."""
    system, path = _system(location)
    with contextlib.suppress(FileNotFoundError):
        return sum(found["size"] for found in system.find(path, detail=True).values())
    return 0


def open_file(location: str, mode: str = "rb") -> Any:
    system, path = _system(location)
    return system.open(path, mode)


def replace_file(location: str, content: bytes) -> None:
    """A reader gets the old one or the new one, whole."""
    system, path = _system(location)
    if "://" in location:
        return system.pipe_file(path, content)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    (fresh := Path(f"{path}.{secrets.token_hex(4)}")).write_bytes(content)
    fresh.replace(path)


def remove(location: str) -> None:
    system, path = _system(location)
    if "://" in location:
        with contextlib.suppress(FileNotFoundError):
            system.rm(path, recursive=True)
    else:
        import shutil

        shutil.rmtree(path, ignore_errors=True)


def create_group(location: str, attributes: dict[str, Any] | None = None) -> zarr.Group:
    return zarr.create_group(location, overwrite=True, attributes=attributes)


def group_at(location: str) -> zarr.Group:
    """A handle to `commit` a group with that holds nothing but its marker. Until then nothing is written."""
    store = FsspecStore.from_url(location) if "://" in location else LocalStore(location)
    return zarr.Group(zarr.AsyncGroup(GroupMetadata(), StorePath(store)))


def sync(path: Path) -> None:
    """Put a file, or a folder's list of files, on the disk."""
    # Another writer's partial file may have gone. Windows opens no folder, and flushes only a file that may be written.
    with contextlib.suppress(FileNotFoundError, PermissionError):
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # some file systems cannot
                raise
        finally:
            os.close(descriptor)


def flush(location: str) -> None:
    """Put all that lies below on the disk. Zarr never does, so a power cut could keep a marker and lose its chunks."""
    for parent, _, names in () if "://" in location else os.walk(location, topdown=False):
        for name in (*names, ""):
            sync(Path(parent, name))


def commit(group: zarr.Group, kind: str, version: int, record: dict[str, Any], **others: Any) -> None:
    """Mark a group as whole. This is the last write, and one atomic key."""
    folder = group.store.root / group.path if isinstance(group.store, LocalStore) else None
    if folder:
        flush(str(folder))
    group.update_attributes(plain({"flexrecon": {"format": kind, "version": version, **record}, **others}))
    for path in (folder / "zarr.json", folder, *folder.parents[:_NEW_FOLDERS]) if folder else ():
        sync(path)


def open_committed(location: str, kind: str, version: int) -> tuple[zarr.Group, dict[str, Any]]:
    try:
        group = zarr.open_group(location, mode="r", zarr_format=3, use_consolidated=False)
        record: Any = group.attrs.get("flexrecon")
    except (FileNotFoundError, ValueError):
        group, record = None, None
    if group is None or not isinstance(record, dict) or record.get("format") != kind:
        raise UnreadableError(f"{location} is not a whole flexrecon {kind}. Check the path, or make it again.")
    if record["version"] > version:
        raise InputError(f"{location} has {kind} format {record['version']}, from a newer flexrecon. Upgrade this one.")
    return group, record


def layer_chunks(shape: Sequence[int], dtype: np.dtype, *, by_row: bool = True) -> tuple[int, ...]:
    """Whole layers of the first axis. `by_row` takes one for a volume, so that any set of rows has its own writer."""
    layers = max(1, _CHUNK_BYTES // (math.prod(shape[1:]) * dtype.itemsize)) if len(shape) < 3 or not by_row else 1
    return (max(1, min(layers, shape[0])), *(max(1, length) for length in shape[1:]))


def create_array(
    group: zarr.Group,
    name: str,
    shape: Sequence[int],
    dtype: Any,
    dimensions: Sequence[str] | None = None,
    chunks: Sequence[int] | None = None,
    attributes: dict[str, Any] | None = None,
) -> Any:
    """Measured floats barely compress, so chunks carry only a checksum. An absent one reads as NaN, never as zero."""
    dtype = np.dtype(dtype)
    return group.create_array(
        name,
        shape=tuple(shape),
        dtype=dtype,
        chunks=tuple(chunks or layer_chunks(shape, dtype)),
        compressors=[Crc32cCodec()],
        fill_value=np.nan if dtype.kind in "fc" else 0,
        dimension_names=dimensions,
        attributes=attributes,
        overwrite=True,
        config={"write_empty_chunks": True},
    )


def store_array(group: zarr.Group, name: str, values: np.ndarray, dimensions: Sequence[str] | None = None) -> None:
    create_array(group, name, values.shape, values.dtype, dimensions)[...] = values


def open_for_writing(location: str) -> Any:
    return zarr.open_array(location, mode="r+", zarr_format=3).with_config({"write_empty_chunks": True})
