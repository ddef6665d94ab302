"""A result as NIfTI, in millimetres. Its lines and slices run against Y and Z, so it is not mirrored."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from ..solvers.data.grid import METRES
from .export import Exported

_QUICK = 1  # of gzip's levels: measured values hardly compress


def write_nifti(source: Exported, rows: range, path: Path) -> None:
    import nibabel

    grid, header = source.grid, nibabel.Nifti1Header()  # pyright: ignore[reportPrivateImportUsage]
    lengths = dict(zip(grid.letters, (len(rows), *grid.shape[1:]), strict=True))
    letters = "XYZT" if "T" in lengths else "XYZ"
    millimetres = METRES[grid.unit] / METRES["millimeter"] if grid.unit else 1.0
    sizes = [grid.spacing_of(letter if letter in lengths else "X") * millimetres for letter in "XYZ"]
    header.set_data_shape([lengths.get(letter, 1) for letter in letters])
    header.set_data_dtype(source.dtype)
    affine = np.diag([sizes[0], -sizes[1], -sizes[2], 1])
    affine[:3, 3] = -affine[:3, :3] @ [(lengths.get(letter, 1) - 1) / 2 for letter in "XYZ"]  # the middle is the origin
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_zooms([*sizes, grid.spacing_of("T")][: len(letters)])
    header.set_xyzt_units("mm" if grid.unit else "unknown", "sec" if "T" in lengths else "unknown")
    header.set_slope_inter(*source.scale[::-1])
    header["descrip"] = f"flexrecon {source.unit_name or ''}".strip()
    file: Any
    with gzip.open(path, "wb", _QUICK) if path.suffix.lower() == ".gz" else path.open("wb") as file:
        header.write_to(file)
        file.writelines(block.tobytes() for block in source.blocks(rows))
