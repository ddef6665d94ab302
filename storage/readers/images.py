"""TIFF and PNG: one picture, a multi-page stack, or a series of files."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...solvers.common.errors import DamagedError, InputError
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from . import tiff_axes
from .file import File
from .raw import mapped

_LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)


def _grey(entry: LazyArray, axis: int) -> LazyArray:
    """Merge the colour axis."""

    def fetch(index: Index) -> np.ndarray:
        values = np.moveaxis(entry.read(*index[:axis], slice(3), *index[axis:]), axis, -1)
        return values @ _LUMA if values.shape[-1] == 3 else values[..., 0]

    metadata = replace(entry.metadata, image_axes=None, image_shape=None, notes=list(entry.metadata.notes))
    metadata.notes.append(
        "The picture is in colour, and its luminance was taken. For deblurring, --colour keeps the colours."
    )
    return LazyArray(entry.shape[:axis] + entry.shape[axis + 1 :], np.dtype(np.float32), fetch, metadata)


def _in_colour(format: str, entry: LazyArray, axis: int, *, kept: bool) -> Contents:
    """The grey picture, with the colours beside it. Transparency is left out."""
    grey = _grey(entry, axis)
    if entry.shape[axis] < 3:
        return Contents(format, {"data": grey}, "data")
    colour, metadata = entry.select(*[slice(None)] * axis, slice(3)), entry.metadata
    if metadata.image_axes and metadata.image_shape:
        metadata.image_shape[metadata.image_axes.index("S")] = 3
    else:
        planes = iter("ZYX"[4 - len(entry.shape) :])
        metadata.image_axes = "".join("S" if place == axis else next(planes, "P") for place in range(len(entry.shape)))
    grey.metadata.colour, grey.metadata.keeps_colour = "colour", kept
    return Contents(format, {"data": grey, "colour": colour}, "data")


def _pages(pages: list[Any], name: str) -> LazyArray:
    """Each page is decoded only when it is asked for."""
    first = pages[0]
    if any(page is None or page.shape != first.shape for page in pages):
        raise InputError(f"{name} has pages that are missing or differ in size. Save one stack in each file.")

    def fetch(index: Index) -> np.ndarray:
        return np.stack([page.asarray()[index[1:]].copy() for page in pages[index[0]]])

    stack = LazyArray((len(pages), *first.shape), first.dtype, fetch)
    return stack if len(pages) > 1 else stack.arranged(tuple(range(1, len(stack.shape))))


def _require_whole(tiff: Any, source: File) -> None:
    """tifffile only logs a chain of pages that leaves the file, and carries on with those before it."""
    last, layout, file = tiff.pages[-1], tiff.tiff, tiff.filehandle
    file.seek(last.offset)
    tags = int.from_bytes(file.read(layout.tagnosize), "little" if tiff.byteorder == "<" else "big")
    file.seek(last.offset + layout.tagnosize + tags * layout.tagsize)
    ends = [offset + size for offset, size in zip(last.dataoffsets, last.databytecounts, strict=False)]
    if any(file.read(layout.offsetsize)) or max(ends, default=0) > source.bytes:
        raise DamagedError(f"{source.name} is truncated after page {len(tiff.pages)}. Copy it again.")


def _tiff_contents(tiff: Any, source: File) -> Contents:
    _require_whole(tiff, source)
    series, page = tiff.series[0], tiff.pages[0]
    # A stack written page by page is many series of one page each.
    pages = list(series.pages if len(tiff.series) == 1 else (other for other in tiff.pages if not other.is_reduced))
    declared = max(len(pages) * math.prod(page.shape), math.prod(series.shape)) * series.dtype.itemsize
    limits.require_backed(declared, source.bytes, source.name, compressed=page.compression != 1)
    if len(tiff.series) == 1 and series.dataoffset is not None:
        entry = mapped(source.path, series.dataoffset, series.shape, series.dtype.newbyteorder(tiff.byteorder))
    else:
        entry = _pages(pages, source.name)
    metadata = entry.metadata = tiff_axes.describe(tiff, len(pages))
    # tifffile stores a float or 16-bit stack of three or four layers as colour, unless told otherwise.
    if "S" in page.axes and (page.dtype == np.uint8 or not tiff.is_shaped):
        return _in_colour("TIFF", entry, len(entry.shape) - len(page.axes) + page.axes.index("S"), kept=True)
    if "S" in page.axes and not (page.axes == "YXS" and page.photometric == 2):  # whose last axis is red, green, blue
        metadata.image_axes = metadata.image_shape = None
    return Contents("TIFF", {"data": entry}, "data")


def read_tiff(source: File) -> Contents:
    import tifffile

    # OME metadata could name other files.
    tiff = source.handles.enter_context(tifffile.TiffFile(source.path, is_ome=False, is_mmstack=False, is_ndtiff=False))
    return _tiff_contents(tiff, source)


def read_png(source: File) -> Contents:
    from PIL import Image

    with Image.open(source.path, formats=["PNG"]) as picture:
        limits.require_room(picture.width * picture.height * len(picture.getbands()), source.name)
        values = np.asarray(picture.convert("RGB") if picture.mode == "P" else picture)
    if values.ndim == 3 and (values[..., :3] == values[..., :1]).all():
        values = values[..., 0]
    entry = LazyArray.of(values, Metadata())
    return Contents("PNG", {"data": entry}, "data") if values.ndim == 2 else _in_colour("PNG", entry, 2, kept=False)
