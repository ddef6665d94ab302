"""Files of one frame each as a stack, or of several frames each as one longer stack."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...solvers.common.errors import DamagedError, InputError
from ...solvers.data.grid import SPACE
from ...solvers.data.lazy import Index, LazyArray
from ...solvers.data.metadata import Metadata
from ..contents import Contents
from .file import File

T = TypeVar("T")
Reader = Callable[[File], Contents]
_TRIED = 8  # files at the start, of which the first sound one gives the shape of all


def _with_file(source: File, path: Path, read: Reader, use: Callable[[LazyArray], T]) -> T:
    with ExitStack() as handles:
        return use(read(File(source.access.require(path), source.access, handles)).get())


def _first_sound(source: File, paths: list[Path], read: Reader) -> tuple[Path, LazyArray]:
    for path in paths[:_TRIED]:
        with suppress(DamagedError):
            return path, _with_file(source, path, read, lambda entry: entry)
    return paths[0], _with_file(source, paths[0], read, lambda entry: entry)


def series(source: File, paths: list[Path], read: Reader) -> LazyArray:
    first, model = _first_sound(source, paths, read)
    shape, dtype = model.shape, model.dtype
    depth = shape[0] if len(shape) == 3 else 1
    # As pictures, the files are apart: each is a plane, or has its own axes.
    own = model.metadata.image_axes if len(model.metadata.image_axes or "") == len(shape) else SPACE[-len(shape) :]
    axes = {"image_axes": f"P{own}", "image_shape": [len(paths), *shape] if depth > 1 else None}
    is_apart = len(paths) > 1 and len(shape) in (2, 3) and "P" not in str(own) and (depth > 1 or len(shape) == 2)
    axes = axes if is_apart else dict.fromkeys(axes)
    metadata: Metadata = replace(model.metadata, **axes | dict.fromkeys(model.metadata.companions()))  # pyright: ignore

    def frame(number: int, index: Index) -> np.ndarray:
        path, layer = paths[number // depth], number % depth

        def use(entry: LazyArray) -> np.ndarray:
            if entry.shape != shape or not np.can_cast(entry.dtype, dtype):
                raise InputError(
                    f"{path.name} is {entry.shape} {entry.dtype}, but {first.name} is {shape} {dtype}. "
                    "Name only one series, with a pattern such as 'proj_*.tif'."
                )
            return entry.read(slice(layer, layer + 1), *index)[0] if len(shape) == 3 else entry.read(*index)

        try:
            return _with_file(source, path, read, use)
        except DamagedError as error:
            raise DamagedError(
                f"{error} Or take it out of the folder. If it is a view of a scan, --mask-views leaves it out."
            ) from error

    def fetch(index: Index) -> np.ndarray:
        return np.stack([frame(number, index[1:]) for number in range(len(paths) * depth)[index[0]]])

    stack = LazyArray((len(paths) * depth, *shape[len(shape) == 3 :]), dtype, fetch, metadata)
    return stack.arranged(tuple(range(1, len(stack.shape)))) if stack.shape[0] == 1 else stack
