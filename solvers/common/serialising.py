"""Typed values as JSON and back: recipes, the state of a method, records of work."""

import math
from dataclasses import Field, field, fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

T = TypeVar("T")


def stored_as(key: str, **others: Any) -> Any:
    """A dataclass field whose stored key is not its name."""
    return field(metadata={"key": key}, **others)


def unstored() -> Any:
    """A dataclass field that is left out, and is None when it is read back."""
    return field(default=None, repr=False, metadata={"key": None})


def key_of(item: Field[Any]) -> str:
    return item.metadata.get("key", item.name)


def to_json(value: Any) -> Any:
    if is_dataclass(value):
        return {key_of(item): to_json(getattr(value, item.name)) for item in fields(value) if key_of(item)}
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def printable(text: str) -> str:
    """Without the stand-ins for undecodable bytes that a file's name may hold, which UTF-8 cannot carry."""
    return text.encode(errors="replace").decode()


def plain(value: Any) -> Any:
    """Anything as strict JSON: NumPy's values become Python's, NaN and infinity None, and what is left its text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {printable(str(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(item) for item in value]
    if isinstance(value, int):  # MessagePack carries 64 bits
        return value if abs(value) < 2**63 else str(value)
    return None if value is None else printable(str(value))


def from_json(kind: type[T], value: Any) -> T:
    """Keys that the type does not know are passed over, and absent ones take its defaults."""
    return _restored(kind, value)


def _restored(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if type(None) in get_args(kind):  # X | None
        return _restored(get_args(kind)[0], value)
    if hasattr(kind, "from_json"):
        return kind.from_json(value)
    if isinstance(kind, type) and is_dataclass(kind):
        present = [item for item in fields(kind) if key_of(item) in value]
        return kind(**{item.name: _restored(item.type, value[key_of(item)]) for item in present})
    if get_origin(kind) in (list, tuple):
        items = [_restored(get_args(kind)[0], item) for item in value]
        return items if get_origin(kind) is list else tuple(items)
    return np.array(value) if kind is np.ndarray else value
