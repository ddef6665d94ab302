"""Routes for those who run the service, and for the web page's sign-in."""

from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from ...storage import zarr_layout
from ...workers.cluster.connection import versions
from .dashboard import FIRST_PAGE
from .gate import COOKIE, session_of
from .inputs import TheService
from .problems import Refusal

router = APIRouter(tags=["operation"])
_NO_TOKEN: dict[str, Any] = {"security": []}


class Health(BaseModel):
    status: str = "ok"


class About(BaseModel):
    version: str
    workers: int
    dashboard: str | None = Field(description="For the administrator.")
    user: str | None = Field(description="Who asks. Null is the administrator.")
    stored: int = Field(description="The bytes of their own datasets and jobs.")
    quota: int | None
    limits: dict[str, float | None]


@router.get("/health", openapi_extra=_NO_TOKEN)
async def health() -> Health:
    """The process answers."""
    return Health()


@router.get("/ready", openapi_extra=_NO_TOKEN)
def ready(service: TheService) -> Health:
    """The catalogue and the store answer, and there is a worker."""
    service.database.row(sa.select(1))
    try:
        reachable = zarr_layout.exists(service.store.root)
    except Exception:  # each kind of store has its own errors
        reachable = False
    if not reachable or service.stopping or not service.cluster.known_nodes:
        cause = "It is stopping." if service.stopping else "It has no workers." if reachable else "Its store is away."
        raise Refusal("unavailable", cause)
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> bytes:
    """In Prometheus's text format."""
    return service.metrics.text()


@router.get("/about")
def about(service: TheService, request: Request) -> About:
    settings, cluster, user = service.settings, service.cluster, service.user
    dashboard = settings.dashboard_url or (cluster.dashboard and f"{request.base_url}{FIRST_PAGE}")
    return About(
        version=versions()["flexrecon"],
        workers=len(cluster.known_nodes),
        dashboard=None if user.id else dashboard,
        user=user.id and user.name,
        stored=service.users.usage(user),
        quota=user.quota,
        limits=settings.model_dump(include={"max_upload", "max_body", "max_queue", "max_job_seconds", "keep_days"}),
    )


@router.post("/session", status_code=204, include_in_schema=False)
async def sign_in(service: TheService, request: Request, response: Response) -> None:
    """The cookie has no path, so it goes to all of /v1, wherever a proxy puts that."""
    secure = request.headers.get("origin", str(request.url)).startswith("https:")
    response.set_cookie(
        COOKIE, session_of(service, service.user), path=None, secure=secure, httponly=True, samesite="strict"
    )


@router.delete("/session", status_code=204, include_in_schema=False)
async def sign_out(response: Response) -> None:
    response.set_cookie(COOKIE, max_age=0, path=None)
