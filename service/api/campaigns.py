"""Routes for campaigns."""

from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from starlette.concurrency import run_in_threadpool

from ...storage import sweeps, writers
from ...storage.catalogue.jobs import UNFINISHED, NewJob
from ...workers.admission import admit_members
from ...workers.job.campaign import MAX_MEMBERS, Campaign, Variation, overall_status, ranks, require_count
from ...workers.job.fields import parse
from ...workers.tasks.file_source import FileSource
from ...workers.tidying import discard_work
from ..operation.state import Service
from .documents import CampaignHeading, CampaignPage, CampaignStatus, Member, moment
from .inputs import IdempotencyKey, JsonBody, Offset, TheListing, TheService, Wait, awaited, found, gives, takes
from .jobs import new_job, require_inputs
from .results import BINARY, TemporaryFile, attachment

router = APIRouter(prefix="/campaigns", tags=["campaigns"])


def heading_of(service: Service, row: Any) -> dict[str, Any]:
    counts = service.campaigns.counts(row.id)
    name = row.description.get("name")
    return {
        "id": row.id,
        "name": name,
        "user": row.user,
        "created": moment(row.created),
        "status": overall_status(counts),
        "counts": counts,
    }


def _ranked(service: Service, row: Any) -> tuple[str, list[tuple[Any, int | None]]]:
    members = service.campaigns.members(row.id)
    score, places = ranks(
        [m.summary if m.status == "successful" else None for m in members], row.description.get("rank_by")
    )
    return score, list(zip(members, places, strict=True))


def _status(service: Service, id: str, part: slice = slice(None)) -> CampaignStatus:
    row = found(service.campaigns.get, id, "campaign")
    heading, (score, ranked) = heading_of(service, row), _ranked(service, row)
    members = [
        Member(job=m.id, parameters=m.parameters, status=m.status, rank=rank, summary=m.summary, error=m.problem)
        for m, rank in ranked[part]
    ]
    best = next((member.id for member, rank in ranked if rank == 1), None)
    return CampaignStatus(**heading, score=score, best=best, members=members)


def _admitted(service: Service, campaign: Campaign, points: list[dict[str, Any]]) -> list[NewJob]:
    service.jobs.require_room(len(points))
    with FileSource(service.store) as source:
        return list(map(new_job, admit_members(campaign, points, source, service.cluster.known_nodes), points))


async def until_ended(service: Service, id: str, seconds: float) -> None:
    if seconds:
        await awaited(
            service, seconds, lambda: service.campaigns.counts(id), lambda it: not any(map(it.get, UNFINISHED))
        )


def remove(service: Service, id: str) -> None:
    members = service.campaigns.remove(id)
    service.changed()
    for member in members:
        discard_work(service.store, member, None)


def _changed(service: Service, id: str) -> CampaignStatus:
    service.changed()
    return _status(service, id)


@router.post("", status_code=201, openapi_extra=takes(Campaign))
def submit_campaign(service: TheService, body: JsonBody, key: IdempotencyKey, response: Response) -> CampaignStatus:
    """Every member is checked before any is accepted."""
    campaign = parse(Campaign, body)
    description = campaign.model_dump(mode="json", exclude_none=True)
    id = service.campaigns.replayed(key, description)
    id = id or service.campaigns.add(description, _admitted(service, campaign, campaign.points()), key)
    response.headers["Location"] = f"/v1/campaigns/{id}"
    return _changed(service, id)


@router.get("")
def list_campaigns(service: TheService, listing: TheListing) -> CampaignPage:
    rows, total = service.campaigns.page(listing)
    return CampaignPage(campaigns=[CampaignHeading(**heading_of(service, row)) for row in rows], total=total)


@router.get("/{id}")
async def get_campaign(
    service: TheService,
    id: str,
    wait: Wait = 0,
    limit: Annotated[int, Query(ge=0, le=MAX_MEMBERS, description="Of the members listed.")] = MAX_MEMBERS,
    offset: Offset = 0,
) -> CampaignStatus:
    await until_ended(service, (await run_in_threadpool(found, service.campaigns.get, id, "campaign")).id, wait)
    return await run_in_threadpool(_status, service, id, slice(offset, offset + limit))


@router.post("/{id}/cancel")
def cancel_campaign(service: TheService, id: str) -> CampaignStatus:
    service.jobs.cancel(campaign=found(service.campaigns.get, id, "campaign").id)
    return _changed(service, id)


@router.post("/{id}/retry")
def retry_campaign(service: TheService, id: str) -> CampaignStatus:
    """Run the failed and dismissed members again. Nothing changes unless all of them can be."""
    require_inputs(service, service.campaigns.unfinished(found(service.campaigns.get, id, "campaign").id))
    service.campaigns.retry(id)
    return _changed(service, id)


@router.post("/{id}/extend", openapi_extra=takes(Variation))
def extend_campaign(service: TheService, id: str, body: JsonBody) -> CampaignStatus:
    """Add members. A grid takes the axes that it does not name from the campaign's own. Repeats are left out."""
    campaign, more = parse(Campaign, found(service.campaigns.get, id, "campaign").description), parse(Variation, body)
    if more.grid and not more.cases:
        more = Variation(grid=campaign.grid | more.grid, cases=campaign.cases)
    points = more.points()
    require_count(len(points) + sum(service.campaigns.counts(id).values()))
    service.campaigns.extend(id, _admitted(service, campaign, points))
    return _changed(service, id)


@router.get("/{id}/export", response_class=Response, responses=gives("text/csv", "image/png", BINARY))
def export_campaign(service: TheService, id: str, format: Literal["csv", "zarr", "png"] = "csv") -> Response:
    """The table of members; one Zarr group with the images too, as a zip archive; or a contact sheet."""
    score, ranked = _ranked(service, row := found(service.campaigns.get, id, "campaign"))
    members = [
        sweeps.Member(m.id, m.parameters, m.status, rank, m.summary, service.result_location(m)) for m, rank in ranked
    ]
    if format == "csv":
        return Response(sweeps.table(members), headers=attachment(row, ".csv"), media_type="text/csv")
    if format == "png":
        return Response(sweeps.contact_sheet(members, score), media_type="image/png")

    def write(path: Path) -> None:
        sweeps.write_zarr(members, score, group := str(path.with_suffix("")))
        writers.zip_group(group, path)

    return TemporaryFile(service, row, ".zarr.zip", write)


@router.delete("/{id}", status_code=204)
def delete_campaign(service: TheService, id: str) -> None:
    """Stop the campaign, and remove it with its members and their results."""
    remove(service, found(service.campaigns.get, id, "campaign").id)
