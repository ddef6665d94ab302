"""Refusing, before any work, a job that its files' shapes or the workers' memory rule out."""

from typing import Any

from ..solvers.errors import InputError
from ..solvers.pipeline.plan import choose_plan
from ..solvers.pipeline.read.table import read
from ..storage.store import Store
from .cluster.connection import Node
from .job.campaign import Campaign, about
from .job.description import Job
from .job.fields import DescriptionError
from .tasks.file_source import FileSource


def admit(job: Job, source: FileSource, nodes: list[Node]) -> None:
    """With no workers to judge by, memory is checked only when the job runs."""
    model = read(job.options(), source)
    if nodes:
        choose_plan(model, nodes)


def admit_members(campaign: Campaign, points: list[dict[str, Any]], store: Store, nodes: list[Node]) -> list[Job]:
    jobs = [campaign.member(point) for point in points]
    with FileSource(store) as source:
        for job, point in zip(jobs, points, strict=True):
            try:
                admit(job, source, nodes)
            except InputError as error:
                kind = InputError if isinstance(error, DescriptionError) else type(error)
                raise kind(about(point, str(error))) from None
    return jobs
