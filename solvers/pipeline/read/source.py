"""Where a job's arrays come from. A reference is whatever the options hold in an array's place."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ...entries import Entry
from ...grid import Grid

Fits = Callable[[Entry], bool]


class EarlierResult(Protocol):
    """What continuing a job needs of its result. `uncropped` is None unless it was solved on a wider grid."""

    grid: Grid
    image: Any

    @property
    def uncropped(self) -> Any: ...

    @property
    def summary(self) -> dict[str, Any]: ...

    def history(self) -> dict[str, np.ndarray]: ...


class Source(ABC):
    @abstractmethod
    def entry(self, reference: Any, fits: Fits | None = None) -> Entry:
        """`fits` picks among the arrays of a file, where the reference names none."""

    @abstractmethod
    def result(self, reference: Any) -> EarlierResult: ...

    def beside(self, reference: Any, name: str) -> Any:
        """A reference to another array of the same file, if there is a file."""
        return None

    def by_rows(self, reference: Any, data: Entry) -> Entry:
        """The same data, in a form whose rows are quick to read apart."""
        return data
