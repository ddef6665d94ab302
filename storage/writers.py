"""Writing a stored result in other formats, a few rows at a time."""

import io
import json
import math
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..solvers.common.errors import InputError, unknown
from ..solvers.data.grid import METRES, Grid
from . import zarr_layout
from .csv_text import as_csv
from .export import Exported
from .fits_header import add_provenance, header_for
from .nifti_writer import write_nifti
from .readers.fits import sky_scale
from .tiff_writer import write_tiff

DESCRIPTION = "volume.json"  # among the slices
HOLD_MAPS = "zarr", "h5", "fits"  # the formats that keep a map of deviations with the image
_PLANES = {  # beside the image, with their names and comments in FITS
    "deviation": ("ERR", "standard deviation; bias is left out"),
    "model": ("MODEL", "the data that the image would give"),
    "residual": ("RESIDUAL", "data less model"),
    "mask": ("MASK", "1 where the data were left out"),
}
_DIGITS = 4  # of a slice's number, at least
_NIFTI_LENGTH = 2**15 - 1


def _shape(source: Exported, rows: range) -> tuple[int, ...]:
    return (len(rows), *source.grid.shape[1:])


def npy_bytes(source: Exported, rows: range) -> Iterator[bytes]:
    header = io.BytesIO()
    described = {"descr": npy.dtype_to_descr(source.dtype), "fortran_order": False, "shape": _shape(source, rows)}
    npy.write_array_header_1_0(header, described)
    yield header.getvalue()
    for block in source.blocks(rows):
        yield block.tobytes()


def _write_npy(source: Exported, rows: range, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(npy_bytes(source, rows))


def _real(values: np.ndarray) -> np.ndarray:
    """For a format without complex numbers, a last axis holds the real and the imaginary part."""
    return np.stack([np.real(values), np.imag(values)], axis=-1) if values.dtype.kind == "c" else values


def _real_layout(source: Exported, rows: range) -> tuple[tuple[int, ...], np.dtype]:
    one = _real(np.zeros((), source.dtype))
    return (*_shape(source, rows), *one.shape), one.dtype


def _write_tiff(source: Exported, rows: range, path: Path) -> None:
    write_tiff(path, source.grid, *_real_layout(source, rows), map(_real, source.blocks(rows)), _calibration(source))


def _calibration(source: Exported) -> dict[str, Any]:
    """By which ImageJ shows the values that integers stand for."""
    offset, scale = source.scale
    return {"cf": 0, "c0": offset, "c1": scale, "vunit": source.unit_name or "value"} if source.bits else {}


def _write_slices(source: Exported, rows: range, path: Path) -> None:
    """A TIFF for each plane, numbered along each axis before it, and their description."""
    grid, shape = source.grid, _shape(source, rows)
    plane = grid.without(tuple(range(len(shape) - 2)))
    words = ["slice" if letter == "Z" else letter.lower() for letter in grid.letters[:-2]] or ["slice"]
    lengths = shape[:-2] or (1,)
    digits = [max(len(str(length - 1)), _DIGITS) for length in lengths]
    names = ("_".join(map("{}_{:0{}}".format, words, place, digits)) for place in np.ndindex(*lengths))
    blocks = source.blocks(rows) if len(shape) > 2 else [np.concatenate(list(source.blocks(rows)))]
    path.mkdir()
    for name, values in zip(names, (own for block in blocks for own in block.reshape(-1, *shape[-2:])), strict=True):
        write_tiff(path / f"{name}.tif", plane, values.shape, values.dtype, [values], _calibration(source))
    describe(source, rows, path / DESCRIPTION)


def describe(source: Exported, rows: range | None, path: Path) -> None:
    """Once the values have been written."""
    path.write_text(json.dumps(source.description(rows), indent=1) + "\n")


def _write_fits(source: Exported, rows: range, path: Path) -> None:
    from astropy.io import fits

    header = header_for(source.grid, *_real_layout(source, rows), rows.start)
    add_provenance(header, source.result.record, source.beam, sky_scale(header))
    shift = 1 << 15 if source.bits == 16 else 0  # FITS has no unsigned type of that size
    if source.bits:
        offset, scale = source.scale
        header.update({"BITPIX": source.bits, "BSCALE": scale, "BZERO": offset + shift * scale})
    path.unlink(missing_ok=True)
    with warnings.catch_warnings(action="ignore"), fits.StreamingHDU(str(path), header) as stream:
        for block in source.blocks(rows):
            stream.write((block.astype(np.int32) - shift).astype(np.int16) if shift else _real(block))
    for name, (title, comment) in _PLANES.items():
        if plane := source.beside(name):
            header = header_for(source.grid, _shape(source, rows), plane.dtype, rows.start)
            header.update({"EXTNAME": (title, comment)} | ({"BITPIX": 8} if name == "mask" else {}))
            with warnings.catch_warnings(action="ignore"), fits.StreamingHDU(str(path), header) as stream:
                for block in plane.blocks(rows):
                    stream.write(block.astype(np.uint8) if name == "mask" else block)


def _dataset(file: Any, name: str, source: Exported, rows: range) -> Any:
    dataset, first = file.create_dataset(name, _shape(source, rows), source.dtype), 0
    for block in source.blocks(rows):
        dataset[first : first + len(block)] = block
        first += len(block)
    return dataset


def _write_hdf5(source: Exported, rows: range, path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        image = _dataset(file, "image", source, rows)
        image.attrs.update(
            {"pixel_size": source.grid.pixel_size, "spacing": source.grid.spacing, "axes": source.grid.letters}
        )
        image.attrs["pixel_unit"] = source.grid.unit or ""
        image.attrs.update(zip(("add_offset", "scale_factor"), source.scale, strict=True) if source.bits else ())
        for name in _PLANES:
            if plane := source.beside(name):
                _dataset(file, name, plane, rows)
        for name, column in source.result.history().items():
            file[f"history/{name}"] = column
        file.attrs["flexrecon"] = json.dumps(source.result.record)


def _write_mrc(source: Exported, rows: range, path: Path) -> None:
    import mrcfile

    grid, shape = source.grid, _real_layout(source, rows)[0]
    shape = shape if len(shape) < 4 else (math.prod(shape[:-2]), *shape[-2:])
    angstroms = METRES[grid.unit] / METRES["angstrom"] if grid.unit else 1
    mode, dtype = (6, np.uint16) if source.bits else (2, np.float32)
    with mrcfile.new_mmap(path, shape if len(shape) > 1 else (1, *shape), mrc_mode=mode, overwrite=True) as file:
        file.voxel_size = tuple(grid.spacing_of(letter) * angstroms for letter in "XYZ")
        header: Any = file.header
        header.label[0] = b"Reconstructed by flexrecon"
        low, high, sums = np.inf, -np.inf, np.zeros(2)
        with path.open("r+b") as values:  # written past the map, whose pages would count as memory
            values.seek(header.nbytes)
            for block in map(_real, source.blocks(rows)):
                values.write(block.astype(dtype).data)
                low, high = min(low, block.min()), max(high, block.max())
                sums += block.sum(dtype=np.float64), np.square(block, dtype=np.float64).sum()
        mean, square = sums / np.prod(shape)
        header.dmin, header.dmax, header.dmean, header.rms = low, high, mean, np.sqrt(max(square - mean**2, 0))


def _write_png(source: Exported, rows: range, path: Path) -> None:
    from .pictures import picture

    result, letters, row = source.result, source.grid.letters, rows[len(rows) // 2]
    values = result.read()[..., :3] if letters == "YXS" else result.layer(row if letters[0] == "Z" else None)
    low, high = source.window or (None, None)
    path.write_bytes(picture(values * source.factor, low, high))


def _write_csv(source: Exported, rows: range, path: Path) -> None:
    """A line for each row, which for a spectrum begins with its axis."""
    grid = source.grid
    table = _real(np.concatenate(list(source.blocks(rows)))).reshape(len(rows), -1)
    titles = [f"column {number}" for number in range(table.shape[1])]
    if len(grid.shape) == 1:
        titles = ["real", "imaginary"] if table.shape[1] == 2 else (grid.titles or ["value"])[-1:]
    lines = [[str(value) for value in line] for line in table]  # the shortest digits that give the value back
    if grid.coordinates and grid.titles:
        titles = [grid.titles[0], *titles]
        lines = [[f"{grid.coordinates[row]:.12g}", *line] for row, line in zip(rows, lines, strict=True)]
    path.write_bytes((as_csv(titles, []) + "".join(",".join(line) + "\r\n" for line in lines)).encode())


def require_holds(format: str, grid: Grid, bits: int | None = None, is_complex: bool = False) -> None:
    shape, letters = grid.shape, grid.letters
    if format == "csv" and len(shape) > 2:
        raise InputError(f"CSV holds one or two dimensions, and the result has {len(shape)}. Choose another format.")
    if format == "slices" and (not letters.endswith("YX") or is_complex):
        raise InputError("Only grey pictures and volumes can be written as slices. Choose a file, such as -o out.tif.")
    if format.startswith("nii") and not (re.fullmatch("T?Z?YX", letters) and max(shape) <= _NIFTI_LENGTH):
        raise InputError(f"NIfTI holds no image with the axes {letters} and the shape {shape}. Choose .tif or .h5.")
    if bits and (format in ("zarr", "csv") or (format, bits) in (("mrc", 8), ("png", 16))):
        raise InputError(f"--bits {bits} does not go with {format}. Choose .tif, .nii, .h5, .npy, .fits or FOLDER/.")


def zip_group(location: str, path: Path) -> None:
    """A whole Zarr group, as one file."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in zarr_layout.files(location):
            with zarr_layout.open_file(zarr_layout.join(location, name)) as member:
                archive.writestr(name, member.read())


_WRITERS: dict[str, Callable[[Exported, range, Path], None]] = {
    "npy": _write_npy,
    "tif": _write_tiff,
    "fits": _write_fits,
    "h5": _write_hdf5,
    "mrc": _write_mrc,
    "png": _write_png,
    "csv": _write_csv,
    "nii": write_nifti,
    "nii.gz": write_nifti,
    "slices": _write_slices,
    "zarr": lambda source, rows, path: zip_group(source.result.location, path),
}
_SPELLINGS = {"tiff": "tif", "fit": "fits", "hdf5": "h5"}


def output_format(name: str | Path) -> str:
    """By its extension. A name that ends in a slash, or is a plain folder's, stands for numbered slices."""
    path = Path(name)
    suffix = "nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower().lstrip(".")
    if suffix != "zarr" and (str(name).endswith(("/", os.sep)) or (not suffix and path.is_dir())):
        return "slices"
    if (format := _SPELLINGS.get(suffix, suffix)) not in (known := [own for own in _WRITERS if own != "slices"]):
        raise unknown("output format", format, [*known, "FOLDER/"])
    return format


def write(source: Exported, format: str, path: Path, rows: range | None = None) -> None:
    """Write one file, or the folder of slices. For "zarr" that is a zip archive of the group."""
    require_holds(format, source.grid, source.bits, source.dtype.kind == "c")
    _WRITERS[format](source, rows or range(source.grid.shape[0]), path)
