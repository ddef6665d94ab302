"""Checkpoints in Zarr. Each is a fresh group that is committed last, so the newest whole one is always usable."""

import secrets
from contextlib import suppress
from typing import Any

import numpy as np

from ..solvers.algebra.communicator import Block
from ..solvers.common.errors import InputError
from ..solvers.methods.driver import Checkpoint
from ..solvers.methods.state import Snapshot
from ..solvers.problem.result import Row
from ..solvers.stages.host import Iterate
from . import zarr_layout
from .chunks import without_gaps

VERSION = 3
_UNUSABLE = ValueError, KeyError, FileNotFoundError  # never committed, or a checksum fails. All else may pass.


def _layered(block: Block) -> Block:
    """The block with the axis that is cut moved to the front."""
    shape = block.whole_shape
    return Block(block.communicator, (shape[block.axis], *shape[: block.axis], *shape[block.axis + 1 :]), block.edges)


def save(folder: str, checkpoint: Checkpoint, images: Block, data: Block) -> None:
    """Called by every rank. Older checkpoints are removed once this one is whole."""
    communicator, snapshot = images.communicator, checkpoint.snapshot
    vectors = {f"image-{name}": (images, vector) for name, vector in snapshot.images.items()}
    vectors |= {f"data-{name}": (data, vector) for name, vector in snapshot.data.items()}
    name, group = f"{len(checkpoint.rows):08d}-{secrets.token_hex(4)}", None
    if communicator.rank == 0:
        group = zarr_layout.create_group(zarr_layout.join(folder, name))
        for key, (block, vector) in vectors.items():
            chunks = zarr_layout.layer_chunks(shape := _layered(block).whole_shape, vector.dtype, by_row=False)
            zarr_layout.create_array(group, key, shape, vector.dtype, chunks=chunks)
        zarr_layout.store_array(group, "rows", np.array(checkpoint.rows, np.float64))
    location = zarr_layout.join(folder, communicator.collect(name)[0])
    for key, (block, vector) in vectors.items():
        layers = np.moveaxis(vector.reshape(block.shape), block.axis, 0)
        _layered(block).write(layers, zarr_layout.open_for_writing(zarr_layout.join(location, key)))
    communicator.collect(None)
    if group is not None:
        record = {"vectors": list(vectors), "values": snapshot.values}
        record |= {"products": checkpoint.products, "quiet": checkpoint.quiet, "unit": checkpoint.unit}
        zarr_layout.commit(group, "checkpoint", VERSION, record)
        for older in zarr_layout.children(folder):
            if older < name:
                zarr_layout.remove(zarr_layout.join(folder, older))


def _load(location: str, images: Block, data: Block) -> Checkpoint:
    group: Any
    group, record = zarr_layout.open_committed(location, "checkpoint", VERSION)
    snapshot = Snapshot(values=record["values"])
    for key in record["vectors"]:
        kind, _, name = key.partition("-")
        block, target = (images, snapshot.images) if kind == "image" else (data, snapshot.data)
        if group[key].shape != _layered(block).whole_shape:
            raise InputError("The checkpoint is of another problem.")
        target[name] = np.ascontiguousarray(np.moveaxis(group[key][block.start : block.stop], 0, block.axis))
        if np.isnan(target[name]).any():
            raise InputError("The checkpoint has lost chunks.")
    return Checkpoint(snapshot, _rows(group), tuple(record["products"]), record["quiet"], record.get("unit"))


def _rows(group: Any) -> list[Row]:
    rows = []
    for lam, residual, objective, size, restart, seconds, products, error in group["rows"][...].tolist():
        error = None if np.isnan(error) else error
        rows.append(Row(lam, residual, objective, int(size), bool(restart), seconds, int(products), error))
    return rows


def _iterate(location: str) -> Iterate:
    group, record = zarr_layout.open_committed(location, "checkpoint", VERSION)
    x, unit = without_gaps(group["image-x"]), record["unit"]
    return Iterate(lambda layers: x[layers] * x.dtype.type(unit), _rows(group), tuple(record["products"]))


def latest_iterate(folder: str) -> Iterate | None:
    for name in reversed(zarr_layout.children(folder)):
        with suppress(*_UNUSABLE):
            return _iterate(zarr_layout.join(folder, name))
    return None


def load_latest(folder: str, images: Block, data: Block) -> Checkpoint | None:
    """This rank's block of the newest checkpoint that every rank can read whole."""
    for name in reversed(images.communicator.collect(zarr_layout.children(folder))[0]):
        try:
            checkpoint = _load(zarr_layout.join(folder, name), images, data)
        except _UNUSABLE:
            checkpoint = None
        if all(images.communicator.collect(checkpoint is not None)):
            return checkpoint
    return None
