"""FITS images. The header is kept, so that a result can carry the same coordinates."""

import math
import warnings
from typing import Any

import numpy as np

from ...solvers.entries import Entry, Facts, Index
from .. import limits
from ..contents import Contents
from .source import Source


def _entry(hdu: Any) -> Entry:
    header = hdu.header
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)

    def fetch(index: Index) -> np.ndarray:
        stored = hdu.section[index]
        values = stored.astype(dtype) * scale + zero
        if "BLANK" in header and header["BITPIX"] > 0:
            values[stored == header["BLANK"]] = np.nan
        return values

    dtype = np.dtype(np.float32 if header["BITPIX"] in (8, 16, -32) else np.float64)
    return Entry(tuple(hdu.shape), dtype, fetch, Facts(header=header.tostring()))


def read(source: Source) -> Contents:
    from astropy.io import fits

    contents = Contents("FITS", {})
    with warnings.catch_warnings(action="ignore"):
        hdus: Any = source.handles.enter_context(fits.open(source.path, memmap=False, do_not_scale_image_data=True))
        with source.path.open("rb") as file:
            gzipped = file.read(2) == b"\x1f\x8b"
        for number, hdu in enumerate(hdus):
            limits.require_count(number, limits.MAX_ARRAYS, "HDUs", source.name)
            if not (hdu.is_image and hdu.shape):
                continue
            declared = math.prod(hdu.shape) * abs(hdu.header["BITPIX"]) // 8
            if compressed := gzipped or isinstance(hdu, fits.CompImageHDU):
                limits.require_backed(declared, source.bytes, source.name, compressed=compressed)
            else:
                limits.require_backed(hdus.fileinfo(number)["datLoc"] + declared, source.bytes, source.name)
            name = hdu.name if hdu.name and hdu.name not in contents.entries else str(number)
            contents.entries[name] = _entry(hdu)
            contents.aliases |= {str(number): name, f"{hdu.name},{hdu.ver}": name}
        science = [hdu for hdu in hdus if hdu.name == "SCI"]
    contents.primary = "SCI" if len(science) == 1 and "SCI" in contents.entries else None
    return contents
