"""MRC stacks, with tilt angles from a .tlt or .rawtlt file beside them."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.data.metadata import Metadata
from ..contents import Contents
from . import text
from .file import File, length
from .raw import mapped

_IMOD = 1146047817


def _tilt_file(path: Path) -> Path | None:
    """The one with the stack's name, or the longest start of it, or the only one in the folder. Refined angles win."""
    files = [other for other in path.parent.iterdir() if other.suffix.lower() in (".tlt", ".rawtlt")]
    named = [other for other in files if path.stem.lower().startswith(other.stem.lower())]
    if not named and len({other.stem for other in files}) == 1:
        named = files
    return max(named, key=lambda other: (len(other.stem), other.suffix.lower() == ".tlt"), default=None)


def _is_unsigned(header: Any, dtype: np.dtype) -> bool:
    """The standard's integers are signed. Older programs' are not, and IMOD says which in a flag."""
    order = "big" if header.mode.dtype.byteorder == ">" else "little"
    stamp, flags = (int.from_bytes(header.tobytes()[at : at + 4], order) for at in (152, 156))
    if dtype.itemsize == 1 and stamp == _IMOD and not 20140 <= header.nversion < 21000:
        return not flags & 1
    return bool(header.dmin >= 0 and np.iinfo(dtype).max < header.dmax <= 2 * np.iinfo(dtype).max + 1)


def read(source: File) -> Contents:
    import mrcfile.utils
    from mrcfile.mrcfile import MrcFile

    # Microscopes write headers with small faults, which a permissive read survives.
    with warnings.catch_warnings(action="ignore"), MrcFile(source.path, permissive=True, header_only=True) as file:
        header = file.header
        assert header is not None
        shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
        if dtype.kind == "i" and _is_unsigned(header, dtype):
            dtype = np.dtype(dtype.str.replace("i", "u"))
        entry = mapped(source.path, header.nbytes + int(header.nsymbt), shape, dtype)
        size, is_result = length(round(float(file.voxel_size.x), 5)), b"flexrecon" in header.label[0]
    entry.metadata = Metadata(pixel_size=size, length_unit="angstrom" if size else None, is_result=is_result or None)
    contents = Contents("MRC", {"data": entry}, "data")
    if tilts := _tilt_file(source.path):
        listed = text.read(source.at(tilts))
        contents.entries["angles"], entry.metadata.angles = listed.entries[listed.choose()], "angles"
        entry.metadata.notes.append(f"Took the angles from {tilts.name}.")
    return contents
