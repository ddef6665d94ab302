"""Arrays of a job's work, which many tasks write parts of. A part is on the disk before its task is called done."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import google_crc32c
import numpy as np

from ..solvers.data.boxes import Box
from . import zarr_layout
from .chunks import without_gaps

_SUM_BYTES = 4  # at the end of a chunk


def _checksum(content: np.ndarray) -> bytes:
    return google_crc32c.value(content).to_bytes(_SUM_BYTES, "little")  # pyright: ignore[reportArgumentType]


def create(location: str, shape: Sequence[int], chunks: Sequence[int], dtype: str) -> None:
    zarr_layout.create_array(zarr_layout.create_group(location), "values", shape, dtype, chunks=chunks)
    zarr_layout.flush(location)


class Scratch:
    """It takes a slice for each axis. A chunk that was never written cannot be read.

    Files are read and written here, in Zarr's format. Zarr's own way takes a fifth of the time of a job by tiles.
    """

    def __init__(self, location: str) -> None:
        self._location = zarr_layout.join(location, "values")
        self._array = zarr_layout.open_for_writing(self._location)
        self._whole = without_gaps(self._array)
        self._dtype = np.dtype(self._array.dtype).newbyteorder("<")

    def _box(self, index: tuple[slice, ...]) -> Box:
        return Box(tuple(range(length)[part] for part, length in zip(index, self._array.shape, strict=True)))

    def _chunks(self, box: Box) -> Iterator[tuple[Path, Box]]:
        """Those that it meets. The last along each axis reaches past the array."""
        sides = self._array.chunks
        numbers = (range(at.start // side, -(-at.stop // side)) for at, side in zip(box.spans, sides, strict=True))
        for chunk in product(*numbers):
            spans = (range(number * side, (number + 1) * side) for number, side in zip(chunk, sides, strict=True))
            yield Path(self._location, "c", *map(str, chunk)), Box(tuple(spans))

    def _read(self, file: Path) -> np.ndarray:
        content = np.frombuffer(file.read_bytes(), np.uint8)
        if content[-_SUM_BYTES:].tobytes() != _checksum(values := content[:-_SUM_BYTES]) or not values.size:
            raise ValueError(f"The checksum of {file} does not match.")
        return values.view(self._dtype).reshape(self._array.chunks)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if "://" in self._location:
            return self._whole[index]
        values = np.empty((box := self._box(index)).shape, self._array.dtype)
        for file, chunk in self._chunks(box):
            values[(box & chunk).within(box)] = self._read(file)[(box & chunk).within(chunk)]
        return values

    def __setitem__(self, index: tuple[slice, ...], values: np.ndarray) -> None:
        if "://" in self._location:
            self._array[index] = values
            return
        box, everything, files = self._box(index), Box.of(self._array.shape), []
        for file, chunk in self._chunks(box):
            is_shared = box & chunk != everything & chunk and file.exists()
            content = self._read(file).copy() if is_shared else np.zeros(chunk.shape, self._dtype)
            content[(box & chunk).within(chunk)] = np.broadcast_to(values, box.shape)[(box & chunk).within(box)]
            zarr_layout.replace_file(str(file), content.tobytes() + _checksum(content.reshape(-1).view(np.uint8)))
            files.append(file)
        for path in (*files, *{folder for file in files for folder in file.parents[: len(index) + 1]}):
            zarr_layout.sync(path)
