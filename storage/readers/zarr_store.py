"""Zarr v2 and v3 arrays and groups. Codecs are checked in the metadata before the library builds any."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..chunks import require_chunks, without_gaps
from ..contents import Contents
from .file import File, length

MARKERS = ("zarr.json", ".zarray", ".zgroup")
_LETTERS, _SECONDS = {"time": "T", "channel": "C"}, {"millisecond": 1e-3, "minute": 60.0, "hour": 3600.0}
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "crc32c", "crc32", "adler32", "fletcher32", "shuffle", "delta"),
    *("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "bitround", "quantize", "fixedscaleoffset"),
}


def _codec_names(described: Any) -> list[str]:
    codecs = [
        *(described.get("codecs") or []),
        *(described.get("index_codecs") or []),
        *(described.get("filters") or []),
    ]
    names = []
    for codec in filter(None, [*codecs, described.get("compressor")]):
        names.append(str(codec.get("name") or codec.get("id")).removeprefix("numcodecs."))
        names += _codec_names(codec.get("configuration") or {})
    return names


def _v2_attributes(path: Path) -> Any:
    return json.loads(path.read_bytes()) if path.is_file() and path.stat().st_size <= limits.MAX_TEXT_BYTES else {}


def _entry(source: File, folder: Path, described: dict[str, Any], label: str) -> LazyArray:
    if refused := sorted(set(_codec_names(described)) - _CODECS):
        message = f"{label} uses the codec {refused[0]}, which is not read. Save numbers with zstd, blosc or gzip."
        return LazyArray.broken(InputError(message))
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

    metadata = Metadata(pixel_size=length(array.attrs.get("pixel_size")))
    return LazyArray(array.shape, array.dtype, without_gaps(array).__getitem__, metadata, verify=verify)


def _name_axes(contents: Contents, attributes: Any, prefix: str) -> None:
    """From an OME-Zarr group's attributes. Its finest level is the data."""
    ome = attributes.get("ome", attributes)
    with suppress(KeyError, IndexError, TypeError, AttributeError):
        image = ome["multiscales"][0]
        level, axes = (
            image["datasets"][0],
            [{"name": axis} if isinstance(axis, str) else axis for axis in image["axes"]],
        )
        metadata = contents.entries[name := prefix + level["path"]].metadata
        letters = "".join(_LETTERS.get(axis.get("type", ""), str(axis["name"])[:1].upper()) for axis in axes)
        if len(letters) != len(contents.entries[name].shape) or not set(letters) <= set("TCZYX"):
            return
        metadata.image_axes, contents.primary = letters, contents.primary or name
        steps = [*level.get("coordinateTransformations", ()), *image.get("coordinateTransformations", ())]
        scales = np.prod([np.ones(len(axes)), *(step["scale"] for step in steps if step["type"] == "scale")], axis=0)
        metadata.spacing = {letter: size for letter, size in zip(letters, map(length, scales), strict=True) if size}
        if "T" in metadata.spacing:
            metadata.spacing["T"] *= _SECONDS.get(axes[letters.index("T")].get("unit", ""), 1.0)
        metadata.spacing_unit = axes[-1].get("unit")
        metadata.channels = [str(channel["label"]) for channel in ome["omero"]["channels"]]


def read(source: File) -> Contents:
    entries: dict[str, LazyArray] = {}
    groups: dict[str, Any] = {}  # their attributes, by the prefix of their members

    def visit(folder: Path, depth: int) -> None:
        limits.require_count(depth, limits.MAX_DEPTH, "nested groups", source.name)
        limits.require_count(len(entries), limits.MAX_ARRAYS, "arrays", source.name)
        markers = [source.access.require(folder / name) for name in (*MARKERS, ".zattrs")][:-1]
        if not (marker := next((path for path in markers if path.is_file()), None)):
            return
        limits.require_count(marker.stat().st_size, limits.MAX_TEXT_BYTES, "bytes of metadata", source.name)
        if "shape" in (described := json.loads(marker.read_bytes())):
            name = folder.relative_to(source.path).as_posix() if depth else "data"
            entries[name] = _entry(source, folder, described, f"{source.name}::{name}" if depth else source.name)
        else:
            prefix = f"{folder.relative_to(source.path).as_posix()}/" if depth else ""
            groups[prefix] = described.get("attributes") or _v2_attributes(folder / ".zattrs")
            for child in sorted(path for path in folder.iterdir() if path.is_dir()):
                visit(child, depth + 1)

    visit(source.path, 0)
    contents = Contents(
        "Zarr", entries, next((name for name in ("image", "exchange/data", "0") if name in entries), None)
    )
    contents.files = {name: {source.path / name if groups else source.path} for name in entries}
    if "flexrecon" in groups.get("", {}):
        for entry in entries.values():
            entry.metadata.is_result = True
    for prefix, attributes in groups.items():
        _name_axes(contents, attributes, prefix)
    if contents.primary == "exchange/data":
        metadata = entries["exchange/data"].metadata
        for role, name in (("flat", "data_white"), ("dark", "data_dark"), ("angles", "theta")):
            setattr(metadata, role, f"exchange/{name}" if f"exchange/{name}" in entries else None)
    return contents
