"""Zarr v2 and v3 arrays and groups. Codecs are checked in the metadata before the library builds any."""

import json
import os
from pathlib import Path
from typing import Any

import zarr

from ...solvers.entries import Entry, Facts
from ...solvers.errors import InputError
from .. import limits
from ..chunks import require_chunks, without_gaps
from ..contents import Contents
from .source import Source, length

MARKERS = ("zarr.json", ".zarray", ".zgroup")
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "crc32c", "crc32", "adler32", "fletcher32", "shuffle", "delta"),
    *("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "bitround", "quantize", "fixedscaleoffset"),
}


def _codec_names(metadata: Any) -> list[str]:
    codecs = [*(metadata.get("codecs") or []), *(metadata.get("index_codecs") or []), *(metadata.get("filters") or [])]
    names = []
    for codec in filter(None, [*codecs, metadata.get("compressor")]):
        names.append(str(codec.get("name") or codec.get("id")).removeprefix("numcodecs."))
        names += _codec_names(codec.get("configuration") or {})
    return names


def _entry(source: Source, folder: Path, metadata: dict[str, Any], label: str) -> Entry:
    if refused := sorted(set(_codec_names(metadata)) - _CODECS):
        message = f"{label} uses the codec {refused[0]}, which is not read. Save numbers with zstd, blosc or gzip."
        return Entry.broken(InputError(message))
    array = zarr.open_array(folder, mode="r")

    def verify() -> None:
        if source.access.roots is not None:
            for parent, folders, files in os.walk(folder):
                for path in (Path(parent, name) for name in folders + files):
                    if path.is_symlink():
                        source.access.require(path)
                        if path.is_dir():
                            raise InputError(f"{label} holds a link to a folder. Copy the store without links.")
        require_chunks(array, label)

    facts = Facts(pixel_size=length(array.attrs.get("pixel_size")))
    return Entry(array.shape, array.dtype, without_gaps(array).__getitem__, facts, verify=verify)


def read(source: Source) -> Contents:
    entries: dict[str, Entry] = {}

    def visit(folder: Path, depth: int) -> None:
        limits.require_count(depth, limits.MAX_DEPTH, "nested groups", source.name)
        limits.require_count(len(entries), limits.MAX_ARRAYS, "arrays", source.name)
        markers = [source.access.require(folder / name) for name in (*MARKERS, ".zattrs")][:-1]
        if not (marker := next((path for path in markers if path.is_file()), None)):
            return
        limits.require_count(marker.stat().st_size, limits.MAX_TEXT_BYTES, "bytes of metadata", source.name)
        if "shape" in (metadata := json.loads(marker.read_bytes())):
            name = folder.relative_to(source.path).as_posix() if depth else "data"
            entries[name] = _entry(source, folder, metadata, f"{source.name}::{name}" if depth else source.name)
        else:
            for child in sorted(path for path in folder.iterdir() if path.is_dir()):
                visit(child, depth + 1)

    visit(source.path, 0)
    contents = Contents(
        "Zarr", entries, next((name for name in ("image", "exchange/data", "0") if name in entries), None)
    )
    if contents.primary == "exchange/data":
        facts = entries["exchange/data"].facts
        for role, name in (("flat", "data_white"), ("dark", "data_dark"), ("angles", "theta")):
            setattr(facts, role, f"exchange/{name}" if f"exchange/{name}" in entries else None)
    return contents
