"""Refusing, before any work, a job that its files' shapes, the workers' memory or the store's disk rule out."""

import json
import shutil
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..solvers.common.errors import InputError, NoRoomError
from ..solvers.reading.case import Case
from ..solvers.stages.opening import read_case
from ..solvers.stages.plan import Plan, choose_plan, is_small
from ..solvers.stages.tiling import Tiling
from ..storage.store import Store
from .cluster.connection import Node
from .job.campaign import Campaign, about
from .job.description import Job, references, with_changes
from .job.fields import DescriptionError, parse
from .tasks.file_source import FileSource


def _require_disk(case: Case, plan: Plan, store: Store) -> None:
    """Tiles keep several volumes in the store. A bucket has no size."""
    if plan.name != "tiles" or not store.location or not Path(store.location).is_dir():
        return
    needed, free = Tiling.of(case, plan.cut).disk(case.settings.itemsize), shutil.disk_usage(store.location).free
    if needed > free:
        raise NoRoomError(
            f"The job takes about {needed / 1e6:,.1f} MB of disk, and the service has {free / 1e6:,.1f} MB free. "
            "Remove old jobs and datasets, or ask for fewer --rows."
        )


def admit(job: Job, source: FileSource, nodes: list[Node]) -> bool:
    """Returns whether the job is small. With no workers to judge by, memory is checked only when it runs."""
    case = read_case(job.options(), source)
    if nodes:
        _require_disk(case, choose_plan(case, nodes), source.store)
    return is_small(case)


@lru_cache(maxsize=256)
def _admit_once(description: str, store: Store, nodes: tuple[Node, ...]) -> bool:
    with FileSource(store) as source:
        return admit(parse(Job, json.loads(description)), source, list(nodes))


def admit_to_store(job: Job, store: Store, nodes: list[Node]) -> bool:
    """As `admit`. Uploads never change, so a job on those alone is not checked again for another name or λ."""
    description = job.as_json()
    if job.continue_from or job.like or any("source" in array for array in references(description)):
        with FileSource(store) as source:
            return admit(job, source, nodes)
    alike = with_changes(description, {"name": None, "lambda.value": job.lam.value and 1.0})
    return _admit_once(json.dumps(alike), store, tuple(nodes))


def admit_members(campaign: Campaign, points: list[dict[str, Any]], source: FileSource, nodes: list[Node]) -> list[Job]:
    jobs = [campaign.member(point) for point in points]
    for job, point in zip(jobs, points, strict=True):
        try:
            admit(job, source, nodes)
        except InputError as error:
            kind = InputError if isinstance(error, DescriptionError) else type(error)
            raise kind(about(point, str(error))) from None
    return jobs
