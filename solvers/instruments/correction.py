"""What a correction is: a parameter of the instrument, which is fitted once and then applied to every block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from ..common.report import Finding
from ..options.declaration import CT
from .measurements import Measurements


@dataclass(frozen=True)
class Correction(ABC):
    """An instance holds what was fitted, in fields that JSON can store. `case` is the job as it stands so far."""

    operators: ClassVar[tuple[str, ...]] = CT  # that it applies to
    after: ClassVar[str] = ""  # for a plug-in: the correction that it follows. By default it comes last.
    reads_slices: ClassVar[bool] = False  # whether `estimate` takes each row for the sinogram of a slice
    needs_axis: ClassVar[bool] = False  # so it is fitted last, to the sample as it was at its place in the order
    is_geometric: ClassVar[bool] = False  # so that --vectors leaves nothing for it to find
    # What --like does. A "scan"'s own is fitted anew, and a "series"' is kept even where it was found needless. The
    # "detector"'s is kept if there is one, and the frames are of the same size. Any of `flags` has it fitted anew.
    # The time steps of one scan share all but what belongs to their "views".
    belongs_to: ClassVar[Literal["views", "scan", "detector", "series"]] = "scan"
    flags: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def own_sample(cls, case: Any, corrected: Callable[[slice], Measurements]) -> Measurements | None:
        """Where the usual sample does not serve. `corrected` gives any rows, after the earlier corrections."""
        return None

    @classmethod
    @abstractmethod
    def estimate(cls, sample: Measurements, case: Any) -> Self | None:
        """From a sample that the earlier corrections have been applied to. None means that there is nothing to do."""

    @property
    def misleads(self) -> bool:
        """For one that `needs_axis`: whether those after it must be fitted again, to a sample that it has corrected."""
        return False

    @property
    def is_by_view(self) -> bool:
        """Whether it holds a value for each view, though others of its kind may not."""
        return False

    def apply(self, block: Measurements, case: Any) -> Measurements:
        """The corrected block, which may use up the one given. A row's result does not depend on the block's cut."""
        return block

    def halo(self, case: Any) -> int:
        """How many rows on each side of a block `apply` needs to see."""
        return 0

    def adjust(self, case: Any) -> Any:
        """The case with what was found built into its recipe, such as a geometry with another centre."""
        return case

    def findings(self) -> list[Finding]:
        return []

    def choices(self) -> dict[str, Any]:
        """The fields of a job description that would give this correction without an estimate."""
        return {}
