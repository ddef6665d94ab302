"""The Dask dashboard under the service's own address. The gate lets only the administrator through."""

import asyncio
from contextlib import suppress
from urllib.parse import quote, urlsplit

import httpx2
from fastapi import APIRouter, Request, Response, WebSocket, WebSocketDisconnect
from starlette.requests import HTTPConnection
from websockets import WebSocketException
from websockets.asyncio.client import ClientConnection, connect

from .problems import Refusal

router = APIRouter(prefix="/dashboard", include_in_schema=False)
FIRST_PAGE = "v1/dashboard/status"
_PATIENCE = 30  # seconds
_AWAY = "The scheduler's dashboard does not answer. Check that it has one, and that the service can reach its port."


def _address(request: HTTPConnection, path: str) -> str:
    if not (link := request.state.service.cluster.dashboard):
        raise Refusal("unavailable", _AWAY)
    return f"{link.rpartition('/')[0]}/{quote(path)}?{request.url.query}"


@router.get("/{path:path}")
async def get_page(request: Request, path: str) -> Response:
    """No header is passed on, so neither the token nor the cookie leaves the service."""
    try:
        async with httpx2.AsyncClient(trust_env=False, timeout=_PATIENCE) as client:
            answer = await client.get(_address(request, path))
    except httpx2.HTTPError:
        raise Refusal("unavailable", _AWAY) from None
    headers = {name: answer.headers[name] for name in ("content-type", "cache-control") if name in answer.headers}
    if target := answer.headers.get("location"):
        target = urlsplit(target).path
        headers["location"] = "../" * path.count("/") + target.lstrip("/") if target.startswith("/") else target
    return Response(answer.content, answer.status_code, headers)


async def _to_browser(scheduler: ClientConnection, browser: WebSocket) -> None:
    async for message in scheduler:
        await (browser.send_text(message) if isinstance(message, str) else browser.send_bytes(message))


async def _to_scheduler(browser: WebSocket, scheduler: ClientConnection) -> None:
    while (message := await browser.receive())["type"] == "websocket.receive":
        await scheduler.send(message.get("bytes") or message.get("text") or "")


@router.websocket("/{path:path}")
async def relay(browser: WebSocket, path: str) -> None:
    """The plots are kept up to date over this, until either side leaves."""
    with suppress(OSError, Refusal, WebSocketException, WebSocketDisconnect):
        address, protocols = "ws" + _address(browser, path).removeprefix("http"), browser.scope["subprotocols"]
        async with connect(address, subprotocols=protocols or None, proxy=None, max_size=None) as scheduler:
            await browser.accept(scheduler.subprotocol)
            ways = list(map(asyncio.create_task, (_to_browser(scheduler, browser), _to_scheduler(browser, scheduler))))
            await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
            for way in ways:
                way.cancel()
            await asyncio.gather(*ways, return_exceptions=True)
