"""DICOM pictures, as X-ray panels write them."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import Index, LazyArray, require_within_limits
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File, length

_PREAMBLE = 128  # bytes before the mark


class Label(NamedTuple):
    """Where a frame belongs."""

    series: str
    number: int | None
    angle: float | None  # in degrees


def is_marked(head: bytes) -> bool:
    return head[_PREAMBLE : _PREAMBLE + 4] == b"DICM"


def is_dicom(path: Path) -> bool:
    """Exports often have no extension. A file that cannot be read is left to be named by whoever needs it."""
    try:
        if not path.is_file():  # a pipe would never answer
            return False
        with path.open("rb") as file:
            return is_marked(file.read(_PREAMBLE + 4))
    except OSError:
        return False


def label_of(path: Path) -> Label | None:
    if not is_dicom(path):
        return None
    import pydicom

    try:
        with warnings.catch_warnings(action="ignore"):
            file = pydicom.dcmread(path, stop_before_pixels=True)
            number, angle = file.get("InstanceNumber"), file.get("PositionerPrimaryAngle")
            return Label(
                str(file.get("SeriesInstanceUID")),
                None if number in (None, "") else int(number),
                None if angle in (None, "") else float(angle),
            )
    except Exception:  # pydicom has many errors for a damaged header, and reading the frame reports it
        return None


def _facts(file: Any) -> Metadata:
    """All lengths are in millimetres. A spacing is given as (between rows, between columns)."""
    spacing = file.get("ImagerPixelSpacing") or file.get("PixelSpacing") or [None]
    spacing = spacing if hasattr(spacing, "__getitem__") else [spacing]
    height, width = length(spacing[0]), length(spacing[-1])
    if not (height and width):
        return Metadata()
    metadata = Metadata(pixel_size=width, pixel_height=height if height != width else None, length_unit="mm")
    depth = length(file.get("SpacingBetweenSlices") or file.get("SliceThickness"))
    metadata.spacing, metadata.spacing_unit = {"Y": height, "X": width} | ({"Z": depth} if depth else {}), "mm"
    near, far = length(file.get("DistanceSourceToPatient")), length(file.get("DistanceSourceToDetector"))
    if near and far and far >= near:
        metadata.cone, metadata.source_distance, metadata.detector_distance = True, near, round(far - near, 9)
    return metadata


def read(source: File) -> Contents:
    import pydicom

    with warnings.catch_warnings(action="ignore"):
        file = pydicom.dcmread(source.path, defer_size=4096)
    if "Rows" not in file or file.get("SamplesPerPixel", 1) != 1:
        raise InputError(f"{source.name} holds no grey picture. Name the files of the views.")
    frames = int(file.get("NumberOfFrames") or 1)
    shape = (frames, file.Rows, file.Columns)[frames == 1 :]
    require_within_limits(shape, None, source.name)
    syntax = file.file_meta.TransferSyntaxUID
    declared = math.prod(shape) * file.BitsAllocated // 8
    limits.require_backed(declared, source.bytes, source.name, compressed=syntax.is_compressed or syntax.is_deflated)
    slope, intercept = float(file.get("RescaleSlope") or 1), float(file.get("RescaleIntercept") or 0)

    def fetch(index: Index) -> np.ndarray:
        return file.pixel_array[index].astype(np.float32) * slope + intercept

    return Contents("DICOM", {"data": LazyArray(shape, np.dtype(np.float32), fetch, _facts(file))}, "data")
