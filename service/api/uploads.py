"""Routes for an upload in pieces, which can be resumed. The client chooses its key, and each user has their own."""

from pathlib import Path
from typing import Annotated

import fastapi
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from ...solvers.common.errors import InputError
from ...storage.catalogue.database import ConflictError
from .datasets import RAW_BODY, Filename, save_body, take_in
from .documents import Dataset
from .inputs import TheService

router = APIRouter(prefix="/uploads/{key}", tags=["datasets"])
Bytes = Annotated[int, Query(ge=0, le=2**62)]


class Upload(BaseModel):
    received: int


def _file(service: TheService, key: Annotated[str, fastapi.Path(pattern=r"^[0-9A-Za-z_-]{8,64}$")]) -> Path:
    return service.partial_upload(key)


TheFile = Annotated[Path, Depends(_file)]


@router.get("")
def get_upload(file: TheFile) -> Upload:
    """How many bytes have come, which is none for a new key."""
    try:
        return Upload(received=file.stat().st_size)
    except FileNotFoundError:
        return Upload(received=0)


@router.put("", openapi_extra={"requestBody": RAW_BODY})
async def put_upload(service: TheService, request: Request, file: TheFile, offset: Bytes = 0) -> Upload:
    """The body is the file's bytes from `offset` on."""
    if not (int(request.headers.get("content-length", 0)) or "transfer-encoding" in request.headers):
        raise InputError("The piece is empty. Send the file's bytes as the body.")
    if offset > (received := get_upload(file).received):
        raise ConflictError(f"Only {received:,} bytes have come. Go on from there.")
    file.touch(0o600)
    await save_body(service, request, file, offset)
    return get_upload(file)


@router.post("", status_code=201)
async def finish_upload(
    service: TheService, request: Request, response: Response, file: TheFile, size: Bytes, filename: Filename = "upload"
) -> Dataset:
    """Make the dataset, once all `size` bytes have come."""

    async def fetch(path: Path) -> None:
        if (received := get_upload(file).received) != size or not size:
            raise ConflictError(f"{received:,} bytes have come, of {size:,}. Send the rest, or begin again.")
        file.replace(path)

    return await take_in(service, request, response, filename, fetch)


@router.delete("", status_code=204)
def delete_upload(file: TheFile) -> None:
    file.unlink(missing_ok=True)
