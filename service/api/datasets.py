"""Routes for datasets."""

import asyncio
import shutil
import threading
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.common.serialising import plain
from ...storage import limits
from ...storage.access import Access
from ...storage.datasets import open_dataset, write_dataset
from ...storage.readers.table import open_source
from ...storage.store import new_id
from ..operation.janitor import remove_dataset_files
from ..operation.state import Service
from .documents import Dataset, DatasetPage
from .inputs import Limit, Offset, TheService, found

router = APIRouter(prefix="/datasets", tags=["datasets"])
_WRITE_BYTES = 1 << 22
_SILENCE = 300  # seconds without a byte, after which an upload counts as broken
_RAW_BODY = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


async def _save(body: AsyncIterator[bytes], path: Path) -> None:
    held = bytearray()
    async with await anyio.open_file(path, "wb") as file:
        while True:
            try:
                part = await asyncio.wait_for(anext(body, None), _SILENCE)
            except TimeoutError:
                raise InputError("The upload stalled. Send it again.") from None
            held += part or b""
            if part is None or len(held) >= _WRITE_BYTES:
                await file.write(held)
                held.clear()
            if part is None:
                return


def _import(service: Service, id: str, path: Path, filename: str, has_left: threading.Event) -> Any:
    with (
        limits.importing(service.settings.max_upload, lambda: not has_left.is_set()),
        # The file may point only at what came with it.
        open_source(str(path), Access((str(path.parent),)), path.parent) as contents,
    ):
        contents.name = filename
        write_dataset(contents, service.store.dataset(id))
    overview = open_dataset(service.store.dataset(id)).overview()
    return service.datasets.complete(id, path.stat().st_size, plain(overview))


async def _while_wanted(request: Request, work: Callable[[threading.Event], Any]) -> Any:
    """Run `work` on a thread, and tell it if the client leaves. The body must have been read."""
    has_left = threading.Event()

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        has_left.set()

    watcher = asyncio.create_task(watch())
    try:
        return await run_in_threadpool(work, has_left)
    except Cancelled:
        raise ClientDisconnect from None
    finally:
        watcher.cancel()


def _undo(service: Service, id: str) -> None:
    remove_dataset_files(service, id)
    service.datasets.remove(id)


@router.post("", status_code=201, openapi_extra={"requestBody": _RAW_BODY})
async def upload_dataset(
    service: TheService,
    request: Request,
    response: Response,
    filename: Annotated[str, Query(max_length=1000)] = "upload",
) -> Dataset:
    """The body is the file itself. Send a folder, or files that belong together, as a .zip or .tar."""
    filename = "".join(filter(str.isprintable, filename)) or "upload"
    name = filename.replace("\\", "/").rpartition("/")[2].lstrip(".").encode()[-200:].decode(errors="ignore")
    folder = service.upload_folder(id := new_id())
    await run_in_threadpool(service.datasets.begin, id, service.queue.owner, service.settings.lease_seconds)
    service.uploads.add(id)
    try:
        folder.mkdir()
        await _save(request.stream(), path := folder / (name or "upload"))
        row = await _while_wanted(request, partial(_import, service, id, path, filename))
    except BaseException:
        with anyio.CancelScope(shield=True):
            await run_in_threadpool(_undo, service, id)
        raise
    finally:
        service.uploads.discard(id)
    await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)
    response.headers["Location"] = f"/v1/datasets/{id}"
    return Dataset.of(row)


@router.get("")
def list_datasets(service: TheService, limit: Limit = 100, offset: Offset = 0) -> DatasetPage:
    rows, total = service.datasets.page(limit, offset)
    return DatasetPage(datasets=list(map(Dataset.of, rows)), total=total)


@router.get("/{id}")
def get_dataset(service: TheService, id: str) -> Dataset:
    return Dataset.of(found(service.datasets.get, id, "dataset"))


@router.delete("/{id}", status_code=204)
def delete_dataset(service: TheService, id: str) -> None:
    """Refused while an unfinished job needs it. Results made from it stay."""
    service.datasets.remove(found(service.datasets.get, id, "dataset").id)
    remove_dataset_files(service, id)
