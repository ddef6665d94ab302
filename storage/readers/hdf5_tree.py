"""Walking an HDF5 file. Links are followed here, not by the library, so that each file is checked and named."""

import math
import os
import posixpath
from collections import Counter
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from .file import File, temporary_folder


def scalar(value: Any) -> Any:
    """An attribute or a tiny dataset as one Python value, whether it was bytes or a one-element array."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 and not value.is_virtual and not value.external else None
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else None
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else value


def _require_filters(dataset: h5py.Dataset, label: str) -> None:
    layout = dataset.id.get_create_plist()
    for code, _, _, name in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            import_module("hdf5plugin")  # which registers Blosc, LZ4, bitshuffle, Zstandard and others
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"{label} is compressed by the unknown filter {code} {name!r}. Save it with gzip.")


def _opened(path: Path) -> h5py.File:
    """Without a lock, files on read-only and network file systems open too. But one that is still being written needs
    the mode SWMR, and one that this process has open already needs the same modes again.
    """
    for locking, swmr in ((False, False), (False, True), (None, True)):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking, swmr=swmr)
    return h5py.File(path, "r")


def _chunk_counts(dataset: Any) -> list[int]:
    return [-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)]


def _written_layers(dataset: Any) -> list[int] | None:
    """Those of the first axis that have all their chunks. None if nothing is absent."""
    if not dataset.chunks or dataset.ndim < 2 or len(dataset) > limits.MAX_FILES:
        return None
    counts, found = _chunk_counts(dataset), Counter()
    if dataset.id.get_num_chunks() >= math.prod(counts):
        return None
    dataset.id.chunk_iter(lambda chunk: found.update(chunk.chunk_offset[:1]))
    firsts = sorted(first for first, count in found.items() if count == math.prod(counts[1:]))
    return [layer for first in firsts for layer in range(first, min(first + dataset.chunks[0], len(dataset)))]


class Tree:
    """`nodes` maps every path to its group or dataset, or to the error that its link leads to."""

    def __init__(self, source: File) -> None:
        self.source = source
        self._files: dict[Path, h5py.File] = {}
        self.nodes: dict[str, Any] = {}
        self.root = self._open(source.path)
        self._walk(self.root, "", ())

    def _open(self, path: Path) -> h5py.File:
        if path not in self._files:
            self._files[path] = self.source.handles.enter_context(_opened(path))
        return self._files[path]

    def _walk(self, group: h5py.Group, prefix: str, ancestors: tuple[Any, ...]) -> None:
        limits.require_count(len(ancestors), limits.MAX_DEPTH, "nested groups", self.source.name)
        for name in group:
            limits.require_count(len(self.nodes), limits.MAX_ARRAYS, "HDF5 links", self.source.name)
            try:
                node = self._follow(group, str(name), 0)
            except InputError as error:
                node = error
            self.nodes[f"{prefix}/{name}"] = node
            if isinstance(node, h5py.Group) and node not in (*ancestors, group):
                self._walk(node, f"{prefix}/{name}", (*ancestors, group))

    def _follow(self, start: Any, path: str, depth: int) -> Any:
        limits.require_count(depth, limits.MAX_DEPTH, "links in a chain", self.source.name)
        node = start.file if path.startswith("/") else start
        for name in filter(lambda part: part not in ("", "."), path.split("/")):
            link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                raise InputError(f"{self.source.name} links to {path}, which does not exist. Copy the whole scan.")
            if isinstance(link, h5py.ExternalLink):
                node = self._follow(self._linked_file(node, link.filename), link.path, depth + 1)
            else:
                node = (
                    self._follow(node, link.path, depth + 1)
                    if isinstance(link, h5py.SoftLink)
                    else cast(Any, node)[name]
                )
        return self._released_in_time(node)

    def _released_in_time(self, node: Any) -> Any:
        """h5py keeps a dataset's layout beyond the file's closing. HDF5 crashes at exit on that of a virtual one."""
        self.source.handles.callback(vars(node).pop, "_dcpl", None)
        return node

    def _linked_file(self, node: Any, name: str) -> h5py.File:
        folder = Path(node.file.filename).parent
        for path in (folder / name, folder / posixpath.basename(name)):
            if self.source.access.allows(path) and path.is_file():
                try:
                    return self._open(self.source.at(path).path)
                except OSError as error:
                    raise InputError(f"The linked file {name} is damaged or truncated. Copy it again.") from error
        self.source.access.require(folder / name, f"The link to the missing file {name}")
        raise InputError(
            f"{self.source.name} links to the file {name}, which is missing. Put it beside {self.source.name}; "
            "to upload them, pack both in one .zip or .tar."
        )

    def value(self, path: str) -> Any:
        node = self.nodes.get(path)
        return scalar(node) if isinstance(node, h5py.Dataset) else None

    def attribute(self, path: str, name: str) -> Any:
        node = self.nodes.get(path)
        return scalar(node.attrs.get(name)) if isinstance(node, h5py.HLObject) else None

    def unit(self, path: str) -> str | None:
        stated = self.attribute(path, "units") or self.attribute(path, "unit")
        return stated if isinstance(stated, str) else None

    def entry(self, path: str) -> LazyArray:
        node = self.nodes[path]
        return LazyArray.broken(node) if isinstance(node, InputError) else self.entry_of(node)

    def entry_of(self, dataset: h5py.Dataset) -> LazyArray:
        """Of a stack that was never fully written, the layers that were."""
        readable, written = [dataset], _written_layers(dataset)

        def verify() -> None:
            self._verify(dataset, 0, len(written) if written else None)
            if dataset.is_virtual:
                readable[0] = self._relinked(dataset, 0)

        entry = LazyArray(dataset.shape or (), dataset.dtype, lambda index: readable[0][index], verify=verify)
        entry.random_access = dataset.chunks is None and not dataset.is_virtual
        if written:
            entry = entry.frames(np.array(written))
            entry.metadata = Metadata(planned=len(dataset), places=written, is_unfinished=True)
        return entry

    def _relinked(self, dataset: Any, depth: int) -> Any:
        """A virtual dataset like this one that names its sources where we found them. The library would not look."""
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_fill_value(np.array(dataset.fillvalue, dataset.dtype))
        for part in dataset.virtual_sources():
            file = dataset.file if part.file_name == "." else self._linked_file(dataset, part.file_name)
            node = self._follow(file, part.dset_name, depth)
            node = self._relinked(node, depth + 1) if node.is_virtual else node
            selection = node.id.get_space() if part.src_space.get_select_type() == h5py.h5s.SEL_ALL else part.src_space
            place = os.fsencode(Path(node.file.filename).absolute()).replace(b"%", b"%%")
            layout.set_virtual(part.vspace, place, node.name.encode(), selection)
        folder = temporary_folder(self.source.handles, None)
        with h5py.File(path := Path(folder, "virtual.h5"), "w", locking=False) as file:
            h5py.h5d.create(file.id, b"data", dataset.id.get_type().copy(), dataset.id.get_space(), layout)
        return self._released_in_time(self._open(path)["data"])

    def _verify(self, dataset: h5py.Dataset, depth: int, layers: int | None = None) -> None:
        """HDF5 reads whatever is absent as zeros, so look for every part first, unless so many `layers` were found."""
        label = f"{self.source.name}::{dataset.name}"
        limits.require_count(depth, limits.MAX_DEPTH, "nested virtual datasets", label)
        if dataset.is_virtual:
            parts = {(part.file_name, part.dset_name) for part in dataset.virtual_sources()}
            for name, path in parts:
                if "%" in name + path:
                    raise InputError(f"{label} names its sources by a pattern. Save it as a plain dataset.")
                file = dataset.file if name == "." else self._linked_file(dataset, name)
                self._verify(self._follow(file, path, depth), depth + 1)
        elif dataset.external:
            for name, offset, size in dataset.external:
                # The library resolves these against the working folder.
                path = self.source.access.require(Path(name), f"The external storage {name}")
                if not path.is_file():
                    raise InputError(f"{label} is stored in the file {name}, which is missing. Copy it too.")
                limits.require_backed(offset + min(size, dataset.nbytes), path.stat().st_size, name)
        elif dataset.chunks:
            _require_filters(dataset, label)
            chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
            limits.require_count(chunk_bytes, limits.MAX_CHUNK_BYTES, "bytes in a chunk", label)
            expected = math.prod(_chunk_counts(dataset))
            if not layers and (absent := max(expected - dataset.id.get_num_chunks(), 0)):
                raise InputError(f"{label} lacks {absent:,} of its {expected:,} chunks. It was never fully written.")
            size = dataset.nbytes // len(dataset) * layers if layers else dataset.nbytes
            limits.require_backed(size, dataset.id.get_storage_size(), label, compressed=True)
        else:
            limits.require_backed(dataset.nbytes, dataset.id.get_storage_size(), label)
