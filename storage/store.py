"""Where things lie in a store: a folder, or a prefix on S3."""

import re
import secrets
from dataclasses import dataclass, field

from ..solvers.common.errors import InputError
from .access import Access
from .zarr_layout import join

ID = re.compile(r"[0-9a-f]{24}")
WORK_LOCK = "flexrecon.lock"  # marks the store of one command, which lies beside its output


def new_id() -> str:
    return secrets.token_hex(12)


@dataclass(frozen=True)
class Store:
    location: str
    access: Access = field(default_factory=Access)  # what a job's `source` may name
    scratch: str | None = None  # a local folder for downloads and unpacked archives

    @property
    def root(self) -> str:
        """What must exist before anything can be stored: the folder, or the bucket."""
        return "/".join(self.location.split("/")[:3]) if "://" in self.location else self.location

    def _under(self, folder: str, id: str, kind: str) -> str:
        if not ID.fullmatch(id):
            raise InputError(f"{id[:60]!r} is not the id of a {kind}. Use the id that the service gave it.")
        if not self.location:
            raise InputError(f"The {kind} {id} belongs to a service. Name it with --server, or give a source instead.")
        return join(self.location, folder, id)

    def dataset(self, id: str) -> str:
        return self._under("datasets", id, "dataset")

    def job(self, id: str) -> str:
        return self._under("jobs", id, "job")

    def work(self, id: str) -> str:
        """Checkpoints, staged data and finished slabs: shared by a job's attempts, and removed when it ends."""
        return join(self.job(id), "work")
