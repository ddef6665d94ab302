"""Where things lie in a store: a folder, or a prefix on S3."""

import re
from dataclasses import dataclass

from ..solvers.errors import InputError
from .access import Access
from .zarr_layout import join

ID = re.compile(r"[0-9a-f]{24}")


@dataclass(frozen=True)
class Store:
    location: str
    access: Access = Access()  # what a job's `source` may name
    scratch: str | None = None  # a local folder for downloads and unpacked archives

    def _under(self, folder: str, id: str, kind: str) -> str:
        if not ID.fullmatch(id):
            raise InputError(f"{id[:60]!r} is not the id of a {kind}. Use the id that the service gave it.")
        return join(self.location, folder, id)

    def dataset(self, id: str) -> str:
        return self._under("datasets", id, "dataset")

    def job(self, id: str) -> str:
        return self._under("jobs", id, "job")

    def work(self, id: str) -> str:
        """Checkpoints, staged data and finished slabs: shared by a job's attempts, and removed when it ends."""
        return join(self.job(id), "work")

    def result(self, id: str, attempt: int) -> str:
        return join(self.job(id), f"result-{attempt}.zarr")
