"""What the routes share in reading a request."""

import json
import time
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Query, Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from ...storage.catalogue.listing import Listing, Order
from ...storage.store import ID
from ...workers.job.files import standardised
from ..operation.state import Service
from .problems import Refusal, not_found

T = TypeVar("T")
_OTHER_PROCESSES = 0.5  # the most seconds between looks for their changes


async def _service(request: Request) -> Service:
    """As the gate gave it to the user who asks."""
    return request.state.service


TheService = Annotated[Service, Depends(_service)]


async def _json_body(request: Request, service: TheService) -> Any:
    """Whatever its stated type, since curl calls everything a form."""
    body = await request.body()
    try:
        content = standardised(json.loads(body)) if body.strip() else {}
    except (ValueError, RecursionError) as error:
        raise Refusal("bad-request", f"The body is not usable JSON: {error}.") from None
    if service.user.id:
        await run_in_threadpool(service.require_visible, content)
    return content


async def _key(
    service: TheService, idempotency_key: Annotated[str | None, Header(max_length=200)] = None
) -> str | None:
    """Each user has their own."""
    key = (idempotency_key or "").strip().strip('"') or None
    return f"{service.user.id}\n{key}" if key and service.user.id else key


JsonBody = Annotated[Any, Depends(_json_body)]
IdempotencyKey = Annotated[str | None, Depends(_key)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
Wait = Annotated[float, Query(ge=0, le=3600, description="Seconds to wait for the end before answering.")]


async def _listing(
    limit: Limit = 100,
    offset: Offset = 0,
    search: Annotated[
        str, Query(max_length=200, pattern=r"^[^\x00]*$", description="In the name, or an id's start.")
    ] = "",
    sort: Order = "newest",
) -> Listing:
    return Listing(limit, offset, search, sort)


TheListing = Annotated[Listing, Depends(_listing)]


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """The OpenAPI entry of a `JsonBody` that the route parses as `model`."""
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def gives(*media_types: str) -> dict[int | str, Any]:
    return {200: {"content": {media_type: {} for media_type in media_types}}}


def found(get: Callable[[str], T | None], id: str, kind: str) -> T:
    if ID.fullmatch(id) and (row := get(id)):
        return row
    raise not_found(kind, id)


async def awaited(service: Service, seconds: float, look: Callable[[], T], is_over: Callable[[T], bool]) -> T:
    """Look until it is over or the time is up, without holding a thread."""
    end = (began := time.monotonic()) + seconds
    while True:
        seen, state = service.news.count, await run_in_threadpool(look)
        if is_over(state) or service.stopping or time.monotonic() >= end:
            return state
        now = time.monotonic()
        await service.news.listen(seen, min(_OTHER_PROCESSES, (now - began) / 5, end - now))
