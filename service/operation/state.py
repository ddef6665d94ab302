"""What one service process holds open, and shares between its routes and threads."""

import copy
import os
import secrets
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...solvers.common.errors import InputError
from ...storage import zarr_layout
from ...storage.access import Access
from ...storage.catalogue.campaigns import Campaigns
from ...storage.catalogue.database import Database, no_such
from ...storage.catalogue.datasets import Datasets
from ...storage.catalogue.jobs import Jobs
from ...storage.catalogue.queue import Queue
from ...storage.catalogue.sharing import Shares
from ...storage.catalogue.users import ADMINISTRATOR, User, Users
from ...storage.store import ID, Store
from ...workers.cluster.connection import Cluster
from .metrics import Metrics
from .settings import ServiceSettings
from .signals import Bell

PARTIAL = "flexrecon-partial"  # begins the name of an upload that may be resumed


def _named(description: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """The kinds and ids of the datasets and jobs in it, also under the paths of a sweep."""
    if isinstance(description, dict):
        for path, inner in description.items():
            yield from _named(inner, path.rpartition(".")[2])
    elif isinstance(description, list):
        for inner in description:
            yield from _named(inner, key)
    elif key in ("dataset", "job") and isinstance(description, str):
        yield from ((key, id) for id in ID.findall(description))


@dataclass
class Service:
    """As the administrator has it. `for_user` gives another user's."""

    settings: ServiceSettings
    store: Store
    database: Database
    cluster: Cluster
    token: str
    work: Bell = field(default_factory=Bell)  # rung when the dispatcher may have something to do
    news: Bell = field(default_factory=Bell)  # rung when this process changes a job
    uploads: set[str] = field(default_factory=set)
    stop: threading.Event = field(default_factory=threading.Event)
    user: User = ADMINISTRATOR

    def __post_init__(self) -> None:
        owner = f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(4)}"
        self.queue = Queue(self.database, owner, self.settings.lease_seconds)
        self.users, self.shares = Users(self.database), Shares(self.database)
        self._open_catalogue()
        self.metrics = Metrics(self.jobs.counts, lambda: len(self.cluster.known_nodes), self._storage)

    def _open_catalogue(self) -> None:
        self.jobs = Jobs(self.database, self.settings.max_queue, self.user)
        self.campaigns = Campaigns(self.database, self.settings.max_queue, self.user)
        self.datasets = Datasets(self.database, self.user)

    def _storage(self) -> Iterator[tuple[str, int, int | None]]:
        for user in (ADMINISTRATOR, *self.users.all()):
            yield user.name, self.users.usage(user), self.for_user(user).user.quota

    def for_user(self, user: User) -> "Service":
        """With that user's lists, quota and data roots."""
        if user.id is None:
            return self
        own = copy.copy(self)
        own.user = replace(user, quota=self.settings.quota if user.quota is None else user.quota)
        own.store = replace(self.store, access=Access(user.roots))
        own._open_catalogue()
        return own

    def require_visible(self, description: Any) -> None:
        """Another's dataset or job is refused in the words for one that does not exist."""
        for kind, id in set(_named(description)) if self.user.id else ():
            if not self.shares.right(self.user, kind, id):
                raise InputError(no_such(kind, id))

    @property
    def stopping(self) -> bool:
        return self.stop.is_set()

    @property
    def scratch(self) -> Path:
        return Path(self.store.scratch or tempfile.gettempdir())

    def upload_folder(self, id: str) -> Path:
        return self.scratch / f"flexrecon-upload-{id}"

    def require_space(self, path: Path, size: int) -> None:
        """For an upload of that size, beside the user's other unfinished ones."""
        for other in set(self.scratch.glob(self.partial_upload("*").name)) - {path}:
            with suppress(FileNotFoundError):  # it has just been finished
                size += other.stat().st_size
        self.users.require_space(self.user, size)

    def partial_upload(self, key: str) -> Path:
        return self.scratch / f"{PARTIAL}-{self.user.id or self.user.name}-{key}"

    def result_location(self, job: Any) -> str | None:
        return job.result and zarr_layout.join(self.store.job(job.id), job.result)

    def changed(self) -> None:
        self.work.ring()
        self.news.ring()
