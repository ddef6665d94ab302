"""FITS images. The header is kept, so that a result can carry the same coordinates."""

import math
import warnings
from typing import Any

import numpy as np

from ...solvers.data.grid import SPACE
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File, length

# The planes that go with an exposure, by the names that pipelines give them.
_PLANES = {
    "errors": ("ERR", "ERROR", "SIGMA", "UNCERT", "RMS"),
    "variances": ("VAR", "VARIANCE", "STAT"),
    "inverse_variances": ("IVAR", "IVM", "INVVAR", "WHT", "WEIGHT"),
    "flags": ("DQ", "MASK", "BPM", "QUALITY", "FLAGS"),
}
_UNCERTAINTIES = {"VarianceUncertainty": "variances", "InverseVariance": "inverse_variances"}  # as astropy marks them
_AXES = {
    "C": ("FREQ", "WAVE", "AWAV", "WAVN", "ENER", "VELO", "VRAD", "VOPT", "ZOPT", "FELO", "LAMB"),
    "T": ("TIME", "UTC", "TAI", "TT", "TDB", "MJD", "JD"),
    "P": ("STOK",),
}
_STRUCTURE = ("EXTEND", "NEXTEND", "BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM")


def _whole_header(header: Any, primary: Any) -> Any:
    """An extension's cards, and those of the primary header that it lacks."""
    whole = header.copy()
    if header is not primary and not primary.get("NAXIS"):
        cards = primary.copy(strip=True).cards
        whole.extend([card for card in cards if card.keyword not in _STRUCTURE], unique=True)
    return whole


def sky_scale(header: Any) -> float | None:
    def number(key: str, default: float = 0.0) -> float:
        return value if isinstance(value := header.get(key), int | float) else default

    if not str(header.get("CTYPE1", "")).startswith(("RA", "GLON", "ELON")):
        return length(header.get("PIXELSCL") or header.get("PIXSCALE"))
    by_matrix = math.hypot(number("CD1_1"), number("CD2_1"))
    return length(3600 * (by_matrix or abs(number("CDELT1")) * math.hypot(number("PC1_1", 1), number("PC2_1"))))


def _facts(header: Any, rank: int) -> Metadata:
    metadata = Metadata(
        header=header.tostring(), sky_scale=sky_scale(header), saturation=length(header.get("SATURATE"))
    )
    metadata.is_result = "Reconstructed by flexrecon" in str(header.get("HISTORY", "")) or None
    types = [str(header.get(f"CTYPE{axis}", "")).upper().partition("-")[0] for axis in range(rank, 0, -1)]
    named = [next((key for key, names in _AXES.items() if kind[:4] in names), "") for kind in types]
    if any(named) and 0 < named.count("") <= 3:
        space = iter(SPACE[-named.count("") :])
        metadata.image_axes = "".join(letter or next(space) for letter in named)
    return metadata


def _link_planes(contents: Contents, units: dict[str, Any]) -> None:
    """Name each exposure's errors and flags, and take the only exposure for the data."""
    roles = {
        key: next((role for role, names in _PLANES.items() if hdu.name in names), None) for key, hdu in units.items()
    }
    exposures = [key for key, role in roles.items() if role is None]
    for key in exposures:
        for other, role in roles.items():
            if role and (units[other].shape, units[other].ver) == (units[key].shape, units[key].ver):
                setattr(
                    contents.entries[key].metadata, _UNCERTAINTIES.get(units[other].header.get("UTYPE"), role), other
                )
    science = [key for key in exposures if units[key].name == "SCI"]
    science = science or [key for key in exposures[:1] if contents.entries[key].metadata.is_result]
    if len(chosen := science or exposures) == 1 and (science or len(units) > 1):
        contents.primary = chosen[0]


def _entry(hdu: Any, primary: Any) -> LazyArray:
    header = hdu.header
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)

    def fetch(index: Index) -> np.ndarray:
        stored = hdu.section[index]
        values = stored.astype(dtype) * scale + zero
        if "BLANK" in header and header["BITPIX"] > 0:
            values[stored == header["BLANK"]] = np.nan
        return values

    dtype = np.dtype(np.float32 if header["BITPIX"] in (8, 16, -32) else np.float64)
    return LazyArray(tuple(hdu.shape), dtype, fetch, _facts(_whole_header(header, primary), len(hdu.shape)))


def read(source: File) -> Contents:
    from astropy.io import fits

    contents, units = Contents("FITS", {}), {}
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
            contents.entries[name], units[name] = _entry(hdu, hdus[0].header), hdu
            contents.aliases |= {str(number): name, f"{hdu.name},{hdu.ver}": name}
        _link_planes(contents, units)
    return contents
