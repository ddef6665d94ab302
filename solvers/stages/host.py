"""What the stages need of the place where they run: a Dask worker for a job, or the caller's process for arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..algebra.communicator import Communicator
from ..common.errors import Cancelled
from ..data.arrays import Shape
from ..data.comparison import Comparison
from ..data.grid import Grid
from ..methods.driver import Monitor
from ..native.threads import thread_count
from ..options.job import Options
from ..problem.problem import Inputs
from ..problem.result import Row
from ..reading.case import Case
from ..reading.source import EarlierResult, Source
from .opening import following, read_case
from .plan import Node, Plan, Region

T = TypeVar("T")
Tables = Mapping[str, Mapping[str, np.ndarray]]


@dataclass(frozen=True)
class Finished:
    location: str  # of the result
    summary: dict[str, Any]


def result_name(location: str) -> str:
    """What records hold of a result's location, so that the store can be moved."""
    return location.rpartition("/")[2]


@dataclass(frozen=True)
class Iterate:
    """The image of a checkpoint, still in its store."""

    read: Callable[[slice], np.ndarray]  # some layers, in the user's units
    rows: list[Row]
    products: tuple[int, int]


class Workspace(ABC):
    """Where a job keeps its records of work and its result. All its tasks and all its tries see the same one."""

    is_viewed = False  # whether the result keeps what the viewer needs

    @abstractmethod
    def load(self, name: str) -> dict[str, Any] | None: ...

    @abstractmethod
    def save(self, name: str, record: dict[str, Any]) -> None: ...

    def remove(self, name: str) -> None:  # noqa: B027
        """A record, an array or a folder of them, where the space matters."""

    def remove_copies(self) -> None:  # noqa: B027
        """Those of the input that were made only to read its rows, once they have been read."""

    @abstractmethod
    def new_array(self, name: str, shape: Shape, chunks: Shape, dtype: str) -> None:
        """For work that memory does not hold. No two tasks may write to one chunk."""

    @abstractmethod
    def array(self, name: str) -> Any:
        """It takes a slice for each axis."""

    def has_progress(self) -> bool:
        """Whether an earlier try left something to go on from."""
        return False

    def iterate(self, folder: str) -> Iterate | None:
        """The newest in that folder of checkpoints."""
        return None

    @abstractmethod
    def part_result(self, number: int) -> EarlierResult | None:
        """Of one channel, frame or right-hand side, once it has one."""

    @abstractmethod
    def new_result(self, case: Case) -> str:
        """Lay out a result whose image is still to be written, and return its location."""

    def result_named(self, name: str) -> str:
        """The location of one of this job's results, from its name."""
        return name

    def keep_comparison(self, location: str, part: int, comparison: Comparison) -> None:  # noqa: B027
        """In a result that is not yet whole."""

    def part_comparison(self, number: int) -> Comparison | None:
        return None

    def flush(self, location: str) -> None:  # noqa: B027
        """Make what has been written of a result outlast a power cut."""

    @abstractmethod
    def image(self, location: str, uncropped: bool = False) -> Any:
        """An array to write to."""

    @abstractmethod
    def new_beside(self, location: str, name: str, grid: Grid) -> Any:
        """A further array to write to, which the result keeps beside its image."""

    @abstractmethod
    def remove_beside(self, location: str, name: str) -> None: ...

    @abstractmethod
    def commit(
        self, location: str, case: Case, tables: Tables, record: dict[str, Any], choices: dict[str, Any]
    ) -> Finished:
        """Mark the result as whole. `choices` are the values that were used, by their paths in a job description."""


class Host:
    """As written, nothing is watched, cancelled, shared or checkpointed."""

    communicator = Communicator()
    shared = False  # whether other jobs of a campaign keep the other workers busy

    def __init__(self, options: Options, source: Source, workspace: Workspace, nodes: Sequence[Node] = ()) -> None:
        self.options, self.source, self.workspace, self.nodes = options, source, workspace, nodes
        self.decided: Case | None = None  # the case under the job's setup, once that is known

    @cached_property
    def case(self) -> Case:
        """As it is read, before anything has been estimated."""
        case = read_case(self.options, self.source)
        first = self.options.part and case.parts and case.parts.are_alike and self.workspace.part_result(0)
        return following(case, first.recipe) if first else case

    @property
    def threads(self) -> int:
        return thread_count()

    def cancelled(self) -> bool:
        return False

    def report(self, stage: str) -> None:
        """For whoever watches."""

    def expect(self, seconds: Callable[[], float]) -> None:
        """Offered the time that the job still needs, which takes a moment to work out."""

    def show(self, iteration: int, case: Case, x: Callable[[], np.ndarray]) -> None:
        """Offered the iterate of each pass over tiles, which `x()` reads whole."""

    def reuse(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, or what it gave for another job with the same data and operator."""
        return make()

    def solving(self, plan: Plan) -> AbstractContextManager[None]:
        """Holds the memory and threads of one solve."""
        return nullcontext()

    def monitor(self, inputs: Inputs, case: Case, checkpoints: str | None, total: int | None) -> Monitor:
        """`checkpoints` names a folder of the workspace. Progress is reported if `total` iterations are given."""
        return Monitor()


class Heeding(Monitor):
    """For a solve that has nothing to keep when it is cancelled."""

    def __init__(self, host: Host) -> None:
        self.host = host

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        if self.host.cancelled():
            raise Cancelled
        return False


class Executor(ABC):
    """Runs tasks, each as `function(host, *arguments)`."""

    workspace: Workspace
    nodes: Sequence[Node]

    def cancelled(self) -> bool:
        return False

    @abstractmethod
    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        """Yield the number and the value of each call as it ends."""

    def all(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        values = dict(self.each(name, function, calls))
        return [values[number] for number in range(len(calls))]

    def one(self, name: str, function: Callable[..., T], *arguments: Any) -> T:
        return self.all(name, function, [arguments])[0]

    def map(self, function: Callable[..., T | None], setup: Any, regions: Sequence[Region]) -> dict[Region, T]:
        """The values of `function(host, setup, region)` that are not None."""
        values, total = {}, len(setup.regions)
        done, calls = total - len(regions), [(setup, region) for region in regions]
        tell = self.report if setup.plan.name == "slabs" else lambda *_: None  # a lone region reports its iterations
        tell("slabs", done, total)
        for number, value in self.each("slab", function, calls):
            tell("slabs", done := done + 1, total)
            if value is not None:
                values[regions[number]] = value
        return values

    def run_parts(self, count: int) -> None:
        """Run each channel, frame or right-hand side as a job of its own. Only a whole job's executor can."""
        raise NotImplementedError

    def report(self, stage: str, done: int = 0, total: int = 0) -> None:  # noqa: B027
        """Progress, for whoever watches."""

    def expect(self, seconds: float) -> None:  # noqa: B027
        """The time that the job still needs."""


class Inline(Executor):
    """One task after the other, on a host that is there already."""

    def __init__(self, host: Host) -> None:
        self.host, self.workspace, self.nodes = host, host.workspace, host.nodes

    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        return enumerate(function(self.host, *arguments) for arguments in calls)

    def report(self, stage: str, done: int = 0, total: int = 0) -> None:
        self.host.report(stage)
