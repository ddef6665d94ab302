"""Serving the files of the web page."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_WEB = Path(__file__).parent.with_name("web")
# Whatever a user's text holds, the page runs only its own scripts and talks only to this service.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:",
    "Cache-Control": "no-cache",
}


def add_page(app: FastAPI, name: str) -> None:
    # Python takes these from the Windows registry, where a script may be plain text. A browser would not run it.
    for suffix, kind in {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}.items():
        mimetypes.add_type(kind, suffix)
    app.add_api_route("/", lambda: FileResponse(_WEB / name, headers=_HEADERS), include_in_schema=False)
    app.mount("/web", StaticFiles(directory=_WEB))
