"""MATLAB v5 and v7.3 files. Fields of structs are named `a.b`, and a cell array of like arrays becomes one grid."""

import math
import struct
import zlib
from typing import IO, Any

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray, require_within_limits
from .. import limits
from ..contents import Contents
from .file import File, length
from .numpy_files import checked_sparse

_V5_HEADER, _COMPRESSED = 128, 15  # its bytes, and the type of a compressed variable


class _Variables:
    def __init__(self, source: File, format: str) -> None:
        self.source, self.contents = source, Contents(format, {})
        self.texts: dict[str, str] = {}
        self.visited = 0

    def enter(self, depth: int) -> None:
        self.visited += 1
        limits.require_count(depth, limits.MAX_DEPTH, "nested structs and cells", self.source.name)
        limits.require_count(self.visited, limits.MAX_ARRAYS, "variables", self.source.name)

    def merge_cells(self, name: str, shape: tuple[int, ...]) -> None:
        """Cells are `name{1}`, `name{2}`, … in MATLAB's order. If all are alike, `name` has the cell axes first."""
        cells = [self.contents.entries.get(f"{name}{{{number + 1}}}") for number in range(math.prod(shape))]
        found = [cell for cell in cells if cell and cell.nonzeros is None and cell.dtype.kind in "biuf"]
        if not found or len(found) < len(cells) or len({cell.shape for cell in found}) > 1:
            return
        for number in range(len(cells)):
            del self.contents.entries[f"{name}{{{number + 1}}}"]

        def fetch(index: Any) -> np.ndarray:
            stack = np.stack([cell.require_usable().read() for cell in found])
            return stack[np.arange(len(found)).reshape(shape, order="F")][index]

        dtype = np.result_type(*(cell.dtype for cell in found))
        self.contents.entries[name] = LazyArray((*shape, *found[0].shape), dtype, fetch)

    def finish(self) -> Contents:
        """Recognise scans saved as a struct of `sinogram` and `parameters`, as the Helsinki data sets are."""
        entries = self.contents.entries
        scans = [name for name in entries if name.endswith("sinogram") and f"{name[:-8]}parameters.angles" in entries]
        for name in scans:
            prefix, metadata = f"{name[:-8]}parameters.", entries[name].metadata

            def number(field: str, prefix: str = prefix) -> float | None:
                entry = entries.get(prefix + field)
                return length(entry.require_usable().read().item()) if entry and entry.size == 1 else None

            metadata.angles, metadata.angle_unit, metadata.values = prefix + "angles", "deg", "line-integrals"
            metadata.pixel_size = number("pixelSizePost") or number("pixelSize")
            metadata.length_unit = self.texts.get(prefix + "distanceUnit")
            source, detector = number("distanceSourceOrigin"), number("distanceSourceDetector")
            if source and detector:
                metadata.source_distance, metadata.detector_distance = source, round(detector - source, 9)
        self.contents.primary = scans[0] if len(scans) == 1 else None
        return self.contents


def _unpacked_size(file: IO[bytes]) -> int:
    """Of all variables of a v5 file. Each begins with a tag, its type and its length, and so does a compressed one."""
    file.seek(_V5_HEADER - 2)
    tag, total = struct.Struct("<2I" if file.read(2) == b"IM" else ">2I"), 0
    while len(head := file.read(tag.size)) == tag.size:
        (kind, size), start = tag.unpack(head), file.tell()
        inner = zlib.decompressobj().decompress(file.read(1024), tag.size) if kind == _COMPRESSED else head
        total += tag.unpack(inner)[1]
        file.seek(start + size)
    file.seek(0)
    return total


def read_v5(source: File) -> Contents:
    import scipy.io

    variables = _Variables(source, "MATLAB v5")
    with source.path.open("rb") as file:
        limits.require_backed(_unpacked_size(file), source.bytes, source.name, compressed=True)
        for name, shape, kind in scipy.io.whosmat(file):
            require_within_limits(shape, 0 if kind in ("sparse", "logical") else None, f"{source.name}::{name}")
            if kind not in ("sparse", "logical"):
                limits.require_backed(math.prod(shape), source.bytes, source.name, compressed=True)
        loaded = scipy.io.loadmat(file, spmatrix=False)

    def visit(name: str, value: Any, depth: int) -> None:
        variables.enter(depth)
        if hasattr(value, "nnz"):
            variables.contents.entries[name] = LazyArray.of(checked_sparse(value, source))
        elif not isinstance(value, np.ndarray):
            return
        elif value.dtype.names:
            for number, record in enumerate(value.ravel("F"), 1):
                for field in value.dtype.names:
                    visit(f"{name}{f'({number})' if value.size > 1 else ''}.{field}", record[field], depth + 1)
        elif value.dtype.kind == "O":
            for number, cell in enumerate(value.ravel("F"), 1):
                visit(f"{name}{{{number}}}", cell, depth + 1)
            variables.merge_cells(name, value.shape)
        else:
            variables.contents.entries[name] = LazyArray.of(value)
            if value.dtype.kind == "U" and value.size == 1:
                variables.texts[name] = str(value.item())

    for name, value in loaded.items():
        if not name.startswith("__"):
            visit(name, value, 0)
    return variables.finish()


def read_v73(source: File) -> Contents:
    import h5py
    import scipy.sparse

    from .hdf5_tree import Tree, scalar

    tree, variables = Tree(source), _Variables(source, "MATLAB v7.3")
    entries = variables.contents.entries

    def values(dataset: Any) -> np.ndarray:
        entry = tree.entry_of(dataset)
        assert entry.verify
        entry.verify()
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def sparse(parts: dict[str, Any], rows: int) -> LazyArray:
        starts = values(parts["jc"]).astype(np.int64)
        require_within_limits((rows, len(starts) - 1), 0, source.name)
        # MATLAB leaves out `data` and `ir` when every value is zero.
        data, places = (values(parts[key]) if key in parts else np.zeros(0) for key in ("data", "ir"))
        matrix = scipy.sparse.csc_array((data, places.astype(np.int64), starts), shape=(rows, len(starts) - 1))
        return LazyArray.of(checked_sparse(matrix, source))

    def children(group: Any) -> dict[str, Any]:
        return {key: group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)}

    def visit(name: str, node: Any, depth: int) -> None:
        variables.enter(depth)
        if "MATLAB_sparse" in node.attrs:
            entries[name] = sparse(children(node), int(scalar(node.attrs["MATLAB_sparse"])))
        elif isinstance(node, h5py.Group):
            for field, child in children(node).items():
                visit(f"{name}.{field}", child, depth + 1)
        elif "MATLAB_empty" in node.attrs:
            entries[name] = LazyArray.of(np.zeros(0))
        elif node.dtype.kind == "O":
            for number, reference in enumerate(values(node).ravel(), 1):
                visit(f"{name}{{{number}}}", tree.root[reference], depth + 1)
            variables.merge_cells(name, node.shape[::-1])
        elif scalar(node.attrs.get("MATLAB_class")) == "char":
            variables.texts[name] = "".join(map(chr, values(node).ravel()))
            entries[name] = LazyArray.broken(InputError(f"{source.name}::{name} holds text. Pick an array of numbers."))
        elif node.dtype.names:
            entries[name] = LazyArray(node.shape[::-1], np.dtype(complex), lambda index: values(node).T[index])
        else:  # MATLAB stores its axes in reverse
            stored = tree.entry_of(node)
            entries[name] = stored.arranged(tuple(reversed(range(node.ndim))))
            entries[name].verify = stored.verify

    for name, node in children(tree.root).items():
        if not name.startswith("#"):
            visit(name, node, 0)
    return variables.finish()
