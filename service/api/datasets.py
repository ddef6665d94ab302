"""Routes for datasets."""

import asyncio
import hashlib
import shutil
import threading
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.common.serialising import plain
from ...storage import limits, zarr_layout
from ...storage.access import Access
from ...storage.datasets import open_dataset, write_dataset
from ...storage.readers.table import open_source
from ...storage.store import new_id
from ...workers.cluster.connection import versions
from ..operation.janitor import remove_dataset_files
from ..operation.settings import DAY
from ..operation.state import Service
from .documents import Dataset, DatasetPage
from .inputs import TheListing, TheService, found
from .problems import Refusal

router = APIRouter(prefix="/datasets", tags=["datasets"])
_WRITE_BYTES = 1 << 22
_SILENCE = 300  # seconds without a byte, after which an upload counts as broken
Filename = Annotated[str, Query(max_length=1000)]
RAW_BODY = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


async def save_body(service: Service, request: Request, path: Path, offset: int = 0) -> None:
    """Into an existing file. The quota is checked before the body is read, and again if it outgrows what it said."""
    body, held, allowed = request.stream(), bytearray(), 0

    async def require_room(size: int) -> None:
        nonlocal allowed
        if size > service.settings.max_upload:
            raise Refusal("too-large", f"The file is over {service.settings.max_upload:,} bytes. Raise --max-upload.")
        if size > allowed and service.user.quota is not None:
            await run_in_threadpool(service.require_space, path, allowed := size)

    await require_room(offset + int(request.headers.get("content-length", 0)))
    async with await anyio.open_file(path, "r+b") as file:
        await file.seek(offset)
        while True:
            try:
                part = await asyncio.wait_for(anext(body, None), _SILENCE)
            except TimeoutError:
                raise InputError("The upload stalled. Send it again.") from None
            held += part or b""
            if part is None or len(held) >= _WRITE_BYTES:
                await require_room(offset := offset + len(held))
                await file.write(held)
                held.clear()
            if part is None:
                return


def _digest(path: Path) -> str:
    """Of all that decides how it is read: its bytes, its extension, and this release."""
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()} {path.suffix.lower()} {versions()['flexrecon']}"


def _import(service: Service, id: str, path: Path, filename: str, has_left: threading.Event) -> Any:
    digest, kept = _digest(path), service.settings.unused_days * DAY
    for earlier in service.datasets.with_digest(digest):
        is_whole = zarr_layout.size(service.store.dataset(earlier.id)) == earlier.stored
        if is_whole and service.datasets.renew(earlier, filename, time.time() + kept):
            _undo(service, id)
            return found(service.datasets.get, earlier.id, "dataset")
    with (
        limits.importing(service.settings.max_upload, lambda: not has_left.is_set()),
        # The file may point only at what came with it.
        open_source(str(path), Access((str(path.parent),)), path.parent) as contents,
    ):
        contents.name = filename
        write_dataset(contents, location := service.store.dataset(id))
    overview, stored = plain(open_dataset(location).overview()), zarr_layout.size(location)
    service.datasets.complete(
        id, path.stat().st_size, overview, stored=stored, digest=digest, expires=time.time() + kept
    )
    return service.datasets.get(id)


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


async def take_in(
    service: Service, request: Request, response: Response, filename: str, fetch: Callable[[Path], Awaitable[Any]]
) -> Dataset:
    """Make a dataset of what `fetch` puts into the file that it is given."""
    filename = "".join(filter(str.isprintable, filename)) or "upload"
    name = filename.replace("\\", "/").rpartition("/")[2].lstrip(".").encode()[-200:].decode(errors="ignore")
    folder = service.upload_folder(id := new_id())
    await run_in_threadpool(service.datasets.begin, id, service.queue.owner, service.settings.lease_seconds)
    service.uploads.add(id)
    try:
        folder.mkdir()
        (path := folder / (name or "upload")).touch()
        await fetch(path)
        row = await _while_wanted(request, partial(_import, service, id, path, filename))
    except BaseException:
        with anyio.CancelScope(shield=True):
            await run_in_threadpool(_undo, service, id)
        raise
    finally:
        service.uploads.discard(id)
    await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)
    response.headers["Location"] = f"/v1/datasets/{row.id}"
    return Dataset.of(row)


@router.post("", status_code=201, openapi_extra={"requestBody": RAW_BODY})
async def upload_dataset(
    service: TheService, request: Request, response: Response, filename: Filename = "upload"
) -> Dataset:
    """The body is the file itself. Send a folder, or files that belong together, as a .zip or .tar.

    If you have uploaded the same file before, the answer is that dataset.
    """
    return await take_in(service, request, response, filename, partial(save_body, service, request))


@router.get("")
def list_datasets(service: TheService, listing: TheListing) -> DatasetPage:
    rows, total = service.datasets.page(listing)
    return DatasetPage(datasets=list(map(Dataset.of, rows)), total=total)


@router.get("/{id}")
def get_dataset(service: TheService, id: str) -> Dataset:
    return Dataset.of(found(service.datasets.get, id, "dataset"))


@router.delete("/{id}", status_code=204)
def delete_dataset(service: TheService, id: str) -> None:
    """Refused while an unfinished job needs it. Results made from it stay."""
    service.datasets.remove(found(service.datasets.get, id, "dataset").id)
    remove_dataset_files(service, id)
