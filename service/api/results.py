"""Routes that fetch what a job made."""

import json
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Depends, Header, Query, Response
from fastapi.responses import FileResponse, JSONResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from ...solvers.common.errors import InputError
from ...solvers.common.serialising import plain
from ...solvers.options.kinds import SPAN
from ...solvers.problem.result import History
from ...solvers.reading.opener import span_of
from ...storage import pictures, previews, writers
from ...storage.csv_text import as_csv
from ...storage.export import Export, Exported
from ...storage.results import StoredResult
from ...workers.job.description import references
from ..operation.state import Service
from ..showing.html import POLICY
from ..showing.report import report
from .documents import JobStatus, title_of
from .inputs import TheService, found, gives
from .problems import Refusal

router = APIRouter(prefix="/jobs/{id}", tags=["results"])
BINARY = "application/octet-stream"
_LONGEST_NAME = 60  # characters, which fit a file's name in any script
Level = Annotated[float | None, Query(allow_inf_nan=False)]


def the_job(service: TheService, id: str) -> Any:
    return found(service.jobs.get, id, "job")


TheJob = Annotated[Any, Depends(the_job)]


def stored_result(service: TheService, job: TheJob) -> StoredResult:
    if not (location := service.result_location(job)):
        waiting = f"Wait with GET /v1/jobs/{job.id}?wait=60."
        cure = job.problem["detail"] if job.problem else "" if job.finished else waiting
        raise Refusal("result-not-ready", f"The job is {job.status}. {cure}".strip())
    return StoredResult(location)


def history_of(service: Service, job: Any, after: int = 0) -> dict[str, list[Any]]:
    if location := service.result_location(job):
        return plain({name: column[after:] for name, column in StoredResult(location).history().items()})
    rows = service.jobs.history(job.id, after)
    return {name: [row.get(name) for row in rows] for name in (rows[-1] if rows else History.from_rows([], False))}


def attachment(row: Any, ending: str) -> dict[str, str]:
    """Named after the job or the campaign. Programs that know only the plain `filename` get its id."""
    stem = re.sub(r"\.[A-Za-z]\w{0,4}$", "", title_of(row) or "")
    stem = re.sub(r"[^\w.=+-]+", "_", stem).strip("_.=+-")[:_LONGEST_NAME]
    named = f"; filename*=UTF-8''{quote(f'{stem}-{row.id[:6]}{ending}', safe='')}" if stem else ""
    return {"Content-Disposition": f'attachment; filename="{row.id}{ending}"{named}'}


class TemporaryFile(FileResponse):
    """A file that is written for this one reply, and removed however the reply ends."""

    def __init__(
        self, service: Service, row: Any, ending: str, write: Callable[[Path], None], media_type: str = BINARY
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="flexrecon-", dir=service.scratch))
        try:
            write(path := self.folder / f"{row.id}{ending}")
        except BaseException:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise
        super().__init__(path, headers=attachment(row, ending), media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            shutil.rmtree(self.folder, ignore_errors=True)


@router.get("/history", responses=gives("application/json", "text/csv"))
def get_history(
    service: TheService,
    job: TheJob,
    format: Literal["json", "csv"] = "json",
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Response:
    """One list for each column, with one value for each iteration so far."""
    columns = history_of(service, job)
    if format == "json" and not accept.startswith("text/csv"):
        return JSONResponse(columns)
    text = as_csv(list(columns), zip(*columns.values(), strict=True))
    return Response(text, headers=attachment(job, "-history.csv"), media_type="text/csv")


@router.get("/result", response_class=Response, responses=gives(BINARY, "image/png"))
def get_result(
    service: TheService,
    job: TheJob,
    format: Literal["npy", "tif", "fits", "h5", "mrc", "png", "zarr", "csv", "nii", "nii.gz", "slices"] = "npy",
    rows: Annotated[str, Query(pattern=f"^({SPAN})$", description="A:B, along the first axis.")] = ":",
    bits: Annotated[int | None, Query(description="8 or 16, for integers.")] = None,
    window: Annotated[str | None, Query(max_length=100, description="LO:HI. The default is the recipe's.")] = None,
    unit: Annotated[str | None, Query(max_length=20, description="Of a scan's values, such as 1/cm.")] = None,
    beam: Annotated[float | None, Query(description="The FWHM in pixels of a Gaussian to smooth by.")] = None,
    array: Literal["image", "deviation", "model", "residual", "mask", "psf"] = "image",
) -> Response:
    """The image. The formats `zarr`, which is the whole stored result, and `slices` come as zip archives.

    With `bits`, the header `Export-Description` has the scale and the clipped shares, as JSON.
    """
    source = Exported(stored_result(service, job), Export(bits, window, unit, beam))
    if array != "image" and (bits or not (source := source.beside(array))):
        raise InputError(
            f"This result has no {array} in that form. Leave out bits, or run it with deviation_map or residuals."
        )
    span = range(length := source.grid.shape[0])[span_of(rows, length, "rows")]
    if span.step != 1 or (format == "zarr" and len(span) < length):
        raise InputError("rows takes no step, and does not go with the format zarr. Ask for A:B in another format.")
    if format == "npy" and not bits:
        return StreamingResponse(writers.npy_bytes(source, span), headers=attachment(job, ".npy"), media_type=BINARY)

    def write(path: Path) -> None:
        writers.write(source, format, folder := path.with_suffix("") if format == "slices" else path, span)
        if format == "slices":
            writers.zip_group(str(folder), path)

    ending = f".{format}" + ".zip" * (format in ("zarr", "slices"))
    response = TemporaryFile(service, job, ending, write, "image/png" if format == "png" else BINARY)
    response.headers.update({"Export-Description": json.dumps(source.description(span))} if bits else {})
    return response


def _drawn(image: np.ndarray, low: Level, high: Level, size: int) -> tuple[bytes, dict[str, str]]:
    headers = {"Display-Range": "{!r} {!r}".format(*pictures.display_range(image))}
    return pictures.picture(image, low, high, size), headers


@lru_cache(maxsize=4)  # a preview is asked for more often than it changes, and drawing it takes from the solve
def _drawn_once(preview: bytes, low: Level, high: Level, size: int) -> tuple[bytes, dict[str, str]]:
    png, headers = _drawn(previews.image_in(preview), low, high, size)
    return png, headers | {"ETag": f'"{zlib.crc32(png):x}"', "Cache-Control": "no-cache"}


def _current(service: Service, job: Any, low: Level = None, high: Level = None, size: int = 2048) -> Response | None:
    """The newest picture of a job that runs."""
    if job.status != "running" or (preview := previews.load(service.store, job.id)) is None:
        return None
    status, (png, headers) = JobStatus.of(job), _drawn_once(preview, low, high, size)
    left = {} if status.seconds_left is None else {"Seconds-Left": f"{status.seconds_left:.1f}"}
    return Response(png, headers=headers | left | {"Job-Stage": status.stage or "preparing"}, media_type="image/png")


@router.get("/preview.png", response_class=Response, responses=gives("image/png"))
def get_preview(
    service: TheService,
    job: TheJob,
    row: Annotated[int | None, Query(ge=0, description="Of a volume. The default is the middle one.")] = None,
    low: Level = None,
    high: Level = None,
    size: Annotated[int, Query(ge=8, le=8192, description="The most pixels along a side.")] = 2048,
) -> Response:
    """A grey picture from `low` (black) to `high` (white). The header `Display-Range` gives the default for both.

    While the job runs it is of the current middle slice, with the headers `Job-Stage` and `Seconds-Left`.
    """
    if current := _current(service, job, low, high, size):
        return current
    result = stored_result(service, the_job(service, job.id))  # it may have ended just now
    rows = dict(zip(result.grid.letters, result.grid.shape, strict=True)).get("Z")
    if row is not None and rows and row >= rows:
        raise InputError(f"There is no row {row}. The rows are 0 to {rows - 1}.")
    png, headers = _drawn(result.layer(row), low, high, size)
    return Response(png, headers=headers, media_type="image/png")


@router.get("/view/current.png", include_in_schema=False)
def get_current(service: TheService, job: TheJob, if_none_match: Annotated[str, Header()] = "") -> Response:
    """For the web page, to which a job that has no picture yet is no error."""
    if not (current := _current(service, job)):
        return Response(status_code=204)
    return Response(status_code=304) if current.headers["ETag"] == if_none_match else current


@router.get("/report.html", response_class=Response, responses=gives("text/html"))
def get_report(service: TheService, job: TheJob) -> Response:
    """One self-contained page: slices, the fit, the findings, the history, and how to repeat it."""
    result = stored_result(service, job)
    rows = (service.datasets.get(array["dataset"]) for array in references(result.record["job"]) if "dataset" in array)
    page = report(result, job.id, {row.id: row.contents["filename"] for row in rows if row})
    return Response(
        page,
        headers=attachment(job, ".html") | {"Content-Security-Policy": POLICY},
        media_type="text/html",
    )
