"""`flexrecon view`: the viewer for a result or a series of them, on loopback and behind a token."""

import os
import secrets
import sys
import webbrowser
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import fastapi
import uvicorn
from fastapi import Depends, FastAPI, Header

from ..solvers.common.serialising import plain
from ..storage.results import BareImage, StoredResult
from .api import problems
from .api.gate import same
from .api.pages import add_page
from .api.viewer import viewer_router
from .listening import exit_on_signals, listen
from .showing.outline import outline
from .showing.series import Member, marked, table_of

_HOST = "127.0.0.1"


def _written(result: StoredResult) -> float | None:
    with suppress(OSError, ValueError):
        path = Path(result.location)
        return (path / "zarr.json" if (path / "zarr.json").exists() else path).stat().st_mtime


class _Shown:
    """One result, which is opened again if it has been written anew."""

    def __init__(self, title: str, result: StoredResult) -> None:
        self.title, self.result, self.written = title, result, _written(result)

    def current(self) -> StoredResult:
        if self.written != _written(self.result):
            cure = "Run flexrecon view again." if isinstance(self.result, BareImage) else "Reload this page."
            raise problems.Refusal("conflict", f"The result has been written anew. {cure}")
        return self.result

    def renewed(self) -> StoredResult:
        if self.written != (now := _written(self.result)) and not isinstance(self.result, BareImage):
            self.result, self.written = StoredResult(self.result.location), now
        return self.result


def _series(shown: Sequence[_Shown]) -> dict[str, Any]:
    """The table, and one grey scale for all."""
    header, rows = table_of(marked([Member(it.title, "successful", it.renewed().summary) for it in shown]))
    del header[1]  # the status, since all are there
    return {
        "header": header,
        "rows": [[row[0], *row[2:]] for row in rows],
        "window": outline(shown[0].result)["window"],
    }


def _create_app(results: Mapping[str, StoredResult], token: str) -> FastAPI:
    shown = [_Shown(*pair) for pair in results.items()]

    def admitted(member: Annotated[int, fastapi.Path(ge=0)], authorization: Annotated[str, Header()] = "") -> _Shown:
        if not same(authorization, f"Bearer {token}"):
            raise problems.Refusal(
                "unauthorised", "Open the whole address that flexrecon view printed, with its token."
            )
        if member >= len(shown):
            raise problems.not_found("result", str(member))
        return shown[member]

    def opened(own: Annotated[_Shown, Depends(admitted)]) -> StoredResult:
        return own.current()

    def about(own: Annotated[_Shown, Depends(admitted)]) -> dict[str, Any]:
        result = own.renewed()
        job, history = result.record.get("job"), result.history() if result.summary else None
        found = {"job": job, "summary": result.summary, "history": history}
        if len(shown) > 1:
            return plain(found | {"name": own.title, "series": _series(shown)})
        return plain(found | {"name": (job or {}).get("name") or own.title})

    app = FastAPI(openapi_url=None)
    app.include_router(viewer_router("/v1/{member}", opened))
    app.add_api_route("/v1/{member}/about", about)
    add_page(app, "local.html")
    problems.install(app)
    return app


def serve_viewer(results: Mapping[str, StoredResult], port: int, browser: bool) -> None:
    """Until Ctrl-C."""
    exit_on_signals()
    with listen(_HOST, port) as listener:
        token = secrets.token_urlsafe(24)
        address = f"http://{_HOST}:{listener.getsockname()[1]}/#token={token}"  # a fragment is never sent or logged
        config = uvicorn.Config(_create_app(results, token), log_level="warning", timeout_graceful_shutdown=1)
        print(f"{address}\nOpen that address. Ctrl-C stops the viewer.", flush=True)
        has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if browser and has_screen:
            webbrowser.open(address)
        uvicorn.Server(config).run([listener])
