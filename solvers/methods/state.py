"""A method's state is a dataclass. A snapshot is any such state, sorted into what a checkpoint stores."""

from dataclasses import dataclass, field, fields
from itertools import count, takewhile
from typing import Any, Self, get_origin

import numpy as np

from ..common.serialising import from_json, key_of, to_json


def image_vector(key: str | None = None) -> Any:
    """A field that holds this rank's block of an image vector, or a list of such blocks."""
    return field(metadata={"space": "images"} | ({"key": key} if key else {}))


def data_vector(key: str | None = None) -> Any:
    return field(metadata={"space": "data"} | ({"key": key} if key else {}))


@dataclass
class Snapshot:
    """Blocks of image and data vectors, which any number of ranks can cut up anew, and plain JSON."""

    images: dict[str, np.ndarray] = field(default_factory=dict)
    data: dict[str, np.ndarray] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class State:
    x: np.ndarray = image_vector()

    def snapshot(self) -> Snapshot:
        snapshot = Snapshot()
        for item in fields(self):
            key, value, space = key_of(item), getattr(self, item.name), item.metadata.get("space")
            if not space:
                snapshot.values[key] = to_json(value)
            elif isinstance(value, list):
                getattr(snapshot, space).update({f"{key}{number}": vector for number, vector in enumerate(value)})
            else:
                getattr(snapshot, space)[key] = value
        return snapshot

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        found: dict[str, Any] = {}
        for item in fields(cls):
            key, kind = key_of(item), item.type
            if not (space := item.metadata.get("space")):
                found |= {item.name: from_json(kind, snapshot.values[key])} if key in snapshot.values else {}  # pyright: ignore[reportArgumentType]
                continue
            vectors = getattr(snapshot, space)
            if get_origin(kind) is list:
                keys = takewhile(vectors.__contains__, (f"{key}{number}" for number in count()))
                found[item.name] = [vectors[each].reshape(-1) for each in keys]
            else:
                found[item.name] = vectors[key].reshape(-1)
        return cls(**found)
