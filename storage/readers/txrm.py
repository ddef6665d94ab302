"""Zeiss Xradia's .txrm: an OLE container with a stream for each view and for each setting."""

import math
from typing import Any

import numpy as np

from ...solvers.entries import Entry, Facts, Index
from ...solvers.errors import InputError
from .. import limits
from ..contents import Contents
from .source import Source, length

_TYPES = ("u1", "<u2", "<f4")
_IN_A_FOLDER = 100  # views
_ZONE_PLATE = 2  # the geometry of a microscope with a lens, whose rays count as parallel


def _values(file: Any, stream: str, dtype: str = "<f4") -> np.ndarray:
    """Empty if there is no such stream."""
    return np.frombuffer(file.openstream(stream).read() if file.exists(stream) else b"", dtype)


def _whole(file: Any, stream: str) -> int:
    return int(_values(file, stream, "<u4")[:1].sum())


def _frames(file: Any, streams: list[str], shape: tuple[int, int], source: Source) -> Entry:
    """Their type is told by their size, since a reference may have another than the views."""
    sizes = {file.get_size(stream) if file.exists(stream) else 0 for stream in streams}
    types = {np.dtype(dtype).itemsize * math.prod(shape): dtype for dtype in _TYPES}
    if len(sizes) != 1 or not (dtype := types.get(max(sizes))):
        raise InputError(f"{source.name} has frames that are missing or cut short. Copy it again.")
    limits.require_backed(len(streams) * max(sizes), source.bytes, source.name)

    def fetch(index: Index) -> np.ndarray:
        return np.stack([_values(file, stream, dtype).reshape(shape)[index[1:]].copy() for stream in streams[index[0]]])

    return Entry((len(streams), *shape), np.dtype(dtype), fetch)


def _geometry(file: Any, columns: int) -> Facts:
    """The pixel size is that at the sample, in micrometres. The distances are in millimetres, and have signs."""
    pixel = length(_values(file, "ImageInfo/PixelSize")[:1].sum())
    near, far = (float(np.abs(_values(file, f"ImageInfo/{name}toRADistance")[:1]).sum()) for name in "SD")
    if not pixel or near * 1000 < pixel * columns or _whole(file, "ImageInfo/XrayGeometry") == _ZONE_PLATE:
        return Facts(pixel_size=pixel, length_unit="um" if pixel else None)
    pitch = pixel / 1000 * (near + far) / near
    return Facts(cone=True, pixel_size=pitch, length_unit="mm", source_distance=near, detector_distance=far)


def read(source: Source) -> Contents:
    import olefile

    file = source.handles.enter_context(olefile.OleFileIO(str(source.path), raise_defects=olefile.DEFECT_INCORRECT))
    shape = _whole(file, "ImageInfo/ImageHeight"), _whole(file, "ImageInfo/ImageWidth")
    views = _whole(file, "ImageInfo/ImagesTaken") or _whole(file, "ImageInfo/NoOfImages")
    if not views or not all(shape):
        raise InputError(f"{source.name} is an OLE file, but no Zeiss scan. Save a spreadsheet as CSV.")
    limits.require_count(views, limits.MAX_FILES, "views", source.name)
    streams = [f"ImageData{view // _IN_A_FOLDER + 1}/Image{view + 1}" for view in range(views)]
    entries = {"data": _frames(file, streams, shape, source)}
    facts = entries["data"].facts = _geometry(file, shape[1])

    if len(angles := _values(file, "ImageInfo/Angles")[:views]) == views and np.ptp(angles):
        entries["angles"], facts.angles = Entry.of(angles.astype(np.float64), Facts(angle_unit="deg")), "angles"
        facts.axes = "view,row,column"
    several = [f"MultiReferenceData/Image{number}" for number in range(1, _IN_A_FOLDER)]
    if references := list(filter(file.exists, several)) or list(filter(file.exists, ["ReferenceData/Image"])):
        entries["flat"], facts.flat = _frames(file, references, shape, source), "flat"
    down, across = (_values(file, f"Alignment/{axis}-Shifts")[:views] for axis in "YX")
    if len(down) == len(across) == views and (down.any() or across.any()):
        entries["shifts"], facts.shifts = Entry.of(np.stack([down, across], axis=1)), "shifts"
    return Contents("Zeiss TXRM", entries, "data")
