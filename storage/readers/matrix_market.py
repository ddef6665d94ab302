"""Matrix Market, plain or gzipped."""

import gzip
import io
from typing import Any

from ...solvers.data.lazy import LazyArray, require_within_limits
from .. import limits
from ..contents import Contents
from .file import File
from .numpy_files import checked_sparse
from .text import decode

_PIECE = 1 << 20
_MOST_GROWTH = 100  # text of numbers shrinks about fourfold, so this is no matrix


def _unpacked(source: File) -> bytes:
    with source.path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    raw = bytearray()
    with gzip.open(source.path) if gzipped else source.path.open("rb") as file:
        while piece := file.read(_PIECE):
            raw += piece
            most = max(limits.SMALL, source.bytes * _MOST_GROWTH)
            limits.require_count(len(raw), most, "bytes when unpacked", source.name)
            limits.require_room(len(raw), source.name)
    return bytes(raw)


def read(source: File) -> Contents:
    import scipy.io

    raw = _unpacked(source)
    if not raw.startswith(b"%%") or b"\r" in raw[:4096]:
        raw = "\n".join(decode(raw).strip().splitlines()).encode()
    raw = raw if raw.endswith(b"\n") else raw + b"\n"
    rows, columns, stored, layout, _, _ = scipy.io.mminfo(io.BytesIO(raw))
    require_within_limits((rows, columns), stored, source.name)
    limits.require_backed(stored, len(raw), source.name)  # even a symmetric matrix takes a byte for each value
    limits.require_room(stored * 16, source.name)  # a value and two indices
    matrix: Any = scipy.io.mmread(io.BytesIO(raw), spmatrix=False)
    matrix = matrix if layout == "array" else checked_sparse(matrix, source)
    return Contents("Matrix Market", {"matrix": LazyArray.of(matrix)}, "matrix")
