"""Routes that fetch what a job made."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import FileResponse, JSONResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from ...solvers.errors import InputError
from ...solvers.options.kinds import SPAN
from ...solvers.pipeline.read.model import select
from ...solvers.result import History
from ...storage import pictures, writers, zarr_layout
from ...storage.csv_text import as_csv
from ...storage.results import StoredResult
from ..operation.state import Service
from .inputs import TheService, found, gives
from .problems import Refusal

router = APIRouter(prefix="/jobs/{id}", tags=["results"])
BINARY = "application/octet-stream"
Level = Annotated[float | None, Query(allow_inf_nan=False)]


def _result(service: Service, id: str) -> StoredResult:
    job = found(service.jobs.get, id, "job")
    if not (location := service.result_location(job)):
        cure = job.problem["detail"] if job.problem else "" if job.finished else f"Wait with GET /v1/jobs/{id}?wait=60."
        raise Refusal("result-not-ready", f"The job is {job.status}. {cure}".strip())
    return StoredResult(location)


def history_of(service: Service, job: Any, after: int = 0) -> dict[str, list[Any]]:
    if location := service.result_location(job):
        return zarr_layout.plain({name: column[after:] for name, column in StoredResult(location).history().items()})
    rows = service.jobs.history(job.id, after)
    return {name: [row.get(name) for row in rows] for name in (rows[-1] if rows else History.from_rows([], False))}


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


class TemporaryFile(FileResponse):
    """A file that is written for this one reply, and removed however the reply ends."""

    def __init__(self, service: Service, name: str, write: Callable[[Path], None], media_type: str = BINARY) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="flexrecon-", dir=service.scratch))
        try:
            write(self.folder / name)
        except BaseException:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise
        super().__init__(self.folder / name, headers=attachment(name), media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)


@router.get("/history", responses=gives("application/json", "text/csv"))
def get_history(
    service: TheService,
    id: str,
    format: Literal["json", "csv"] = "json",
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Response:
    """One list for each column, with one value for each iteration so far."""
    columns = history_of(service, found(service.jobs.get, id, "job"))
    if format == "json" and not accept.startswith("text/csv"):
        return JSONResponse(columns)
    text = as_csv(list(columns), zip(*columns.values(), strict=True))
    return Response(text, headers=attachment(f"{id}-history.csv"), media_type="text/csv")


@router.get("/result", response_class=Response, responses=gives(BINARY, "image/png"))
def get_result(
    service: TheService,
    id: str,
    format: Literal["npy", "tif", "fits", "h5", "mrc", "png", "zarr", "csv"] = "npy",
    rows: Annotated[str, Query(pattern=f"^({SPAN})$", description="A:B, along the first axis.")] = ":",
) -> Response:
    """The image. The format `zarr` is the whole stored result, as a zip archive."""
    result = _result(service, id)
    span = range(length := result.grid.shape[0])[select(rows, length, "rows")]
    if span.step != 1 or (format == "zarr" and len(span) < length):
        raise InputError("rows takes no step, and does not go with the format zarr. Ask for A:B in another format.")
    if format == "npy":
        return StreamingResponse(writers.npy_bytes(result, span), headers=attachment(f"{id}.npy"), media_type=BINARY)
    name, media_type = f"{id}.{format}" + ".zip" * (format == "zarr"), "image/png" if format == "png" else BINARY
    return TemporaryFile(service, name, lambda path: writers.write(result, format, path, span), media_type)


@router.get("/preview.png", response_class=Response, responses=gives("image/png"))
def get_preview(
    service: TheService,
    id: str,
    row: Annotated[int | None, Query(ge=0, description="Of a volume. The default is the middle one.")] = None,
    low: Level = None,
    high: Level = None,
    size: Annotated[int, Query(ge=8, le=8192, description="The most pixels along a side.")] = 2048,
) -> Response:
    """A grey picture from `low` (black) to `high` (white). The header `Display-Range` gives the default for both."""
    result = _result(service, id)
    rows = dict(zip(result.grid.letters, result.grid.shape, strict=True)).get("Z")
    if row is not None and rows and row >= rows:
        raise InputError(f"There is no row {row}. The rows are 0 to {rows - 1}.")
    image = result.layer(row)
    headers = {"Display-Range": "{!r} {!r}".format(*pictures.display_range(image))}
    return Response(pictures.picture(image, low, high, size), headers=headers, media_type="image/png")
