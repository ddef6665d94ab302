"""Removing a job's files once it has ended."""

from ..storage import zarr_layout
from ..storage.store import Store


def discard_work(store: Store, id: str, keep: str | None) -> None:
    """Remove all of a job's files, but for the result whose name is `keep`."""
    if not keep:
        return zarr_layout.remove(store.job(id))
    for name in set(zarr_layout.children(store.job(id))) - {keep}:
        zarr_layout.remove(zarr_layout.join(store.job(id), name))


def tidy(store: Store, id: str, status: str, result: str | None) -> None:
    """A job that failed, or was cancelled with no result, keeps what a retry can go on from."""
    work = store.work(id)
    try:
        may_go_on = status == "failed" or not result
        held = {
            name
            for name in ("checkpoints", "slabs", "tiles", "parts")
            if may_go_on and zarr_layout.children(f"{work}/{name}")
        }
        if not held:
            return discard_work(store, id, result)
        zarr_layout.remove(zarr_layout.join(work, "data"))  # copies of the input are large, and can be made again
    except OSError:  # the store is still away, and the janitor comes by again
        pass
