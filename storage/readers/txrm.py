"""Zeiss Xradia's .txrm: an OLE container with a stream for each view and for each setting."""

import math
from typing import Any

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.grid import METRES, standard_unit
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File, angle_unit, length

_TYPES = ("u1", "<u2", "<f4")
_IN_A_FOLDER = 100  # views
_CONE = 1  # of XrayGeometry. The rays of any other, such as a zone plate's, count as parallel.
_VIEWS = 0  # of AcquisitionMode. Any other is a picture, a mosaic or a reconstructed volume.


def _values(file: Any, stream: str, dtype: str = "<f4") -> np.ndarray:
    """Empty if there is no such stream."""
    return np.frombuffer(file.openstream(stream).read() if file.exists(stream) else b"", dtype)


def _whole(file: Any, stream: str) -> int:
    return int(_values(file, stream, "<u4")[:1].sum())


def _frames(file: Any, streams: list[str], shape: tuple[int, int], source: File) -> LazyArray:
    """Their type is told by their size, since a reference may have another than the views."""
    sizes = {file.get_size(stream) if file.exists(stream) else 0 for stream in streams}
    types = {np.dtype(dtype).itemsize * math.prod(shape): dtype for dtype in _TYPES}
    if len(sizes) != 1 or not (dtype := types.get(max(sizes))):
        raise InputError(f"{source.name} has frames that are missing or cut short. Copy it again.")
    limits.require_backed(len(streams) * max(sizes), source.bytes, source.name)

    def fetch(index: Index) -> np.ndarray:
        return np.stack([_values(file, stream, dtype).reshape(shape)[index[1:]].copy() for stream in streams[index[0]]])

    return LazyArray((len(streams), *shape), np.dtype(dtype), fetch)


def _units(file: Any) -> dict[str, str]:
    """By the motors' names. Both lists are texts that are padded with zeros."""
    names, units = (
        [text.decode("cp1252", "replace") for text in _values(file, stream, "u1").tobytes().split(b"\0") if text]
        for stream in ("PositionInfo/AxisNames", "PositionInfo/AxisUnits")
    )
    return dict(zip(names, units, strict=True)) if len(names) == len(units) else {}


def _geometry(file: Any, columns: int) -> Metadata:
    """The pixel size is that at the sample, in micrometres. The distances have signs, and their motors' units."""

    def millimetres(stream: str, motor: str) -> float:
        unit = standard_unit(_units(file).get(motor)) or "millimeter"
        return float(np.abs(_values(file, stream)[:1]).sum()) * (METRES[unit] / METRES["millimeter"])

    pixel = length(_values(file, "ImageInfo/PixelSize")[:1].sum())
    near, far = millimetres("ImageInfo/StoRADistance", "Source Z"), millimetres("ImageInfo/DtoRADistance", "Detector Z")
    if not pixel or near * 1000 < pixel * columns or _whole(file, "ImageInfo/XrayGeometry") != _CONE:
        return Metadata(pixel_size=pixel, length_unit="um" if pixel else None)
    pitch = pixel / 1000 * (near + far) / near
    return Metadata(cone=True, pixel_size=pitch, length_unit="mm", source_distance=near, detector_distance=far)


def _references(file: Any, shape: tuple[int, int], source: File) -> LazyArray | None:
    """The open beam, at the exposure of the views."""
    several = list(filter(file.exists, (f"MultiReferenceData/Image{number}" for number in range(1, _IN_A_FOLDER))))
    if not (streams := several or list(filter(file.exists, ["ReferenceData/Image"]))):
        return None
    frames, home = _frames(file, streams, shape, source), streams[0].partition("/")[0]
    stated = np.concatenate([_values(file, f"{home}/ImageInfo/ExpTimes"), _values(file, f"{home}/ExpTime")])
    own, views = (times[times > 0] for times in (stated, _values(file, "ImageInfo/ExpTimes")))
    if not len(own) or not len(views) or (ratio := np.float32(np.median(views) / np.median(own))) == 1:
        return frames
    return LazyArray(frames.shape, np.dtype(np.float32), lambda index: frames.read(*index) * ratio)


def read(source: File) -> Contents:
    import olefile

    file = source.handles.enter_context(olefile.OleFileIO(str(source.path), raise_defects=olefile.DEFECT_INCORRECT))
    shape = _whole(file, "ImageInfo/ImageHeight"), _whole(file, "ImageInfo/ImageWidth")
    views = _whole(file, "ImageInfo/ImagesTaken") or _whole(file, "ImageInfo/NoOfImages")
    if not views or not all(shape):
        raise InputError(f"{source.name} is an OLE file, but no Zeiss scan. Save a spreadsheet as CSV.")
    limits.require_count(views, limits.MAX_FILES, "views", source.name)
    streams = [f"ImageData{view // _IN_A_FOLDER + 1}/Image{view + 1}" for view in range(views)]
    entries = {"data": _frames(file, streams, shape, source)}
    if (mode := _whole(file, "ImageInfo/AcquisitionMode")) != _VIEWS:
        pixel = length(_values(file, "ImageInfo/PixelSize")[:1].sum())
        entries["data"].metadata = Metadata(pixel_size=pixel, length_unit="um" if pixel else None, angles="angles")
        refusal = f"{source.name} holds no views (its AcquisitionMode is {mode}). Give the scan's own .txrm."
        return Contents("Zeiss TXRM", entries | {"angles": LazyArray.broken(InputError(refusal))}, "data")
    metadata = entries["data"].metadata = _geometry(file, shape[1])
    metadata.flipped, metadata.sense = ["row"], -1  # as CIL's reader takes them

    if len(angles := _values(file, "ImageInfo/Angles")[:views]) == views and np.ptp(angles):
        unit = angle_unit(_units(file).get("Sample Theta")) or "deg"
        entries["angles"], metadata.angles = (
            LazyArray.of(angles.astype(np.float64), Metadata(angle_unit=unit)),
            "angles",
        )
        metadata.axes = "view,row,column"
    if references := _references(file, shape, source):
        entries["flat"], metadata.flat = references, "flat"
    down, across = (_values(file, f"Alignment/{axis}-Shifts")[:views] for axis in "YX")
    if len(down) == len(across) == views and (down.any() or across.any()):
        entries["shifts"], metadata.shifts = LazyArray.of(np.stack([down, across], axis=1)), "shifts"
    return Contents("Zeiss TXRM", entries, "data")
