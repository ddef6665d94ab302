"""The header of a FITS result."""

import re
import textwrap
from typing import Any

import numpy as np

from ..solvers.data.grid import METRES, SPACE, Grid

_OF_THE_INPUT = ("BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "EXTNAME", "EXTVER", "INHERIT")
_PROVENANCE = {
    "FR_VERS": ("version", "of flexrecon"),
    "FR_METH": ("method", "the solver"),
    "FR_PEN": ("penalty", "the penalty"),
    "FR_LAM": ("lambda", "its weight"),
    "FR_ITER": ("iterations", "iterations"),
    "FR_BKG": ("background", "level under the picture, which is in the image"),
    "FR_FIN": ("flux_in", "flux of the data above that"),
    "FR_FOUT": ("flux_out", "flux of the image above that"),
    "FR_CHI2": ("reduced_chi_square", "for each value of the data"),
    "FR_BEAM": ("beam", "FWHM of the restoring beam in pixels"),
    "FR_INPUT": ("checksum", ""),
}
_HISTORY_WIDTH = 72


def _cut(header: Any, axis: int, first: int, step: int) -> None:
    """Keep each pixel's place on the sky, where only every `step`th row from `first` on is kept."""
    for system in {key[6:] for key in header if re.fullmatch(rf"(CRPIX|CTYPE|CRVAL){axis}[A-Z]?", key)}:
        header[f"CRPIX{axis}{system}"] = (header.get(f"CRPIX{axis}{system}", 0) - 1 - first) / step + 1
        matrix = next((name for name in ("CD", "PC") if header.get(f"{name}?_?{system}")), None)
        if step > 1 and matrix == "PC":
            header.setdefault(f"PC{axis}_{axis}{system}", 1.0)
        for key in list(header[f"{matrix}?_{axis}{system}"]) if matrix else [f"CDELT{axis}{system}"]:
            header.update({key: header.get(key, 1.0) * step} if step > 1 else {})
    if f"LTV{axis}" in header:
        header[f"LTV{axis}"] = (header[f"LTV{axis}"] - 1 - first) / step + 1
    for key in list(header) if step > 1 and axis == 2 else ():  # the distortion's polynomials are in pixels
        if term := re.fullmatch(r"([AB])P?_[0-9]_([0-9])", key):
            header[key] *= float(step) ** (int(term[2]) - (term[1] == "B"))


def add_provenance(header: Any, record: dict[str, Any], beam: float | None, arcseconds: float | None) -> None:
    """How the result was made, and its warnings. The beam is in pixels of so many arcseconds."""
    stated = record["summary"] | {"beam": beam or None, "version": record.get("versions", {}).get("flexrecon")}
    header.add_history(f"Reconstructed by flexrecon with {stated['method']}")
    stated["checksum"] = record.get("checksum")
    for key, (name, comment) in _PROVENANCE.items():
        header.remove(key, ignore_missing=True)
        header.update({} if stated.get(name) is None else {key: (stated[name], comment)})
    if beam and arcseconds:
        header.update({"BMAJ": beam * arcseconds / 3600, "BMIN": beam * arcseconds / 3600, "BPA": 0.0})
    for text in (*(f"Warning: {warning}" for warning in stated.get("warnings", ())), *stated.get("notes", ())):
        for line in textwrap.wrap(re.sub("[^ -~]", "?", text.replace("×", "x").replace("µ", "u")), _HISTORY_WIDTH):
            header.add_history(line)


def header_for(grid: Grid, shape: tuple[int, ...], dtype: np.dtype, first_row: int) -> Any:
    """The input's own cards where it had any, for the grid's rows from `first_row` on."""
    from astropy.io import fits

    header: Any = fits.Header([("SIMPLE", True), ("BITPIX", -8 * dtype.itemsize), ("NAXIS", len(shape))])
    header.extend([(f"NAXIS{axis}", length) for axis, length in enumerate(shape[::-1], 1)])
    if grid.header:
        kept: Any = fits.Header.fromstring(grid.header)
        for name in _OF_THE_INPUT:
            kept.remove(name, ignore_missing=True, remove_all=True)
        header.extend(kept, strip=True)
        first, step = grid.header_rows
        if first or first_row or step > 1:
            _cut(header, len(shape), first + step * first_row, step)
        return header
    for axis, (letter, spacing) in enumerate(zip(grid.letters[::-1], grid.spacing[::-1], strict=True), 1):
        unit = grid.unit if letter in SPACE else None
        header[f"CDELT{axis}"] = spacing * (METRES[unit] if unit else 1)
        header.update({f"CUNIT{axis}": "m"} if unit else {})
        header.update({f"CTYPE{axis}": "TIME", f"CUNIT{axis}": "s"} if letter == "T" else {})
    return header
