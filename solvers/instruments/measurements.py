"""A block of data in memory, as a correction sees it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..algebra.resampling import resample
from ..algebra.statistics import fill_gaps
from ..common.report import Finding


@dataclass
class Measurements:
    """Some rows of the data, on their way through the corrections. NaN marks a value that cannot be used."""

    values: np.ndarray
    weights: np.ndarray | None = None
    flat: np.ndarray | None = None  # of a scan: (frame, row, column) as read, and later the open beam's level
    dark: np.ndarray | None = None
    masked_columns: set[int] = field(default_factory=set)  # in any row
    said: set[Finding] = field(default_factory=set)  # of what only shows in a block, in the same words for any
    rows: range = range(1)  # which of the selected ones these are

    def usable_views(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.values).all(axis=(1, 2)))

    def profiles(self) -> np.ndarray:
        """(view, column): the mean over the rows, with no gaps."""
        return fill_gaps(self.values).mean(axis=1)

    def resampled(self, places: np.ndarray, axis: int = 2) -> Self:
        weights = self.weights
        if weights is not None:
            weights = resample(np.broadcast_to(weights, self.values.shape), places, axis, nearest=True)
        return replace(self, values=resample(self.values, places, axis), weights=weights)

    def filled(self) -> np.ndarray:
        """A copy with no gaps, whose largest value is 1."""
        values = fill_gaps(self.values)
        return values / (np.abs(values).max() or 1)
