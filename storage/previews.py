"""The newest picture of a job that runs: one small .npy file, which is replaced in a single step."""

import io

import numpy as np

from . import zarr_layout
from .store import Store


def _location(store: Store, id: str) -> str:
    return zarr_layout.join(store.work(id), "preview.npy")


def save(store: Store, id: str, image: np.ndarray) -> None:
    np.save(buffer := io.BytesIO(), image)
    zarr_layout.replace_file(_location(store, id), buffer.getvalue())


def load(store: Store, id: str) -> bytes | None:
    """The file, which `image_in` opens."""
    try:
        with zarr_layout.open_file(_location(store, id)) as file:
            return file.read()
    except OSError:
        return None


def image_in(content: bytes) -> np.ndarray:
    return np.load(io.BytesIO(content))
