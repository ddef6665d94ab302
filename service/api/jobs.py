"""Routes that submit, follow and end jobs."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from starlette.concurrency import run_in_threadpool

from ...solvers.common.errors import InputError
from ...storage.catalogue.database import ConflictError
from ...storage.catalogue.jobs import RETRIABLE, UNFINISHED, NewJob
from ...workers.admission import admit, admit_to_store
from ...workers.job.description import Job, references, with_changes
from ...workers.job.fields import Count, NonNegative, Section, parse
from ...workers.tasks.file_source import FileSource
from ...workers.tidying import discard_work
from ..operation.state import Service
from .documents import JobPage, JobStatus, Status
from .inputs import IdempotencyKey, JsonBody, TheListing, TheService, Wait, awaited, takes
from .results import history_of, the_job

router = APIRouter(prefix="/jobs", tags=["jobs"])


class Continuation(Section):
    """How much further to go. What is left out is as in the job that is continued."""

    iterations: Count | None = None
    tol: NonNegative | None = None


def new_job(job: Job, parameters: dict[str, Any] | None = None, *, small: bool = False) -> NewJob:
    datasets = frozenset(array["dataset"] for array in references(job.as_json()) if "dataset" in array)
    earlier = job.continue_from or job.like
    return NewJob(job.as_json(), datasets, parameters, earlier and earlier.job, small)


def require_inputs(service: Service, descriptions: list[dict[str, Any]]) -> None:
    """Before jobs are tried again, which gives up the results that they have kept."""
    with FileSource(service.store) as source:
        for description in descriptions:
            admit(parse(Job, description), source, [])


def _submit(service: Service, job: Job, key: str | None, response: Response) -> JobStatus:
    try:
        small = admit_to_store(job, service.store, service.cluster.known_nodes)
        id = service.jobs.add(new_job(job, small=small), key)
    except InputError:  # a repeat gets the first answer, whatever has changed since
        if not (id := service.jobs.replayed(key, job.as_json())):
            raise
    status = JobStatus.of(the_job(service, id))
    service.changed()
    response.headers["Location"] = f"/v1/jobs/{id}"
    return status


@router.post("", status_code=201, openapi_extra=takes(Job))
def submit_job(service: TheService, body: JsonBody, key: IdempotencyKey, response: Response) -> JobStatus:
    """The job is checked against its data's shape and the workers' memory before it is accepted."""
    return _submit(service, parse(Job, body), key, response)


@router.get("")
def list_jobs(
    service: TheService,
    listing: TheListing,
    status: Status | None = None,
    members: Annotated[bool, Query(description="Whether to include the members of campaigns.")] = True,
) -> JobPage:
    rows, total = service.jobs.page(listing, status, members)
    return JobPage(jobs=list(map(JobStatus.of, rows)), total=total)


@router.get("/{id}")
async def get_job(service: TheService, id: str, wait: Wait = 0) -> JobStatus:
    return JobStatus.of(
        await awaited(service, wait, lambda: the_job(service, id), lambda row: row.status not in UNFINISHED)
    )


@router.get("/{id}/events", response_class=EventSourceResponse, dependencies=[Depends(the_job)])
async def follow_job(
    service: TheService, id: str, last_event_id: Annotated[int, Header(ge=0, le=10**9)] = 0
) -> AsyncIterator[ServerSentEvent]:
    """Each event is the job's status with `rows`, the history since the last event, whose id counts the iterations.

    They are named `progress`, and the last one `end`.
    """
    sent, updated = last_event_id, None
    while not service.stopping:
        row = await awaited(
            service, 60, lambda: service.jobs.get(id), lambda row, seen=updated: not row or row.updated != seen
        )
        if row is None:
            return
        columns = await run_in_threadpool(history_of, service, row, sent)
        rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        sent, updated, over = sent + len(rows), row.updated, row.status not in UNFINISHED
        data = JobStatus.of(row).model_dump(mode="json") | {"rows": rows}
        yield ServerSentEvent(data=data, event="end" if over else "progress", id=str(sent))
        if over:
            return


@router.post("/{id}/cancel")
def cancel_job(service: TheService, id: str) -> JobStatus:
    """The job stops within an iteration, and its last iterate becomes its result. A finished job is left as it is."""
    service.jobs.cancel(id=the_job(service, id).id)
    service.changed()
    return JobStatus.of(the_job(service, id))


@router.post("/{id}/retry")
def retry_job(service: TheService, id: str) -> JobStatus:
    """Queue a failed or dismissed job again. It goes on from its last checkpoint, if it has kept one."""
    job = the_job(service, id)
    require_inputs(service, [job.description] if job.status in RETRIABLE else [])
    service.jobs.retry(job.id)
    status = JobStatus.of(the_job(service, id))
    service.changed()
    return status


@router.post("/{id}/continue", status_code=201, openapi_extra=takes(Continuation))
def continue_job(service: TheService, id: str, body: JsonBody, key: IdempotencyKey, response: Response) -> JobStatus:
    """A new job that starts from this one's result, and whose history begins with this one's."""
    earlier, further = the_job(service, id), parse(Continuation, body).model_dump(exclude_none=True)
    if not earlier.result:
        raise ConflictError(f"The job is {earlier.status} and has no result to continue from.")
    changes = {f"method.{name}": value for name, value in further.items()} | {"continue_from": {"job": id}}
    return _submit(service, parse(Job, with_changes(earlier.description, changes)), key, response)


@router.delete("/{id}")
def delete_job(service: TheService, id: str) -> JobStatus:
    """Stop the job if it runs, and remove it with its result."""
    status = JobStatus.of(the_job(service, id))
    service.jobs.remove(id)
    service.changed()
    discard_work(service.store, id, None)
    return status.model_copy(update={"status": "dismissed", "summary": None})
