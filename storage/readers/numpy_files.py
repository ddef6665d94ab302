"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import math
import zipfile
from functools import cache
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray, require_within_limits
from .. import limits
from ..contents import Contents
from .file import File
from .raw import mapped


def _header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded. Save a plain array of numbers.")
    return shape, fortran, dtype


def read_npy(source: File) -> Contents:
    with source.path.open("rb") as file:
        shape, fortran, dtype = _header(file, source.name)
        entry = mapped(source.path, file.tell(), shape, dtype, "F" if fortran else "C")
    return Contents("NumPy", {"data": entry}, "data")


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, label: str) -> LazyArray:
    try:
        with archive.open(member) as file:
            shape, _, dtype = _header(file, label)
        limits.require_backed(math.prod(shape) * dtype.itemsize, member.file_size, label)
        limits.require_backed(member.file_size, member.compress_size, label, compressed=True)
    except InputError as error:
        return LazyArray.broken(error)

    @cache
    def load() -> np.ndarray:
        with archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    return LazyArray(shape, dtype, lambda index: load()[index])


def _with_mask(contents: Contents) -> Contents:
    """A masked array is saved as its data and a boolean `mask`, which is true where they are bad."""
    entries = contents.entries
    if (
        entries.keys() == {"data", "mask"}
        and entries["mask"].dtype == bool
        and entries["mask"].shape == entries["data"].shape
    ):
        contents.primary, entries["data"].metadata.flags = "data", "mask"
    return contents


def read_npz(source: File) -> Contents:
    archive = source.handles.enter_context(zipfile.ZipFile(source.path))
    limits.require_count(len(archive.infolist()), limits.MAX_ARRAYS, "arrays", source.name)
    limits.require_room(sum(member.file_size for member in archive.infolist()), source.name)
    entries = {
        member.filename.removesuffix(".npy"): _member(archive, member, f"{source.name}::{member.filename}")
        for member in archive.infolist()
    }
    if not {"format", "shape", "data"} <= entries.keys():
        return _with_mask(Contents("NumPy archive", entries))
    import scipy.sparse

    for entry in entries.values():
        if entry.verify:
            entry.verify()
    require_within_limits(tuple(map(int, entries["shape"].read())), entries["data"].size, source.name)
    matrix = checked_sparse(scipy.sparse.load_npz(source.path), source)
    return Contents("SciPy sparse", {"matrix": LazyArray.of(matrix)}, "matrix")


def checked_sparse(matrix: Any, source: File) -> Any:
    """As CSR. SciPy's compiled loops trust the indices, so those of a file are checked first."""
    import scipy.sparse

    # Each row and column costs memory, here and in every vector of a solve, however few entries there are.
    needed = sum(matrix.shape) * np.dtype(np.int64).itemsize
    if needed > max(limits.SMALL, source.bytes * limits.MAX_EXPANSION):
        raise InputError(
            f"{source.name} declares a matrix of shape {matrix.shape} with only {matrix.nnz:,} entries. "
            "Check its header, or leave out the empty rows and columns."
        )
    limits.require_room(needed, source.name)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return scipy.sparse.csr_array(matrix)
