"""What a preparation step is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ..common.report import Finding
from ..reading.case import Measurements


@dataclass(frozen=True)
class Correction(ABC):
    """An instance holds what the step found, in fields that JSON can store. `case` is of the kind it is listed for."""

    reads_slices: ClassVar[bool] = False  # whether `estimate` takes each row for the sinogram of a slice

    @classmethod
    def own_sample(cls, case: Any, corrected: Callable[[slice], Measurements]) -> Measurements | None:
        """For a step that the usual sample does not serve. `corrected` gives any rows, after the earlier steps."""
        return None

    @classmethod
    @abstractmethod
    def estimate(cls, sample: Measurements, case: Any) -> Self | None:
        """From a sample that the earlier steps have corrected. None means that there is nothing to do."""

    def apply(self, block: Measurements, case: Any) -> Measurements:
        """The corrected block, which may use up the one given. A row's result does not depend on the block's cut."""
        return block

    def halo(self, case: Any) -> int:
        """How many rows on each side of a block `apply` needs to see."""
        return 0

    def adjust(self, case: Any) -> Any:
        """The case with what was found built in, such as a geometry with another centre."""
        return case

    def findings(self) -> list[Finding]:
        return []

    def choices(self) -> dict[str, Any]:
        """The fields of a job description that would give this step without an estimate, beside the case's own."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What the job's summary says of it."""
        return {}

    def brief(self) -> Self:
        """As a result keeps it: without what only the solve needs."""
        return self
