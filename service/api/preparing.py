"""Routes that only the web form uses: the files under the data roots, and trying one slice."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from ...solvers.common.errors import InputError
from ...solvers.common.serialising import plain
from ...storage import pictures
from ...storage.access import is_url
from ...storage.readers.table import open_source
from ...workers.admission import admit_to_store
from ...workers.errors import JobError
from ...workers.job.description import Job
from ...workers.job.fields import parse
from ...workers.one_slice import try_one_slice
from ..showing.fit import Panel
from .inputs import JsonBody, TheService
from .problems import Refusal

router = APIRouter(prefix="/form", include_in_schema=False)
Location = Annotated[str, Query(max_length=4096, pattern=r"^[^\x00]*$")]
_MOST_LISTED = 500


def _item(path: Path) -> dict[str, Any]:
    return {"name": path.name, "source": str(path), "is_folder": path.is_dir()}


@router.get("/files")
def list_files(service: TheService, folder: Location = "", containing: Location = "") -> dict[str, Any]:
    """With no folder, the data roots. Those that are URLs cannot be listed."""
    access = service.store.access
    if not folder:
        roots = [Path(root).absolute() for root in access.roots or () if not is_url(root)]
        return {"items": list(map(_item, roots)), "total": len(roots)}
    place = access.require(access.anchor(folder), folder)
    try:
        with os.scandir(place) as entries:
            wanted = [entry for entry in entries if containing.lower() in entry.name.lower()]
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}. Choose another folder.") from error
    shown = [entry for entry in wanted if entry.name[0] != "." and entry.name.isprintable()]
    inside = [entry for entry in shown if not entry.is_symlink() or access.allows(Path(entry.path))]
    inside.sort(key=lambda entry: (not entry.is_dir(), entry.name.lower()))
    return {"items": [_item(Path(entry.path)) for entry in inside[:_MOST_LISTED]], "total": len(inside)}


@router.get("/recognised")
def recognise(service: TheService, source: Location) -> dict[str, Any]:
    """What an upload of it would be answered with."""
    with open_source(source, service.store.access, service.scratch) as contents:
        return plain(contents.overview())


@router.post("/one-slice")
def one_slice(service: TheService, body: JsonBody, varied: Literal["centre", "lambda"]) -> list[dict[str, Any]]:
    """All pictures have the grey scale of the middle one."""
    admit_to_store(job := parse(Job, body), service.store, [])
    try:
        tried = try_one_slice(job, varied, service.store, service.cluster)
    except JobError as error:
        raise Refusal("unavailable", str(error)) from error
    low, high = pictures.display_range(tried[len(tried) // 2].image)
    return [
        vars(Panel.of(f"{each.value:g}", "", pictures.picture(each.image, low, high))) | {"changes": each.changes}
        for each in tried
    ]
