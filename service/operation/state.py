"""What one service process holds open, and shares between its routes and threads."""

import os
import secrets
import socket
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...storage import zarr_layout
from ...storage.catalogue.campaigns import Campaigns
from ...storage.catalogue.database import Database
from ...storage.catalogue.datasets import Datasets
from ...storage.catalogue.jobs import Jobs
from ...storage.catalogue.queue import Queue
from ...storage.store import Store
from ...workers.cluster.connection import Cluster
from .metrics import Metrics
from .settings import ServiceSettings
from .signals import Bell


@dataclass
class Service:
    settings: ServiceSettings
    store: Store
    database: Database
    cluster: Cluster
    token: str
    work: Bell = field(default_factory=Bell)  # rung when the dispatcher may have something to do
    news: Bell = field(default_factory=Bell)  # rung when this process changes a job
    uploads: set[str] = field(default_factory=set)
    stopping: bool = False

    def __post_init__(self) -> None:
        owner = f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(4)}"
        self.queue = Queue(self.database, owner, self.settings.lease_seconds)
        self.jobs = Jobs(self.database, self.settings.max_queue)
        self.campaigns = Campaigns(self.database, self.settings.max_queue)
        self.datasets = Datasets(self.database)
        self.metrics = Metrics(self.jobs.counts, lambda: len(self.cluster.known_nodes))

    @property
    def scratch(self) -> Path:
        return Path(self.store.scratch or tempfile.gettempdir())

    def upload_folder(self, id: str) -> Path:
        return self.scratch / f"flexrecon-upload-{id}"

    def result_location(self, job: Any) -> str | None:
        return job.result and zarr_layout.join(self.store.job(job.id), job.result)

    def changed(self) -> None:
        self.work.ring()
        self.news.ring()
