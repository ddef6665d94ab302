"""The stages' tasks on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ...solvers.stages.host import Executor
from ...solvers.stages.plan import Node, Region
from ..cluster.supervision import Progress, Supervisor
from .host import hosted, ranked
from .submission import Submission

T = TypeVar("T")


class DaskExecutor(Executor):
    def __init__(
        self,
        supervisor: Supervisor,
        submission: Submission,
        nodes: Sequence[Node] = (),
        parts: Callable[[int], None] | None = None,
    ) -> None:
        self.supervisor, self.workspace, self.nodes, self._parts = supervisor, submission, nodes, parts
        self._stages: dict[str, tuple[float, int]] = {}  # when each began, and how much of it was done then

    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, T]]:
        return self.supervisor.each(name, hosted, [(self.workspace, function, *arguments) for arguments in calls])

    def map(self, function: Callable[..., T | None], setup: Any, regions: Sequence[Region]) -> dict[Region, T]:
        if not any(region.ranks for region in regions):
            return super().map(function, setup, regions)
        return {
            region: self.supervisor.ranks(
                "block",
                ranked,
                [node.address for node in self.nodes[: region.ranks]],
                self.workspace,
                function,
                setup,
                region,
            )
            for region in regions
        }

    def run_parts(self, count: int) -> None:
        assert self._parts
        self._parts(count)

    def cancelled(self) -> bool:
        return bool(self.supervisor.cancelling)

    def expect(self, seconds: float) -> None:
        self.supervisor.expect(seconds)

    def report(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Tasks that began together end together, so the pace is taken only after each round of them."""
        began, before = self._stages.setdefault(stage, (time.monotonic(), done))
        left, at_once = None, max(sum(node.threads for node in self.nodes), 1)
        if done - before >= at_once and (done - before) % at_once == 0:
            left = (total - done) * (time.monotonic() - began) / (done - before)
            if stage == "slabs":  # which is the last
                self.expect(left)
        self.supervisor.report(Progress(stage, done, total, seconds_left=left))
