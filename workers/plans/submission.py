"""What every task of a job is given."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...solvers.errors import InputError
from ...storage import datasets, zarr_layout
from ...storage.contents import Contents, Entry
from ...storage.store import Store
from ..job.description import Job
from ..job.fields import parse
from ..models.choice import build_model
from ..models.file_source import FileSource
from ..models.model import Model

_STAGED_BYTES = 1 << 26


@dataclass(frozen=True)
class Submission:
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
        return zarr_layout.children(self.work("checkpoints")) + zarr_layout.children(self.work("slabs"))

    def fresh_result(self) -> str:
        """A place that no other try writes to, not even one on a worker that was cut off and still runs."""
        return self.store.result(self.id, secrets.token_hex(4))

    @contextmanager
    def model(self, *, stage: bool = False) -> Iterator[Model]:
        """With `stage`, a large scan is first copied from its file to Zarr, whose rows can be read apart."""
        with FileSource(self.store) as source:
            model = build_model(self.job, source)
            data, place = model.data, self.work("data")
            if model.separable and model.job.data.source and data.size * data.dtype.itemsize > _STAGED_BYTES:
                staged = _staged(place)
                if stage and not staged:
                    plain: Any = Entry(data.shape, data.dtype, data.fetch)
                    datasets.write_dataset(Contents("staged", {"data": plain}, "data", name=data.label), place)
                model.data = staged or _staged(place) or data
            yield model


def _staged(place: str) -> Entry | None:
    try:
        return datasets.open_dataset(place).get()
    except InputError:
        return None
