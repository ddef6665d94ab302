"""Opening the arrays that a job names."""

import hashlib
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...solvers.common.errors import InputError, UnreadableError
from ...solvers.data.lazy import LazyArray
from ...solvers.reading.source import ROWS, Fits, Source
from ...storage import zarr_layout
from ...storage.access import as_location, is_url, local_path
from ...storage.contents import Contents
from ...storage.datasets import open_dataset, write_dataset
from ...storage.readers.angles import angles_beside
from ...storage.readers.table import open_source
from ...storage.results import StoredResult
from ...storage.store import Store
from ..job.sections import Array, Earlier, Like

_SMALL = 1 << 20  # bytes that are read again sooner than they are copied


def _copy_of(source: str, staging: str) -> str:
    return zarr_layout.join(staging, hashlib.sha256(source.encode()).hexdigest()[:16])


def _is_whole(copy: str) -> bool:
    try:
        return zarr_layout.exists(copy) and bool(open_dataset(copy))
    except UnreadableError:
        return False


class FileSource(Source, ExitStack):
    """Each file is opened once, and stays open until the source is closed.

    `staging` is a folder for copies in Zarr, which a job's other tasks read: of a large scan whose rows cannot be read
    apart, and of whatever had to be downloaded or unpacked.
    """

    def __init__(self, store: Store, staging: str | None = None, *, may_stage: bool = False) -> None:
        super().__init__()
        self.store, self.staging, self.may_stage = store, staging, may_stage
        self._opened: dict[tuple[str | None, str | None], Contents] = {}
        self._copied: set[str | None] = {None}  # the sources that are in Zarr already, as uploads are

    def contents(self, array: Array) -> Contents:
        if (key := (array.dataset, array.source)) not in self._opened:
            self._opened[key] = self._open(array)
        return self._opened[key]

    def _open_file(self, source: str) -> Contents:
        copy = self.staging and _copy_of(source, self.staging)
        if not copy or not _is_whole(copy):
            with ExitStack() as handles:
                scratch = Path(self.store.scratch) if self.store.scratch else None
                contents = handles.enter_context(open_source(source, self.store.access, scratch))
                if not (copy and self.may_stage and contents.fetched):
                    self.push(handles.pop_all())
                    return contents
                write_dataset(contents, copy)
        self._copied.add(source)
        return open_dataset(copy)

    def keep_fetched(self, staging: str) -> None:
        """Hand over to a job what was downloaded or unpacked to check it."""
        for (_, source), contents in self._opened.items():
            if source and contents.fetched:
                write_dataset(contents, _copy_of(source, staging))

    def _open(self, array: Array) -> Contents:
        if array.source is not None:
            return self._open_file(array.source)
        location = self.store.dataset(str(array.dataset))
        if not zarr_layout.exists(location):
            raise UnreadableError(
                f"There is no dataset {array.dataset}. Upload the file to the service that runs the job."
            )
        return open_dataset(location)

    def entry(self, reference: Array, fits: Fits | None = None) -> LazyArray:
        return self.contents(reference).get(reference.name, fits)

    def beside(self, reference: Array, name: str) -> Array:
        return Array.model_construct(dataset=reference.dataset, source=reference.source, name=name)

    def angles_near(self, reference: Array, scan: LazyArray) -> Array | None:
        if name := self.contents(reference).angles_for(scan):
            return self.beside(reference, name)
        if reference.source is None or is_url(path := local_path(reference.source)):
            return None
        found = angles_beside(self.store.access.anchor(path), scan, self.store.access)
        return found and Array.model_construct(source=as_location(found[0]), name=found[1])

    def angles_in(self, reference: Array, scan: LazyArray) -> Array:
        contents = self.contents(reference)
        is_settled = reference.name or (contents.primary and contents.entries[contents.primary].rank <= 1)
        return self.beside(reference, name) if not is_settled and (name := contents.angles_for(scan)) else reference

    def files(self, source: str | None = None) -> set[Path]:
        """That the arrays opened so far lie in: all, or those of one source."""
        chosen = (contents for (_, own), contents in self._opened.items() if source in (None, own))
        return set().union(*(contents.inputs() for contents in chosen))

    def by_rows(self, reference: Array, data: LazyArray, role: str = ROWS) -> LazyArray:
        if not self.staging or reference.source in self._copied or data.random_access:
            return data
        # A few rows of a file that is stored frame by frame cost as much to read as all of it.
        contents = self.contents(reference)
        if max(contents.entries[key].size * contents.entries[key].dtype.itemsize for key in contents.used) <= _SMALL:
            return data
        staged = zarr_layout.join(self.staging, role)
        if not _is_whole(staged):
            if not self.may_stage:
                return data
            plain = LazyArray(data.shape, data.dtype, data.fetch, label=data.label)
            write_dataset(Contents("staged", {"data": plain}, "data", name=data.label), staged)
        return replace(open_dataset(staged).get(), label=data.label)

    def recipe(self, reference: Like) -> Any:
        if reference.source and Path(reference.source).suffix.lower() not in ("", ".zarr"):
            raise InputError(f"Only a .zarr result keeps its recipe. Make {Path(reference.source).stem} again as one.")
        return self.result(reference).recipe if reference.recipe is None else reference.recipe

    def result(self, reference: Earlier | Like) -> StoredResult:
        if reference.source is not None:
            access = self.store.access
            if is_url(path := local_path(reference.source)):
                return StoredResult(access.require_url(path))
            # As a file first, which checks its links and codecs.
            self.entry(Array(source=reference.source, name="image"))
            return StoredResult(str(access.anchor(path)))
        folder = self.store.job(str(reference.job))
        for name in zarr_layout.children(folder):
            with suppress(InputError):  # what an unfinished try left behind
                return StoredResult(zarr_layout.join(folder, name))
        raise InputError(f"The job {reference.job} has no result to go on from. Wait for it to finish.")
