"""A result's comparisons: the group `fit/N` for each channel or frame N that has one."""

from dataclasses import fields
from typing import Any

import numpy as np
import zarr

from ..solvers.common.serialising import plain
from ..solvers.data.comparison import Comparison
from . import zarr_layout


def save(location: str, part: int, comparison: Comparison) -> None:
    values = {field.name: getattr(comparison, field.name) for field in fields(Comparison)}
    arrays = {name: values.pop(name) for name in list(values) if isinstance(values[name], np.ndarray)}
    result = zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)
    group = result.create_group(f"fit/{part}", overwrite=True, attributes=plain(values))
    for name, array in arrays.items():
        zarr_layout.store_array(group, name, array.astype(np.float32, copy=False))


def load(result: Any, part: int, *, with_before: bool = True) -> Comparison | None:
    if (group := result.get(f"fit/{part}")) is None:
        return None
    arrays = {name: array[...] for name, array in group.arrays() if with_before or name != "before"}
    return Comparison(**dict(group.attrs) | arrays)


def before(result: Any, part: int) -> tuple[Any, int] | None:
    """That array, still in its store, and the slice at which it begins."""
    array = result.get(f"fit/{part}/before")
    return None if array is None else (array, result[f"fit/{part}"].attrs["first"])
