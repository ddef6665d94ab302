"""An array that lies uncompressed in a file."""

import math
from pathlib import Path
from typing import Literal

import numpy as np

from ...solvers.data.lazy import Index, LazyArray, require_within_limits
from .. import limits

_WINDOW = 1 << 26  # bytes mapped at a time: mapped pages count as the process's memory


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> LazyArray:
    require_within_limits(shape, None, path.name)
    limits.require_backed(offset + math.prod(shape) * dtype.itemsize, path.stat().st_size, path.name)
    if order == "F":
        return mapped(path, offset, shape[::-1], dtype).arranged(tuple(reversed(range(len(shape)))))

    def fetch(index: Index) -> np.ndarray:
        if not shape:
            return np.fromfile(path, dtype, 1, offset=offset).reshape(())
        spans = [range(length)[part] for part, length in zip(index, shape, strict=True)]
        values = np.empty([len(span) for span in spans], dtype)
        batch = max(1, _WINDOW // (math.prod(shape[1:]) * dtype.itemsize))
        for first in range(0, len(values), batch):
            span, whole = spans[0][first : first + batch], np.memmap(path, dtype, "r", offset, shape)
            values[first : first + batch] = whole[span.start : span.stop : span.step, *index[1:]]
        return values

    return LazyArray(shape, dtype, fetch, random_access=True)
