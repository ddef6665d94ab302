"""A job and its place in the store: what every one of its tasks is given."""

import json
import secrets
from dataclasses import dataclass, replace
from typing import Any

from ...solvers.common.errors import UnreadableError
from ...solvers.common.serialising import plain
from ...solvers.data.arrays import Shape
from ...solvers.data.comparison import Comparison
from ...solvers.data.grid import Grid
from ...solvers.options.declaration import CT
from ...solvers.options.job import Options
from ...solvers.reading.case import Case
from ...solvers.reading.source import ROWS
from ...solvers.stages.host import Finished, Iterate, Tables, Workspace
from ...solvers.stages.setup import RECORD
from ...storage import checkpoints, datasets, records, results, scratch, zarr_layout
from ...storage import comparisons as comparisons
from ...storage.store import Store
from ..cluster.connection import versions
from ..job.description import Job, with_changes
from ..job.fields import parse

ENDED = "ended"  # the record of a part that has a result
_BEGUN_BY = "begun-by"


@dataclass(frozen=True)
class Submission(Workspace):
    id: str
    description: str  # JSON, which Dask passes on without looking for keys in it
    store: Store
    campaign: str | None = None
    small: bool = False  # over in seconds, so long jobs make way for it
    part: int | None = None  # one channel, frame or right-hand side of the job, which is run as a job of its own
    is_viewed: bool = True
    is_watched: bool = False  # while it runs, so that it stores previews

    @classmethod
    def of(cls, id: str, job: Job, store: Store, campaign: str | None = None, **traits: Any) -> "Submission":
        return cls(id, json.dumps(job.as_json()), store, campaign, **traits)

    @property
    def job(self) -> Job:
        return parse(Job, json.loads(self.description))

    def options(self) -> Options:
        return replace(self.job.options(), part=self.part)

    def work(self, *names: str) -> str:
        return zarr_layout.join(
            self.store.work(self.id), *(() if self.part is None else ("parts", str(self.part))), *names
        )

    @property
    def staging(self) -> str:
        """The folder for copies of the input."""
        return zarr_layout.join(self.store.work(self.id), "data")

    def milestones(self) -> list[str]:
        """What there is to go on from. It changes whenever a checkpoint is taken or a slab or tile is finished."""
        found = zarr_layout.children(self.work("slabs")) + zarr_layout.children(self.work("parts"))
        for name in zarr_layout.children(self.work("tiles")):
            found += [name + record for record in zarr_layout.children(self.work("tiles", name))]
        for name in zarr_layout.children(self.work("checkpoints")):
            inner = zarr_layout.children(self.work("checkpoints", name)) if name.startswith("slab-") else [""]
            found += [name + checkpoint for checkpoint in inner]
        return found

    def has_progress(self) -> bool:
        return bool(self.milestones())

    def iterate(self, folder: str) -> Iterate | None:
        return checkpoints.latest_iterate(self.work(folder))

    def as_begun(self) -> "Submission":
        """A job that 0.1.0 began ends with that release's corrections and projector, so that its parts fit together."""
        if not self.has_progress() or zarr_layout.children(self.work("parts")):
            return self
        if not self.load(RECORD) and self.has_progress():  # again, or the store may just have gone away
            self.save(_BEGUN_BY, {"version": "0.1.0"})
        if not self.load(_BEGUN_BY):
            return self
        changes = {"data.corrections": False} | ({"operator.projector": "ray"} if self.job.operator.type in CT else {})
        return replace(self, description=json.dumps(with_changes(json.loads(self.description), changes)))

    def load(self, name: str) -> dict[str, Any] | None:
        return records.load(self.work(name))

    def save(self, name: str, record: dict[str, Any]) -> None:
        records.save(self.work(name), record)

    def remove(self, name: str) -> None:
        zarr_layout.remove(self.work(name))

    def remove_copies(self) -> None:
        zarr_layout.remove(zarr_layout.join(self.staging, ROWS))

    def new_array(self, name: str, shape: Shape, chunks: Shape, dtype: str) -> None:
        scratch.create(self.work(name), shape, chunks, dtype)

    def array(self, name: str) -> scratch.Scratch:
        return scratch.Scratch(self.work(name))

    def new_result(self, case: Case) -> str:
        """In a place that no other try writes to, not even one on a worker that was cut off and still runs."""
        location = self.result_named(f"result-{secrets.token_hex(4)}.zarr")
        results.create_result(location, case.grid, case.result_dtype, case.uncropped_shape)
        return location

    def result_named(self, name: str) -> str:
        return zarr_layout.join(self.store.job(self.id), name) if self.part is None else self.work(name)

    def part_result(self, number: int) -> results.StoredResult | None:
        part = replace(self, part=number)
        return results.StoredResult(part.result_named(record["result"])) if (record := part.load(ENDED)) else None

    def keep_comparison(self, location: str, part: int, comparison: Comparison) -> None:
        comparisons.save(location, part, comparison)

    def part_comparison(self, number: int) -> Comparison | None:
        result = self.part_result(number) if self.is_viewed else None
        return result and comparisons.load(result.group, 0)

    def flush(self, location: str) -> None:
        zarr_layout.flush(location)

    def image(self, location: str, uncropped: bool = False) -> Any:
        return results.image_for_writing(location, uncropped)

    def new_beside(self, location: str, name: str, grid: Grid) -> Any:
        return results.create_beside(location, name, grid)

    def remove_beside(self, location: str, name: str) -> None:
        zarr_layout.remove(zarr_layout.join(location, name))

    def commit(
        self, location: str, case: Case, tables: Tables, record: dict[str, Any], choices: dict[str, Any]
    ) -> Finished:
        provenance = {
            "job": with_changes(json.loads(self.description), choices),
            "asked": json.loads(self.description),
            "checksum": case.data.checksum or datasets.checksum_of(case.data),
            "versions": versions(),
        }
        try:
            is_final = self.is_viewed and self.part is None
            results.commit_result(location, case.grid, tables, record | provenance, with_pyramid=is_final)
        except UnreadableError:  # slabs were written while the storage was away, and must be solved again
            self.remove("slabs")
            raise
        return Finished(location, plain(record["summary"]))
