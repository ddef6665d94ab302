"""Routes for series. They are kept, queued and ended as campaigns are."""

from pathlib import PurePosixPath
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response
from starlette.concurrency import run_in_threadpool

from ...storage.catalogue.jobs import NewJob
from ...storage.csv_text import as_csv
from ...storage.results import StoredResult
from ...workers.job.campaign import require_count
from ...workers.job.fields import parse
from ...workers.job.series import Input, Inputs, Series
from ..operation.state import Service
from ..showing import series as showing
from ..showing.html import POLICY
from .campaigns import heading_of, remove, until_ended
from .documents import CampaignHeading, SeriesMember, SeriesPage, SeriesStatus
from .inputs import IdempotencyKey, JsonBody, TheListing, TheService, Wait, found, gives, takes
from .jobs import new_job
from .results import attachment

router = APIRouter(prefix="/series", tags=["series"])


def _series(service: TheService, id: str) -> Any:
    return found(lambda id: service.campaigns.get(id, series=True), id, "series")


TheSeries = Annotated[Any, Depends(_series)]


def _members(rows: list[Any], pictures: list[str | None] | None = None) -> list[showing.Member]:
    return showing.marked(
        [
            showing.Member(
                row.parameters["name"], row.status, row.summary, row.problem and row.problem["detail"], picture
            )
            for row, picture in zip(rows, pictures or [None] * len(rows), strict=True)
        ]
    )


def _status(service: Service, row: Any) -> SeriesStatus:
    heading, rows = heading_of(service, row), service.campaigns.members(row.id)
    members = [
        SeriesMember(
            job=own.id,
            name=it.name,
            status=own.status,
            summary=own.summary,
            error=own.problem,
            stands_out=it.stands_out,
        )
        for own, it in zip(rows, _members(rows), strict=True)
    ]
    first = next((own for own in rows if own.status == "successful" and not row.description.get("each")), None)
    recipe = first and StoredResult(str(service.result_location(first))).recipe
    return SeriesStatus(**heading, window=(recipe or {}).get("window"), members=members)


def _changed(service: Service, row: Any) -> SeriesStatus:
    service.changed()
    return _status(service, row)


def _jobs(service: Service, series: Series, inputs: list[Input]) -> list[NewJob]:
    """Their data are not looked at, since one that is bad must not stop the rest."""

    def one(given: Input) -> NewJob:
        upload = given.dataset and service.datasets.get(given.dataset)
        job = series.member(given, upload.contents["filename"] if upload else PurePosixPath(given.source or "?").name)
        return new_job(job, {"name": job.name, "input": given.model_dump(exclude={"label"}, exclude_none=True)})

    return list(map(one, inputs))


@router.post("", status_code=201, openapi_extra=takes(Series))
def submit_series(service: TheService, body: JsonBody, key: IdempotencyKey, response: Response) -> SeriesStatus:
    """The first input that is solved sets the recipe, unless the job has `like`. The others then run side by side."""
    series = parse(Series, body)
    description = series.model_dump(mode="json", exclude_none=True)
    id = service.campaigns.replayed(key, description)
    id = id or service.campaigns.add(description, _jobs(service, series, series.inputs), key)
    response.headers["Location"] = f"/v1/series/{id}"
    return _changed(service, _series(service, id))


@router.get("")
def list_series(service: TheService, listing: TheListing) -> SeriesPage:
    rows, total = service.campaigns.page(listing, series=True)
    return SeriesPage(series=[CampaignHeading(**heading_of(service, row)) for row in rows], total=total)


@router.get("/{id}")
async def get_series(service: TheService, row: TheSeries, wait: Wait = 0) -> SeriesStatus:
    await until_ended(service, row.id, wait)
    return await run_in_threadpool(_status, service, row)


@router.post("/{id}/cancel")
def cancel_series(service: TheService, row: TheSeries) -> SeriesStatus:
    service.jobs.cancel(campaign=row.id)
    return _changed(service, row)


@router.post("/{id}/retry")
def retry_series(service: TheService, row: TheSeries) -> SeriesStatus:
    """Run the failed and dismissed members again."""
    service.campaigns.retry(row.id)
    return _changed(service, row)


@router.post("/{id}/extend", openapi_extra=takes(Inputs))
def extend_series(service: TheService, row: TheSeries, body: JsonBody) -> SeriesStatus:
    """Add inputs, under the same recipe. Those that it has already are left out."""
    inputs = parse(Inputs, body).inputs
    require_count(len(inputs) + sum(service.campaigns.counts(row.id).values()))
    service.campaigns.extend(row.id, _jobs(service, parse(Series, row.description), inputs))
    return _changed(service, row)


@router.get("/{id}/table.csv", response_class=Response, responses=gives("text/csv"))
def get_series_table(service: TheService, row: TheSeries) -> Response:
    table = as_csv(*showing.table_of(_members(service.campaigns.members(row.id))))
    return Response(table, headers=attachment(row, ".csv"), media_type="text/csv")


@router.get("/{id}/report.html", response_class=Response, responses=gives("text/html"))
def get_series_report(service: TheService, row: TheSeries) -> Response:
    """One self-contained page: the table, and each middle slice on one grey scale."""
    rows = service.campaigns.members(row.id)
    pictures = [(place := service.result_location(own)) and showing.picture_of(StoredResult(place)) for own in rows]
    title, is_alike = row.description.get("name") or row.id, not row.description.get("each")
    headers = attachment(row, ".html") | {"Content-Security-Policy": POLICY}
    return Response(
        showing.series_report(title, _members(rows, pictures), is_alike), headers=headers, media_type="text/html"
    )


@router.delete("/{id}", status_code=204)
def delete_series(service: TheService, row: TheSeries) -> None:
    """Stop the series, and remove it with its members and their results."""
    remove(service, row.id)
