"""Zarr reads an absent chunk as its fill value, and says nothing. These make it an error."""

import math
from typing import Any

import zarr
from zarr.core.sync import sync
from zarr.storage import StorePath, WrapperStore

from ..solvers.common.errors import UnreadableError
from . import limits


def _is_chunk(key: str) -> bool:
    return key[-1].isdigit() or key.endswith("c")


def require_chunks(array: Any, label: str) -> None:
    """Count them, before any is read."""
    stored = array.shards or array.chunks
    limits.require_count(math.prod(stored) * array.dtype.itemsize, limits.MAX_CHUNK_BYTES, "bytes in a chunk", label)
    expected = math.prod(-(-length // chunk) for length, chunk in zip(array.shape, stored, strict=True))

    async def count() -> int:
        keys = array.store.list_prefix(f"{array.path}/" if array.path else "")
        return sum([_is_chunk(key) async for key in keys])

    if (absent := expected - sync(count())) > 0:
        raise UnreadableError(
            f"{label} lacks {absent:,} of its {expected:,} chunks, which would read as {array.fill_value}. Copy it "
            "again, or if they are meant to be empty, write it with write_empty_chunks=True."
        )


class _NoGaps(WrapperStore[Any]):
    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        value = await super().get(key, *arguments, **options)
        if value is None and _is_chunk(key):
            raise FileNotFoundError(f"the chunk {key} has gone")
        return value


def without_gaps(array: Any) -> Any:
    """The same array, for reading. Its storage may go away after the chunks were counted."""
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(_NoGaps(array.store), array.path)))
