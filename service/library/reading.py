"""`flexrecon.read`."""

import os
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...solvers.data.dataset import Dataset
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from ...solvers.reading.scan_arrays import AXES
from ...storage.access import as_location, is_url
from ...storage.store import Store
from ...workers.job.sections import Array
from ...workers.tasks.file_source import FileSource

_WORDS = {"T": "time", "C": "channel", "S": "colour", "P": "plane"}


class _OpenFiles:
    """They are closed when the last array that reads from them has gone."""

    def __init__(self, handles: ExitStack) -> None:
        weakref.finalize(self, handles.close)

    def held(self, array: LazyArray) -> LazyArray:
        return replace(array, fetch=lambda index, _=self: array.fetch(index))


def _axes(stated: Metadata, rank: int, has_angles: bool) -> tuple[str, ...] | None:
    if stated.axes:
        return tuple(stated.axes.split(","))
    if has_angles:
        return {3: AXES, 2: AXES[::2]}.get(rank)
    letters = stated.image_axes or "ZYX"[-rank:]
    return tuple(_WORDS.get(letter, letter.lower()) for letter in letters) if len(letters) == rank else None


def read(path: str | os.PathLike[str]) -> Dataset:
    """Open a file, folder or pattern in any format that the commands read. FILE::NAME picks one array of a file.

    Values are read only when they are used, as by `dataset.data[0]` or `numpy.asarray(dataset.flat)`.

    Raises:
        InputError: If it cannot be read.
    """
    file, _, name = os.fspath(path).partition("::")
    place = file if is_url(file) else as_location(Path(file).expanduser().absolute())
    reference = Array.model_construct(source=place, name=name or None)
    with ExitStack() as handles:
        files = handles.enter_context(FileSource(Store("")))
        data = files.entry(reference, lambda array: array.rank >= 2)
        found = {role: files.beside(reference, own) for role, own in data.metadata.companions().items()}
        if "angles" not in found and data.rank >= 2 and (angles := files.angles_near(reference, data)):
            found["angles"] = angles
        arrays = {role: files.entry(own) for role, own in found.items()}
        held = _OpenFiles(handles.pop_all()).held
    axes = _axes(data.metadata, len(data.shape), "angles" in arrays)
    return Dataset(held(data), axes, data.metadata, {role: held(array) for role, array in arrays.items()})
