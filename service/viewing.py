"""`flexrecon view`: the viewer for one result, on loopback and behind a token."""

import os
import secrets
import sys
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import uvicorn
from fastapi import Depends, FastAPI, Header

from ..solvers.common.serialising import plain
from ..storage.results import BareImage, StoredResult
from .api import problems
from .api.gate import same
from .api.pages import add_page
from .api.viewer import viewer_router
from .listening import exit_on_signals, listen

_HOST = "127.0.0.1"


def _written(result: StoredResult) -> float | None:
    with suppress(OSError, ValueError):
        path = Path(result.location)
        return (path / "zarr.json" if (path / "zarr.json").exists() else path).stat().st_mtime


def _create_app(result: StoredResult, title: str, token: str) -> FastAPI:
    written = _written(result)

    def admitted(authorization: Annotated[str, Header()] = "") -> None:
        if not same(authorization, f"Bearer {token}"):
            raise problems.Refusal(
                "unauthorised", "Open the whole address that flexrecon view printed, with its token."
            )

    def opened(_: Annotated[None, Depends(admitted)]) -> StoredResult:
        if written != _written(result):
            cure = "Run flexrecon view again." if isinstance(result, BareImage) else "Reload this page."
            raise problems.Refusal("conflict", f"The result has been written anew. {cure}")
        return result

    def about() -> dict[str, Any]:
        nonlocal result, written
        if written != (now := _written(result)) and not isinstance(result, BareImage):
            result, written = StoredResult(result.location), now
        job, history = result.record.get("job"), result.history() if result.summary else None
        found = {"name": (job or {}).get("name") or title, "job": job, "summary": result.summary, "history": history}
        return plain(found)

    app = FastAPI(openapi_url=None)
    app.include_router(viewer_router("/v1/view", opened))
    app.add_api_route("/v1/about", about, dependencies=[Depends(admitted)])
    add_page(app, "local.html")
    problems.install(app)
    return app


def serve_viewer(result: StoredResult, title: str, port: int, browser: bool) -> None:
    """Until Ctrl-C."""
    exit_on_signals()
    with listen(_HOST, port) as listener:
        token = secrets.token_urlsafe(24)
        address = f"http://{_HOST}:{listener.getsockname()[1]}/#token={token}"  # a fragment is never sent or logged
        config = uvicorn.Config(_create_app(result, title, token), log_level="warning", timeout_graceful_shutdown=1)
        print(f"{address}\nOpen that address. Ctrl-C stops the viewer.", flush=True)
        has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if browser and has_screen:
            webbrowser.open(address)
        uvicorn.Server(config).run([listener])
