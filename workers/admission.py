"""Refusing, before any work, a job that its files' shapes or the workers' memory rule out."""

import json
from functools import lru_cache
from typing import Any

from ..solvers.common.errors import InputError
from ..solvers.stages.opening import read_case
from ..solvers.stages.plan import choose_plan, is_small
from ..storage.store import Store
from .cluster.connection import Node
from .job.campaign import Campaign, about
from .job.description import Job, references, with_changes
from .job.fields import DescriptionError, parse
from .tasks.file_source import FileSource


def admit(job: Job, source: FileSource, nodes: list[Node]) -> bool:
    """Returns whether the job is small. With no workers to judge by, memory is checked only when it runs."""
    case = read_case(job.options(), source)
    if nodes:
        choose_plan(case, nodes)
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
