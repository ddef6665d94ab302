"""Results in Zarr: an image that xarray and OME-Zarr viewers open, its history, and how it was made."""

import copy
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from ..solvers.common.errors import InputError
from ..solvers.common.serialising import from_json
from ..solvers.data.grid import Grid
from ..solvers.data.lazy import LazyArray
from . import zarr_layout
from .beam import Smoothed
from .chunks import require_chunks
from .old_recipes import recipe_of_version_2
from .pyramid import pyramid_share, write_ome

VERSION = 3
_BLOCK_BYTES = 1 << 22


def _chunks(grid: Grid) -> tuple[int, ...] | None:
    """Where there are channels or frames, each plane of each is a chunk."""
    if grid.axes is None or len(grid.shape) < 3:
        return None
    return tuple(length if letter in "YX" else 1 for letter, length in zip(grid.letters, grid.shape, strict=True))


def create_result(location: str, grid: Grid, dtype: str, solved_shape: tuple[int, ...]) -> None:
    """Lay out a result whose image is still to be written, by any number of workers.

    An image that was solved on a wider grid keeps that too, as `uncropped/image`, so that it can be continued.
    """
    group = zarr_layout.create_group(location)
    attributes = {"pixel_size": grid.pixel_size} | ({"pixel_unit": grid.unit} if grid.unit else {})
    zarr_layout.create_array(group, "image", grid.shape, dtype, grid.dimensions, _chunks(grid), attributes)
    if solved_shape != grid.shape:
        dimensions = replace(grid, shape=solved_shape).dimensions
        zarr_layout.create_array(group.create_group("uncropped"), "image", solved_shape, dtype, dimensions)


def create_beside(location: str, name: str, grid: Grid) -> Any:
    """A further array of a result that is not yet whole."""
    group = zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)
    return zarr_layout.create_array(group, name, grid.shape, "float32", grid.dimensions, _chunks(grid))


def stored_bytes(grid: Grid, itemsize: int, solved_shape: tuple[int, ...], with_pyramid: bool) -> int:
    """About how much of the disk a result takes."""
    is_cropped = grid.axes is None and solved_shape != grid.shape
    copies = 1 + (pyramid_share(grid) if with_pyramid else 0)
    return round((copies * math.prod(grid.shape) + is_cropped * math.prod(solved_shape)) * itemsize)


def image_for_writing(location: str, uncropped: bool = False) -> Any:
    return zarr_layout.open_for_writing(zarr_layout.join(location, "uncropped/image" if uncropped else "image"))


def commit_result(
    location: str,
    grid: Grid,
    tables: Mapping[str, Mapping[str, np.ndarray]],
    record: dict[str, Any],
    *,
    with_pyramid: bool = True,
) -> None:
    """Add the tables (`history`, and `slab_history` or `part_history`) and mark the result as whole."""
    group = zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)
    require_chunks(group["image"], "The result")
    if grid.coordinates:
        zarr_layout.store_array(group, "x", np.array(grid.coordinates), ["x"])
    elif len(grid.shape) > 1:
        for name, length, spacing in zip(grid.dimensions, grid.shape, grid.spacing, strict=True):
            zarr_layout.store_array(group, name, np.arange(length) * float(spacing), [name])
    for name, columns in tables.items():
        table = group.create_group(name, overwrite=True, attributes={"columns": list(columns)})
        for column, values in columns.items():
            zarr_layout.store_array(table, column, values, (name.partition("_")[0], "iteration")[-values.ndim :])
    ome = write_ome(group, grid, with_pyramid)
    zarr_layout.commit(group, "result", VERSION, {**record, "grid": asdict(grid)}, **ome)


class StoredResult:
    def __init__(self, location: str) -> None:
        self.location = location
        self.group, self.record = zarr_layout.open_committed(location, "result", VERSION)
        self.grid = from_json(Grid, self.record["grid"])
        self.image: Any = self.group["image"]

    @property
    def summary(self) -> dict[str, Any]:
        return self.record["summary"]

    @property
    def recipe(self) -> dict[str, Any] | None:
        """Up to version 2 none was stored, but most of it can be told from the record."""
        return self.record.get("recipe") or recipe_of_version_2(self.record)

    @property
    def uncropped(self) -> Any:
        """None unless the image was solved on a wider grid."""
        return self.group.get("uncropped/image")

    def beside(self, name: str) -> Any:
        """`deviation`, `model`, `residual`, `mask`, `psf` or one under `assessment/`, if it has that."""
        return self.group.get(name)

    def showing(self, name: str) -> "StoredResult | None":
        """With that array, which has the image's axes, in the image's place."""
        if (array := self.beside(name)) is None:
            return None
        other = copy.copy(self)
        other.image, other.beside = array, lambda name: None
        if name == "psf":
            other.grid = replace(self.grid, shape=array.shape, header=None, coordinates=None, titles=None)
        return other

    def smoothed(self, fwhm: float) -> "StoredResult":
        other = copy.copy(self)
        other.image = Smoothed(self.image, self.grid.letters, fwhm)
        return other

    def levels(self) -> list[Any]:
        """The arrays of its OME-Zarr pyramid, each half the size of the one before."""
        ome: Any = self.group.attrs.get("ome")
        return [self.group[level["path"]] for level in ome["multiscales"][0]["datasets"]] if ome else []

    def history(self) -> dict[str, np.ndarray]:
        table: Any = self.group["history"]
        return {column: table[column][...] for column in table.attrs["columns"]}

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        return self.whole(self.image[rows])

    def whole(self, values: np.ndarray) -> np.ndarray:
        if np.isnan(values).any():
            raise InputError(f"{self.location} has lost chunks of its image. Restore it, or run the job again.")
        return values

    def blocks(self, rows: range) -> Iterator[np.ndarray]:
        """Consecutive rows, a few at a time."""
        step = max(1, _BLOCK_BYTES * self.grid.shape[0] // self.image.nbytes)
        for first in range(rows.start, rows.stop, step):
            yield self.read(slice(first, min(first + step, rows.stop)))

    def layer(self, row: int | None = None) -> np.ndarray:
        """A slice of a volume, by default the middle one; any other image whole.

        Of channels or frames it is the first, and of complex values their size.
        """
        shape, letters = self.grid.shape, self.grid.letters
        if len(shape) < 3 and not self.grid.axes:
            values = self.read()
        else:
            rows = (shape[letters.index("Z")] // 2 if row is None else row) if "Z" in letters else 0
            values = self.whole(self.image[tuple(slice(None) if at in "YX" else rows * (at == "Z") for at in letters)])
        return np.abs(values) if values.dtype.kind == "c" else values


class _Indexed:
    """An entry that takes whole numbers and slices, as a Zarr array does. What is not finite reads as NaN."""

    def __init__(self, entry: LazyArray) -> None:
        self.entry, self.shape, self.dtype = entry, entry.shape, np.dtype(np.float32)
        self.nbytes, self._lock = entry.size * self.dtype.itemsize, threading.Lock()

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        with self._lock:  # readers hold one open file, and the viewer asks for several planes at once
            values = self.entry.read(*(at if isinstance(at, slice) else slice(at, at + 1) for at in index))
        kept = tuple(slice(None) if isinstance(at, slice) else 0 for at in index)
        return np.nan_to_num(values[kept].astype(self.dtype), nan=np.nan, posinf=np.nan, neginf=np.nan)


class BareImage(StoredResult):
    """An image in another format, as a result with no summary, history or pyramid. Nothing of it is copied."""

    def __init__(self, location: str, grid: Grid, entry: LazyArray) -> None:
        self.location, self.grid, self.image = location, grid, _Indexed(entry)
        self.group, self.record = zarr.create_group(MemoryStore()), {"summary": None}

    def whole(self, values: np.ndarray) -> np.ndarray:
        return values  # another program's image may well have gaps
