"""A copy of only those rows of a scan that a job will read."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.boxes import as_slice, pieces
from ..data.lazy import Index, LazyArray

_READ_BYTES = 1 << 25  # of whole frames at a time, since a compressed one would be unpacked again for each part


def with_rows_copied(data: LazyArray, rows: np.ndarray, copy: Callable[[LazyArray], LazyArray]) -> LazyArray:
    """The same values. These rows, which must rise, come from what `copy` makes of them, and others from the file."""
    views, height, columns = data.shape
    step = max(_READ_BYTES // (height * columns * data.dtype.itemsize), 1)

    def gather(index: Index) -> np.ndarray:
        groups = pieces(range(views)[index[0]], step)
        return np.concatenate([data.read(as_slice(group))[:, rows[index[1]], index[2]] for group in groups])

    some = replace(data, shape=(views, len(rows), columns), fetch=gather, verify=None, checksum=None)
    if (copied := copy(some)) is some:
        return data

    def fetch(index: Index) -> np.ndarray:
        wanted = np.arange(height)[index[1]]
        if not len(wanted) or not np.isin(wanted, rows).all():
            return data.read(*index)
        places = np.searchsorted(rows, wanted)
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
        return np.concatenate([copied.read(index[0], slice(run[0], run[-1] + 1), index[2]) for run in runs], axis=1)

    return replace(data, fetch=fetch)
