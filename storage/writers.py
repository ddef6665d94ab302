"""Writing a stored result in other formats, a few rows at a time."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..solvers.common.errors import InputError, unknown
from ..solvers.data.grid import METRES
from . import zarr_layout
from .csv_text import as_csv
from .fits_header import header_for
from .results import StoredResult
from .tiff_writer import write_tiff


def _shape(result: StoredResult, rows: range) -> tuple[int, ...]:
    return (len(rows), *result.grid.shape[1:])


def npy_bytes(result: StoredResult, rows: range) -> Iterator[bytes]:
    header = io.BytesIO()
    described = {"descr": npy.dtype_to_descr(result.image.dtype), "fortran_order": False, "shape": _shape(result, rows)}
    npy.write_array_header_1_0(header, described)
    yield header.getvalue()
    for block in result.blocks(rows):
        yield block.tobytes()


def _write_npy(result: StoredResult, rows: range, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(npy_bytes(result, rows))


def _real(values: np.ndarray) -> np.ndarray:
    """For a format without complex numbers, a last axis holds the real and the imaginary part."""
    return np.stack([np.real(values), np.imag(values)], axis=-1) if values.dtype.kind == "c" else values


def _real_layout(result: StoredResult, rows: range) -> tuple[tuple[int, ...], np.dtype]:
    one = _real(np.zeros((), result.image.dtype))
    return (*_shape(result, rows), *one.shape), one.dtype


def _write_tiff(result: StoredResult, rows: range, path: Path) -> None:
    write_tiff(path, result.grid, *_real_layout(result, rows), map(_real, result.blocks(rows)))


def _write_fits(result: StoredResult, rows: range, path: Path) -> None:
    from astropy.io import fits

    header = header_for(result.grid, *_real_layout(result, rows), rows.start)
    header.add_history(f"Reconstructed by flexrecon with {result.summary['method']}")
    path.unlink(missing_ok=True)
    with warnings.catch_warnings(action="ignore"), fits.StreamingHDU(str(path), header) as stream:
        for block in result.blocks(rows):
            stream.write(_real(block))


def _write_hdf5(result: StoredResult, rows: range, path: Path) -> None:
    import json

    import h5py

    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", _shape(result, rows), result.image.dtype)
        image.attrs.update(
            {"pixel_size": result.grid.pixel_size, "spacing": result.grid.spacing, "axes": result.grid.letters}
        )
        image.attrs["pixel_unit"] = result.grid.unit or ""
        first = 0
        for block in result.blocks(rows):
            image[first : first + len(block)] = block
            first += len(block)
        for name, column in result.history().items():
            file[f"history/{name}"] = column
        file.attrs["flexrecon"] = json.dumps(result.record)


def _write_mrc(result: StoredResult, rows: range, path: Path) -> None:
    import mrcfile

    grid, shape = result.grid, _real_layout(result, rows)[0]
    shape = shape if len(shape) < 4 else (math.prod(shape[:-2]), *shape[-2:])
    angstroms = METRES[grid.unit] / METRES["angstrom"] if grid.unit else 1
    with mrcfile.new_mmap(path, shape if len(shape) > 1 else (1, *shape), mrc_mode=2, overwrite=True) as file:
        file.voxel_size = tuple(grid.spacing_of(letter) * angstroms for letter in "XYZ")
        header: Any = file.header
        header.label[0] = b"Reconstructed by flexrecon"
        low, high, sums = np.inf, -np.inf, np.zeros(2)
        with path.open("r+b") as values:  # written past the map, whose pages would count as memory
            values.seek(header.nbytes)
            for block in map(_real, result.blocks(rows)):
                values.write(block.astype(np.float32).data)
                low, high = min(low, block.min()), max(high, block.max())
                sums += block.sum(dtype=np.float64), np.square(block, dtype=np.float64).sum()
        mean, square = sums / np.prod(shape)
        header.dmin, header.dmax, header.dmean, header.rms = low, high, mean, np.sqrt(max(square - mean**2, 0))


def _write_png(result: StoredResult, rows: range, path: Path) -> None:
    from .pictures import picture

    letters = result.grid.letters
    if letters == "YXS":
        path.write_bytes(picture(result.read()[..., :3]))
    else:
        path.write_bytes(picture(result.layer(rows[len(rows) // 2] if letters[0] == "Z" else None)))


def _write_csv(result: StoredResult, rows: range, path: Path) -> None:
    """A line for each row, which for a spectrum begins with its axis."""
    grid = result.grid
    require_holds("csv", grid.shape)
    table = _real(result.read(slice(rows.start, rows.stop))).reshape(len(rows), -1)
    titles = [f"column {number}" for number in range(table.shape[1])]
    if len(grid.shape) == 1:
        titles = ["real", "imaginary"] if table.shape[1] == 2 else (grid.titles or ["value"])[-1:]
    lines = [[str(value) for value in line] for line in table]  # the shortest digits that give the value back
    if grid.coordinates and grid.titles:
        titles = [grid.titles[0], *titles]
        lines = [[f"{grid.coordinates[row]:.12g}", *line] for row, line in zip(rows, lines, strict=True)]
    path.write_bytes((as_csv(titles, []) + "".join(",".join(line) + "\r\n" for line in lines)).encode())


def require_holds(format: str, shape: tuple[int, ...]) -> None:
    if format == "csv" and len(shape) > 2:
        raise InputError(f"CSV holds one or two dimensions, and the result has {len(shape)}. Choose another format.")


def zip_group(location: str, path: Path) -> None:
    """A whole Zarr group, as one file."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in zarr_layout.files(location):
            with zarr_layout.open_file(zarr_layout.join(location, name)) as member:
                archive.writestr(name, member.read())


_WRITERS: dict[str, Callable[[StoredResult, range, Path], None]] = {
    "npy": _write_npy,
    "tif": _write_tiff,
    "fits": _write_fits,
    "h5": _write_hdf5,
    "mrc": _write_mrc,
    "png": _write_png,
    "csv": _write_csv,
    "zarr": lambda result, rows, path: zip_group(result.location, path),
}
_SPELLINGS = {"tiff": "tif", "fit": "fits", "hdf5": "h5"}


def output_format(name: str) -> str:
    """The format for a file extension."""
    name = name.lower().lstrip(".")
    if (name := _SPELLINGS.get(name, name)) not in _WRITERS:
        raise unknown("output format", name, _WRITERS)
    return name


def write(result: StoredResult, format: str, path: Path, rows: range | None = None) -> None:
    """Write one file. For "zarr" that is a zip archive of the group."""
    _WRITERS[format](result, rows or range(result.grid.shape[0]), path)
