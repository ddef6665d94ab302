"""Datasets in Zarr: every array of an input file, in chunks that serve both frames and sinograms.

Arrays are stored as `0`, `1`, …, so that users' names never become paths. A sparse matrix is three arrays (CSR).
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ..solvers.common.errors import InputError, UnreadableError
from ..solvers.data.lazy import Index, LazyArray
from ..solvers.data.metadata import Metadata
from . import limits, zarr_layout
from .chunks import require_chunks, without_gaps
from .contents import Contents

VERSION = 3
# Read and written at a time. Past 32 MiB, glibc returns each freed block at once, and its heap cannot creep up.
_BLOCK_BYTES = 1 << 25
_CHUNK_ROWS = 8
_CSR = ("data", "indices", "indptr")


def _layers(entry: LazyArray) -> int:
    """How many layers of the first axis make one block."""
    layer = math.prod(entry.shape[1:]) * entry.dtype.itemsize
    return max(1, min(entry.shape[0], (_BLOCK_BYTES if len(entry.shape) > 2 else _BLOCK_BYTES >> 3) // layer + 1))


def _blocks(entry: LazyArray) -> Iterator[tuple[slice, np.ndarray]]:
    step = _layers(entry)
    for first in range(0, entry.shape[0], step):
        yield slice(first, first + step), np.ascontiguousarray(entry.read(slice(first, first + step)))


def checksum(parts: Iterable[np.ndarray]) -> str:
    """Of the values in C order, as `write_dataset` records it."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return f"sha256:{digest.hexdigest()}"


def checksum_of(entry: LazyArray) -> str:
    return checksum(values for _, values in _blocks(entry))


def _write_dense(group: Any, path: str, entry: LazyArray) -> str:
    limits.require_room(entry.size * entry.dtype.itemsize, entry.label)
    chunks = [_layers(entry), *entry.shape[1:]]
    if len(chunks) > 2:
        chunks[1] = min(chunks[1], _CHUNK_ROWS)
    array = zarr_layout.create_array(group, path, entry.shape, entry.dtype.newbyteorder("="), chunks=chunks)

    def written() -> Iterator[np.ndarray]:
        for layers, values in _blocks(entry):
            limits.count_written(values.nbytes, entry.label)
            array[layers] = values
            yield values

    return checksum(written())


def _write(group: Any, path: str, entry: LazyArray) -> dict[str, Any]:
    record = {"path": path, "shape": entry.shape, "dtype": entry.dtype.name, "facts": entry.metadata.stated()}
    if entry.nonzeros is None:
        return record | {"checksum": _write_dense(group, path, entry if entry.shape else entry.squeezed())}
    parts = [getattr(entry.read(), part) for part in _CSR]
    for name, values in zip(_CSR, parts, strict=True):
        limits.count_written(values.nbytes, entry.label)
        zarr_layout.store_array(group, f"{path}-{name}", values)
    return record | {"checksum": checksum(parts), "nonzeros": entry.nonzeros}


def write_dataset(contents: Contents, location: str) -> None:
    """Stream every usable array into a new dataset. An array that cannot be read is recorded with its cause."""
    names = list(contents.entries) if len(contents.entries) <= 16 else contents.candidates()
    if contents.primary or len(contents.candidates()) <= 1:
        primary = contents.get()
        names = [
            contents.choose(),
            *primary.metadata.companions().values(),
            *names,
        ]
    group, arrays = zarr_layout.create_group(location), {}
    for number, name in enumerate(dict.fromkeys(names)):
        try:
            arrays[name] = _write(group, str(number), contents.get(name))
        except InputError as error:
            if name == contents.primary or len(names) == 1 or isinstance(error, limits.TooLargeError):
                raise
            arrays[name] = {"error": str(error)}
    record = {
        "filename": contents.name,
        "source_format": contents.format,
        "primary": contents.primary,
        "arrays": arrays,
        "aliases": {alias: name for alias, name in contents.aliases.items() if name in arrays},
        "frames": {own: place for own, place in contents.frames.items() if place[0] in arrays},
    }
    zarr_layout.commit(group, "dataset", VERSION, record)


def _entry(group: Any, name: str, record: dict[str, Any]) -> LazyArray:
    if "error" in record:
        return LazyArray.broken(InputError(record["error"]))
    shape, sparse = tuple(record["shape"]), "nonzeros" in record
    paths = [f"{record['path']}-{part}" for part in _CSR] if sparse else [record["path"]]

    @cache
    def arrays() -> list[Any]:
        try:
            return [without_gaps(group[path]) for path in paths]
        except KeyError as error:
            raise UnreadableError(f"{name} has lost its array {error}. Upload it again.") from error

    def verify() -> None:
        for array in arrays():
            require_chunks(array, name)

    fetch = partial(_sparse_rows, arrays, shape) if sparse else lambda index: arrays()[0][index or 0]
    metadata = Metadata(**record["facts"])
    return LazyArray(
        shape, np.dtype(record["dtype"]), fetch, metadata, record.get("nonzeros"), verify, record["checksum"]
    )


def _sparse_rows(arrays: Any, shape: tuple[int, ...], index: Index) -> Any:
    import scipy.sparse

    data, indices, indptr = arrays()
    starts = indptr[index[0].start : index[0].stop + 1]
    span = slice(int(starts[0]), int(starts[-1]))
    return scipy.sparse.csr_array((data[span], indices[span], starts - starts[0]), shape=(len(starts) - 1, shape[1]))


def open_dataset(location: str) -> Contents:
    group, record = zarr_layout.open_committed(location, "dataset", VERSION)
    entries = {name: _entry(group, f"{record['filename']}::{name}", array) for name, array in record["arrays"].items()}
    frames = record.get("frames", {})
    return Contents(record["source_format"], entries, record["primary"], record["aliases"], record["filename"], frames)
