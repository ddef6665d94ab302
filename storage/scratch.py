"""Arrays of a job's work, which many tasks write parts of. A part is on the disk before its task is called done."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from . import zarr_layout
from .chunks import without_gaps


def create(location: str, shape: Sequence[int], chunks: Sequence[int], dtype: str) -> None:
    zarr_layout.create_array(zarr_layout.create_group(location), "values", shape, dtype, chunks=chunks)
    zarr_layout.flush(location)


class Scratch:
    """It takes a slice for each axis. A chunk that was never written cannot be read."""

    def __init__(self, location: str) -> None:
        self._location = zarr_layout.join(location, "values")
        self._array = zarr_layout.open_for_writing(self._location)
        self._whole = without_gaps(self._array)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self._whole[index]

    def __setitem__(self, index: tuple[slice, ...], values: np.ndarray) -> None:
        self._array[index] = values
        if "://" in self._location:
            return
        spans = (range(length)[part] for part, length in zip(index, self._array.shape, strict=True))
        numbers = (range(at[0] // side, at[-1] // side + 1) for at, side in zip(spans, self._array.chunks, strict=True))
        files = [Path(self._location, "c", *map(str, chunk)) for chunk in product(*numbers)]
        folders = {folder for file in files for folder in file.parents[: len(index) + 1]}
        for path in (*files, *folders):
            zarr_layout.sync(path)
