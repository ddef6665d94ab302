"""Where a job's arrays come from. A reference is whatever the options hold in an array's place."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..data.grid import Grid
from ..data.lazy import LazyArray

Fits = Callable[[LazyArray], bool]
ROWS = "rows"  # the role of the data themselves, among the arrays that are read by rows


class EarlierResult(Protocol):
    """What continuing a job needs of its result. `uncropped` is None unless it was solved on a wider grid."""

    grid: Grid
    image: Any

    @property
    def uncropped(self) -> Any: ...

    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def recipe(self) -> Any:
        """As JSON."""

    def beside(self, name: str) -> Any: ...

    def history(self) -> dict[str, np.ndarray]: ...


class Source(ABC):
    @abstractmethod
    def entry(self, reference: Any, fits: Fits | None = None) -> LazyArray:
        """`fits` picks among the arrays of a file, where the reference names none."""

    @abstractmethod
    def result(self, reference: Any) -> EarlierResult: ...

    def recipe(self, reference: Any) -> Any:
        """As JSON: that of an earlier result."""
        return self.result(reference).recipe

    def beside(self, reference: Any, name: str) -> Any:
        """A reference to another array of the same file, if there is a file."""
        return None

    def angles_near(self, reference: Any, scan: LazyArray) -> Any:
        """A reference to what looks like this scan's angles, in the same file as `reference` or beside it."""
        return None

    def angles_in(self, reference: Any, scan: LazyArray) -> Any:
        """Where a file that is given as the angles holds several lists, a reference to the one that is named so."""
        return reference

    def by_rows(self, reference: Any, data: LazyArray, role: str = ROWS) -> LazyArray:
        """The same values, in a form whose rows are quick to read apart. A job has one array in each `role`."""
        return data
