"""Refusing, before any work, a job that its files' shapes or the workers' memory rule out."""

from typing import Any

from ..solvers.errors import InputError
from ..storage.store import Store
from .cluster.connection import Node
from .job.campaign import Campaign, about
from .job.description import Job
from .job.fields import DescriptionError
from .models.choice import build_model
from .models.library import Library
from .models.model import Survey
from .plans.planner import choose_plan


def admit(job: Job, library: Library, nodes: list[Node]) -> None:
    """With no workers to judge by, memory is checked only when the job runs."""
    model = build_model(job, library)
    if nodes:
        choose_plan(model, Survey(), nodes)


def admit_members(campaign: Campaign, points: list[dict[str, Any]], store: Store, nodes: list[Node]) -> list[Job]:
    jobs = [campaign.member(point) for point in points]
    with Library(store) as library:
        for job, point in zip(jobs, points, strict=True):
            try:
                admit(job, library, nodes)
            except InputError as error:
                kind = InputError if isinstance(error, DescriptionError) else type(error)
                raise kind(about(point, str(error))) from None
    return jobs
