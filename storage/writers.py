"""Writing a stored result in other formats, a few rows at a time."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..solvers.errors import unknown
from ..solvers.grid import METRES
from . import zarr_layout
from .results import StoredResult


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


def _write_tiff(result: StoredResult, rows: range, path: Path) -> None:
    import tifffile

    grid, shape, dtype = result.grid, _shape(result, rows), result.image.dtype
    volume = len(shape) == 3
    pages = (page for block in result.blocks(rows) for page in block) if volume else None
    metadata = {"unit": {"micrometer": "micron"}.get(grid.unit or "", grid.unit) or "pixel"}
    if dtype == np.float32:  # ImageJ has no float64
        metadata |= {"axes": "ZYX", "spacing": grid.spacing[0]} if volume else {"axes": "YX"}
    per_unit = 1 / grid.spacing[-1]
    with warnings.catch_warnings(action="ignore"):  # past 4 GB ImageJ files have one directory, which tifffile notes
        tifffile.imwrite(
            path,
            pages or np.atleast_2d(result.read(slice(rows.start, rows.stop))),
            shape=shape if len(shape) > 1 else (1, *shape),
            dtype=dtype,
            imagej=dtype == np.float32,
            bigtiff=dtype != np.float32 and result.image.nbytes > 2**31,
            photometric="minisblack",
            resolution=(per_unit, per_unit) if 1e-9 < per_unit < 4e9 else None,
            resolutionunit="none",
            metadata=metadata,
        )


def _write_fits(result: StoredResult, rows: range, path: Path) -> None:
    from astropy.io import fits

    grid, shape = result.grid, _shape(result, rows)
    header: Any = fits.Header([("SIMPLE", True), ("BITPIX", -8 * result.image.dtype.itemsize), ("NAXIS", len(shape))])
    header.extend([(f"NAXIS{axis}", length) for axis, length in enumerate(shape[::-1], 1)])
    if grid.header:
        kept: Any = fits.Header.fromstring(grid.header)
        for name in ("BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "EXTNAME", "EXTVER", "INHERIT"):
            kept.remove(name, ignore_missing=True, remove_all=True)
        header.extend(kept, strip=True)
        if f"CRPIX{len(shape)}" in header:
            header[f"CRPIX{len(shape)}"] -= rows.start
    else:
        for axis, spacing in enumerate(grid.spacing[::-1], 1):
            header[f"CDELT{axis}"] = spacing * (METRES[grid.unit] if grid.unit else 1)
            if grid.unit:
                header[f"CUNIT{axis}"] = "m"
    header.add_history(f"Reconstructed by flexrecon with {result.summary['method']}")
    path.unlink(missing_ok=True)
    with warnings.catch_warnings(action="ignore"), fits.StreamingHDU(str(path), header) as stream:
        for block in result.blocks(rows):
            stream.write(block)


def _write_hdf5(result: StoredResult, rows: range, path: Path) -> None:
    import json

    import h5py

    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", _shape(result, rows), result.image.dtype)
        image.attrs.update({"pixel_size": result.grid.spacing[-1], "spacing": result.grid.spacing})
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

    grid, shape = result.grid, _shape(result, rows)
    angstroms = METRES[grid.unit] / METRES["angstrom"] if grid.unit else 1
    with mrcfile.new_mmap(path, shape if len(shape) > 1 else (1, *shape), mrc_mode=2, overwrite=True) as file:
        file.voxel_size = tuple(spacing * angstroms for spacing in (*grid.spacing[::-1], 1, 1)[:3])
        header: Any = file.header
        low, high, sums = np.inf, -np.inf, np.zeros(2)
        with path.open("r+b") as values:  # written past the map, whose pages would count as memory
            values.seek(header.nbytes)
            for block in result.blocks(rows):
                values.write(block.astype(np.float32).data)
                low, high = min(low, block.min()), max(high, block.max())
                sums += block.sum(dtype=np.float64), np.square(block, dtype=np.float64).sum()
        mean, square = sums / np.prod(shape)
        header.dmin, header.dmax, header.dmean, header.rms = low, high, mean, np.sqrt(max(square - mean**2, 0))


def _write_png(result: StoredResult, rows: range, path: Path) -> None:
    from .pictures import picture

    path.write_bytes(picture(result.layer(rows[len(rows) // 2])))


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
