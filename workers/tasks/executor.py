"""The pipeline's tasks on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ...solvers.stages.host import Executor
from ..cluster.supervision import Progress, Supervisor
from .host import hosted
from .submission import Submission

T = TypeVar("T")


class DaskExecutor(Executor):
    def __init__(self, supervisor: Supervisor, submission: Submission) -> None:
        self.supervisor, self.workspace = supervisor, submission
        self._stages: dict[str, tuple[float, int]] = {}  # when each began, and how much of it was done then

    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        return self.supervisor.each(name, hosted, [(self.workspace, function, *arguments) for arguments in calls])

    def cancelled(self) -> bool:
        return bool(self.supervisor.cancelling)

    def report(self, stage: str, done: int = 0, total: int = 0) -> None:
        began, before = self._stages.setdefault(stage, (time.monotonic(), done))
        left = (total - done) * (time.monotonic() - began) / (done - before) if done > before else None
        self.supervisor.watcher.report(Progress(stage, done, total, seconds_left=left))
