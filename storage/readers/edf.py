"""The ESRF data format."""

import math
from typing import Any

import numpy as np

from ...solvers.common.errors import DamagedError, InputError
from ...solvers.data.lazy import Index, LazyArray, require_within_limits
from .. import limits
from ..contents import Contents
from .file import File


def read(source: File) -> Contents:
    from fabio.edfimage import EdfImage

    file: Any = source.handles.enter_context(EdfImage().read(str(source.path)))
    frames = [file.get_frame(number) for number in range(file.nframes)]
    if any("EDF_BinaryFileName" in frame.header for frame in frames):
        raise InputError(f"{source.name} keeps its values in another file. Save both as one.")
    shape, dtype = (len(frames), *file.shape), np.dtype(file.dtype)
    require_within_limits(shape, None, source.name)
    compressed = str(file.header.get("Compression", "None")).lower() not in ("none", "nocompression")
    limits.require_backed(math.prod(shape) * dtype.itemsize, source.bytes, source.name, compressed=compressed)
    if file.incomplete_file:  # whose missing values would be read as zeros
        raise DamagedError(f"{source.name} is truncated. Copy it again.")

    def fetch(index: Index) -> np.ndarray:
        return np.stack([frame.data[index[1:]] for frame in frames[index[0]]])

    stack = LazyArray(shape, dtype, fetch)
    return Contents("EDF", {"data": stack if len(frames) > 1 else stack.arranged(tuple(range(1, len(shape))))}, "data")
