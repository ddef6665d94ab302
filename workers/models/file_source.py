"""Opening the arrays that a job names."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ...solvers.errors import InputError
from ...storage import zarr_layout
from ...storage.access import is_url
from ...storage.contents import Contents, Entry
from ...storage.datasets import open_dataset
from ...storage.readers.table import open_source
from ...storage.results import StoredResult
from ...storage.store import Store
from ..job.description import Array, Earlier


class FileSource(ExitStack):
    """Each file is opened once, and stays open until the source is closed."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self._opened: dict[tuple[str | None, str | None], Contents] = {}

    def contents(self, array: Array) -> Contents:
        if (key := (array.dataset, array.source)) not in self._opened:
            self._opened[key] = self._open(array)
        return self._opened[key]

    def _open(self, array: Array) -> Contents:
        if array.source is not None:
            scratch = Path(self.store.scratch) if self.store.scratch else None
            return self.enter_context(open_source(array.source, self.store.access, scratch))
        location = self.store.dataset(str(array.dataset))
        if not zarr_layout.exists(location):
            raise InputError(f"There is no dataset {array.dataset}. Upload the file to the service that runs the job.")
        return open_dataset(location)

    def entry(self, array: Array, fits: Callable[[Entry], bool] | None = None) -> Entry:
        return self.contents(array).get(array.name, fits)

    def result(self, earlier: Earlier) -> StoredResult:
        if earlier.source is not None:
            access = self.store.access
            if is_url(earlier.source):
                return StoredResult(access.require_url(earlier.source))
            # As a file first, which checks its links and codecs.
            self.entry(Array(source=earlier.source, name="image"))
            return StoredResult(str(access.anchor(earlier.source)))
        folder = self.store.job(str(earlier.job))
        for name in zarr_layout.children(folder):
            with suppress(InputError):  # what an unfinished try left behind
                return StoredResult(zarr_layout.join(folder, name))
        raise InputError(f"The job {earlier.job} has no result to continue from. Wait for it to finish.")
