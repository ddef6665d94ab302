"""Matrix Market, plain or gzipped."""

import gzip
import io
from typing import Any

from ...solvers.entries import Entry, require_within_limits
from .. import limits
from ..contents import Contents
from .numpy_files import checked_sparse
from .source import Source
from .text import decode


def read(source: Source) -> Contents:
    import scipy.io

    with source.path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    most = max(limits.SMALL, source.bytes * 100)
    with gzip.open(source.path) if gzipped else source.path.open("rb") as file:
        raw = b"".join(
            piece for _, piece in zip(range(0, most + 1, 1 << 24), iter(lambda: file.read(1 << 24), b""), strict=False)
        )
    limits.require_count(len(raw), most, "bytes when unpacked", source.name)
    if not raw.startswith(b"%%") or b"\r" in raw[:4096]:
        raw = "\n".join(decode(raw).strip().splitlines()).encode()
    raw = raw if raw.endswith(b"\n") else raw + b"\n"
    rows, columns, stored, layout, _, _ = scipy.io.mminfo(io.BytesIO(raw))
    require_within_limits((rows, columns), stored, source.name)
    limits.require_backed(stored, len(raw), source.name)  # even a symmetric matrix takes a byte for each value
    matrix: Any = scipy.io.mmread(io.BytesIO(raw), spmatrix=False)
    return Contents(
        "Matrix Market", {"matrix": Entry.of(matrix if layout == "array" else checked_sparse(matrix))}, "matrix"
    )
