"""A job and its place in the store: what every one of its tasks is given."""

import json
import secrets
from dataclasses import dataclass
from typing import Any

from ...solvers.errors import UnreadableError
from ...solvers.pipeline.host import Finished, Tables, Workspace
from ...solvers.pipeline.read.model import Model
from ...storage import datasets, records, results, zarr_layout
from ...storage.store import Store
from ..cluster.connection import versions
from ..job.description import Job, with_changes
from ..job.fields import parse


@dataclass(frozen=True)
class Submission(Workspace):
    id: str
    description: str  # JSON, which Dask passes on without looking for keys in it
    store: Store
    campaign: str | None = None

    @classmethod
    def of(cls, id: str, job: Job, store: Store, campaign: str | None = None) -> "Submission":
        return cls(id, json.dumps(job.as_json()), store, campaign)

    @property
    def job(self) -> Job:
        return parse(Job, json.loads(self.description))

    def work(self, *names: str) -> str:
        return zarr_layout.join(self.store.work(self.id), *names)

    def milestones(self) -> list[str]:
        """What there is to go on from. It changes whenever a checkpoint is taken or a slab is finished."""
        found = zarr_layout.children(self.work("slabs"))
        for name in zarr_layout.children(self.work("checkpoints")):
            inner = zarr_layout.children(self.work("checkpoints", name)) if name.startswith("slab-") else [""]
            found += [name + checkpoint for checkpoint in inner]
        return found

    def has_progress(self) -> bool:
        return bool(self.milestones())

    def load(self, name: str) -> dict[str, Any] | None:
        return records.load(self.work(name))

    def save(self, name: str, record: dict[str, Any]) -> None:
        records.save(self.work(name), record)

    def remove(self, name: str) -> None:
        zarr_layout.remove(self.work(name))

    def new_result(self, model: Model) -> str:
        """In a place that no other try writes to, not even one on a worker that was cut off and still runs."""
        location = self.store.result(self.id, secrets.token_hex(4))
        results.create_result(location, model.grid, model.settings.dtype, model.solve_shape)
        return location

    def result_named(self, name: str) -> str:
        return zarr_layout.join(self.store.job(self.id), name)

    def flush(self, location: str) -> None:
        zarr_layout.flush(location)

    def image(self, location: str, uncropped: bool = False) -> Any:
        return results.image_for_writing(location, uncropped)

    def commit(
        self, location: str, model: Model, tables: Tables, record: dict[str, Any], choices: dict[str, Any]
    ) -> Finished:
        provenance = {
            "job": with_changes(json.loads(self.description), choices),
            "checksum": model.data.checksum or datasets.checksum_of(model.data),
            "versions": versions(),
        }
        try:
            results.commit_result(location, model.grid, tables, record | provenance)
        except UnreadableError:  # slabs were written while the storage was away, and must be solved again
            self.remove("terms")
            raise
        return Finished(location, zarr_layout.plain(record["summary"]))
