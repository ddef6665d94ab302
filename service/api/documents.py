"""The documents that the API returns."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from ...storage.sweeps import label
from .problems import Problem

Status = Literal["accepted", "running", "successful", "failed", "dismissed"]
Maker = Annotated[str | None, Field(description="Who made it. Null is the administrator.")]


def moment(seconds: float | None) -> Any:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def title_of(row: Any) -> str | None:
    """The name of a job or a campaign. A campaign's member also has its parameters."""
    parameters = getattr(row, "parameters", None) or {}
    parts = row.description.get("name"), None if "input" in parameters else label(parameters)
    return ": ".join(filter(None, parts)) or None


class Dataset(BaseModel):
    id: str
    user: Maker
    expires: datetime | None = Field(description="Unless a job names it before then.")
    created: datetime
    bytes: int
    filename: str
    format: str
    shape: list[int] | None = Field(description="Of the main array, if the file has one.")
    dtype: str | None
    recognised: dict[str, Any] = Field(description="What the file says about its main array.")
    arrays: dict[str, list[int]]

    @classmethod
    def of(cls, row: Any) -> "Dataset":
        return cls(
            id=row.id,
            user=row.user,
            created=moment(row.created),
            expires=moment(row.expires),
            bytes=row.bytes,
            **row.contents,
        )


class JobStatus(BaseModel):
    id: str
    name: str | None
    title: str | None = Field(description="Its name, with its parameters if it is of a campaign.")
    user: Maker
    status: Status
    progress: int = Field(description="Percent of the iterations that are expected, or of the slabs.")
    seconds_left: float | None = Field(None, description="An estimate, while the job is solving.")
    stage: str | None
    iteration: int
    created: datetime
    started: datetime | None
    finished: datetime | None
    updated: datetime
    attempts: int
    campaign: str | None = Field(description="Or the series, where `series` is true.")
    series: bool = False
    job: dict[str, Any] = Field(description="The description as it was submitted.")
    summary: dict[str, Any] | None = Field(description="Present exactly when there is a result.")
    error: Problem | None

    @classmethod
    def of(cls, row: Any) -> "JobStatus":
        live = row.progress or {"stage": None, "done": 0, "total": 0}
        return cls(
            id=row.id,
            name=row.description.get("name"),
            title=title_of(row),
            user=row.user,
            status=row.status,
            progress=100 if row.status == "successful" else live.get("percent", 0),
            seconds_left=live.get("seconds_left") if row.status == "running" else None,
            stage=live["stage"],
            iteration=row.summary["iterations"] if row.summary else live["done"] * (live["stage"] == "solving"),
            **{name: moment(getattr(row, name)) for name in ("created", "started", "finished", "updated")},
            attempts=row.attempt,
            campaign=row.campaign,
            series="input" in (row.parameters or ()),
            job=row.description,
            summary=row.summary,
            error=row.problem,
        )


class Member(BaseModel):
    job: str
    parameters: dict[str, Any]
    status: Status
    rank: int | None = Field(description="1 is the best.")
    summary: dict[str, Any] | None
    error: Problem | None


class CampaignHeading(BaseModel):
    id: str
    name: str | None
    user: Maker
    created: datetime
    status: Status = Field(description="At the end: dismissed if any member was, else successful if any was.")
    counts: dict[str, int]


class CampaignStatus(CampaignHeading):
    score: str
    best: str | None
    members: list[Member]


class SeriesMember(BaseModel):
    job: str
    name: str
    status: Status
    stands_out: bool = Field(description="Whether it fits its recipe much worse than the others.")
    summary: dict[str, Any] | None
    error: Problem | None


class SeriesStatus(CampaignHeading):
    window: list[float] | None = Field(description="That all members are exported with, in the images' own unit.")
    members: list[SeriesMember]


class SeriesPage(BaseModel):
    series: list[CampaignHeading]
    total: int


class DatasetPage(BaseModel):
    datasets: list[Dataset]
    total: int


class JobPage(BaseModel):
    jobs: list[JobStatus]
    total: int


class CampaignPage(BaseModel):
    campaigns: list[CampaignHeading]
    total: int
