"""A step is many tasks that can run at once. Each leaves a record, so that a new try does only the others."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...common.errors import Cancelled
from ...common.serialising import to_json
from ...data.arrays import Shape
from ...data.boxes import Box
from ...native.blas import blas_threads
from ...native.heap import give_back
from ...native.threads import set_threads
from ...penalties.learned.noise import cells_of
from ..host import Executor, Host
from ..setup import Setup
from ..tiling import Tiling

T = TypeVar("T")
RECORDS, ARRAYS = "tiles", "arrays"  # the folders in the workspace


class Layout(NamedTuple):
    shape: Shape
    chunks: Shape
    dtype: str


@dataclass(frozen=True)
class Shared:
    """What all the tasks of a job are told."""

    setup: Setup
    tiling: Tiling
    dtype: str
    memory: Mapping[str, int]  # of one task of each step
    weight: float = 1.0  # of a typical ray. A greater one counts as this.
    filtered_columns: int = 0
    learned_passes: int = 0

    @property
    def volume(self) -> Layout:
        return Layout(self.tiling.volume.shape, self.tiling.volume_chunks, self.dtype)

    @property
    def noise(self) -> Layout:
        """Its sizes, for the learned prior."""
        return Layout(cells_of(self.tiling.volume).shape, cells_of(Box.of(self.volume.chunks)).shape, self.dtype)

    @property
    def data(self) -> Layout:
        return Layout(self.tiling.data.shape, self.tiling.data_chunks, self.dtype)

    @property
    def filtered(self) -> Layout:
        return self.data._replace(shape=(*self.data.shape[:2], self.filtered_columns))


class Task:
    """What one task works with."""

    def __init__(self, host: Host, shared: Shared) -> None:
        self.host, self.shared, self.tiling, self.case = host, shared, shared.tiling, shared.setup.case(host)
        self._made: dict[str, Any] = {}

    def once(self, name: str, make: Callable[[], T]) -> T:
        if name not in self._made:
            self._made[name] = make()
        return self._made[name]

    def array(self, name: str) -> Any:
        return self.once(location := f"{ARRAYS}/{name}", lambda: self.host.workspace.array(location))

    def read(self, name: str, box: Box) -> np.ndarray:
        """A copy that the task may change."""
        values = self.array(name)[box.index]
        return values if values.flags.owndata else values.copy()

    def write(self, name: str, box: Box, values: np.ndarray) -> None:
        self.array(name)[box.index] = values

    def go_on(self) -> None:
        """Between two pieces of work: heed a cancel, free memory, and take the present share of the threads."""
        give_back()
        if self.host.cancelled():
            raise Cancelled
        set_threads(self.case.options.threads or self.host.threads)


def _run(host: Host, shared: Shared, step: str, record: str | None, function: Callable[..., Any], *given: Any) -> Any:
    """None if it was cancelled."""
    with suppress(Cancelled), host.solving(replace(shared.setup.plan, memory=shared.memory[step])):
        task = Task(host, shared)
        task.go_on()
        blas_threads(1)  # whose idle threads would spin on the cores of the other tasks
        value = {"value": to_json(function(task, *given))}
        if record:
            host.workspace.save(record, value)
        return value
    return None


class Steps:
    """Of one pass."""

    def __init__(self, executor: Executor, shared: Shared, number: int) -> None:
        self.executor, self.workspace, self.shared, self.number = executor, executor.workspace, shared, number
        self.folder = f"{RECORDS}/pass-{number}"

    def lay_out(self, layouts: Mapping[str, Layout]) -> None:
        for name, layout in layouts.items():
            if self.workspace.load(record := f"{self.folder}/{name}") is None:
                self.workspace.new_array(f"{ARRAYS}/{name}", *layout)
                self.workspace.save(record, {})

    def discard(self, *names: str | None) -> None:
        for name in filter(None, names):
            self.workspace.remove(f"{ARRAYS}/{name}")

    def run(
        self, step: str, function: Callable[..., Any], parts: Sequence[Any], *given: Any, is_kept: bool = True
    ) -> list[Any]:
        """The JSON of `function(task, part, *given)` for each part. Raises Cancelled once the others have ended."""
        cut = self.shared.setup.plan.cut if step == "projecting" else 0  # which other workers may have changed
        records = [f"{self.folder}/{function.__name__}-{cut}-{at}" if is_kept else None for at in range(len(parts))]
        found = [self.workspace.load(record) if record else None for record in records]
        left = [at for at, value in enumerate(found) if not value]
        calls = [(self.shared, step, records[at], function, parts[at], *given) for at in left]
        stage, done = f"pass {self.number}: {step}" if self.number else step, len(parts) - len(left)
        self.executor.report(stage, done, len(parts))
        for number, value in self.executor.each(step, _run, calls):
            found[left[number]] = value
            self.executor.report(stage, done := done + 1, len(parts))
        if not all(found):
            raise Cancelled
        return [value["value"] for value in found if value]
