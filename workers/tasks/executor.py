"""The pipeline's tasks on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ...solvers.pipeline.host import Executor
from ..cluster.supervision import Progress, Supervisor
from .host import hosted
from .submission import Submission

T = TypeVar("T")


class DaskExecutor(Executor):
    def __init__(self, supervisor: Supervisor, submission: Submission) -> None:
        self.supervisor, self.workspace = supervisor, submission

    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        return self.supervisor.each(name, hosted, [(self.workspace, function, *arguments) for arguments in calls])

    def report(self, stage: str, done: int = 0, total: int = 0) -> None:
        self.supervisor.watcher.report(Progress(stage, done, total))
