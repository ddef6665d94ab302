"""Small JSON records of work in progress, such as a finished slab. Each appears whole or not at all."""

from typing import Any

from ..solvers.common.errors import InputError
from . import zarr_layout

VERSION = 3


def save(location: str, record: dict[str, Any]) -> None:
    """One that is there already is replaced in a single step."""
    zarr_layout.commit(zarr_layout.group_at(location), "record", VERSION, {"record": record})


def load(location: str) -> dict[str, Any] | None:
    try:
        return zarr_layout.open_committed(location, "record", VERSION)[1]["record"]
    except InputError:
        return None
