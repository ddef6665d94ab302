"""DICOM pictures, as X-ray panels write them."""

import math
import warnings

import numpy as np

from ...solvers.entries import Entry, Facts, Index, require_within_limits
from ...solvers.errors import InputError
from .. import limits
from ..contents import Contents
from .source import Source, length


def read(source: Source) -> Contents:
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

    spacing = file.get("ImagerPixelSpacing") or file.get("PixelSpacing") or [None]
    size = length(spacing[-1] if hasattr(spacing, "__getitem__") else spacing)
    facts = Facts(pixel_size=size, length_unit="mm" if size else None)
    return Contents("DICOM", {"data": Entry(shape, np.dtype(np.float32), fetch, facts)}, "data")
