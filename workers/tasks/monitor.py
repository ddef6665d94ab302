"""Progress, cancelling and checkpoints for a solve inside a Dask task."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...solvers.methods import driver
from ...solvers.native.threads import set_threads
from ...solvers.options.job import Options
from ...solvers.problem.problem import Inputs
from ...solvers.problem.result import Row
from ...storage import checkpoints
from ..cluster.worker_state import TaskContext
from .previewer import Previewer

_REPORT_SECONDS = 0.2
_PACE_ITERATIONS = 3  # the latest, which set the pace: one cycle of cir-fgks, whose later penalty may be dearer
_CHECKPOINT_SECONDS = 10.0
_CHECKPOINT_WORTH = 20  # seconds of solving for each second that a checkpoint takes


class TaskMonitor(driver.Monitor):
    """Checkpoints go to `folder`, if there is one. Progress is reported if `total` iterations are given."""

    def __init__(
        self, task: TaskContext, inputs: Inputs, options: Options, folder: str | None, total: int | None
    ) -> None:
        self.task, self.options, self.folder = task, options, folder
        self.blocks, self.communicator = (inputs.image_block, inputs.data_block), inputs.image_block.communicator
        self.total = total if self.communicator.rank == 0 else None
        self.interval = _CHECKPOINT_SECONDS if options.checkpoint_seconds is None else options.checkpoint_seconds
        self.saved, self.reported, self.due = time.monotonic(), 0.0, False
        self.unreported: list[dict[str, Any]] = []
        self.seconds: list[float] = []  # at which the latest iterations ended
        self.before: list[dict[str, Any]] = []
        self.previewer: Previewer | None = None
        self._share_threads()

    def _share_threads(self) -> None:
        set_threads(self.options.threads or self.task.threads)

    def continues(self, history: dict[str, np.ndarray]) -> None:
        """Report progress as the result's history will have it: after that of the job which is continued."""
        columns = zip(*(column.tolist() for column in history.values()), strict=True)
        self.before = [dict(zip(history, values, strict=True)) for values in columns]

    def _named(self, row: Row) -> dict[str, Any]:
        if self.before:
            last = self.before[-1]
            row = row._replace(seconds=row.seconds + last["seconds"], products=row.products + last["products"])
        return {
            "lambda" if name == "lam" else name: value for name, value in row._asdict().items() if value is not None
        }

    def resume(self) -> driver.Checkpoint | None:
        checkpoint = checkpoints.load_latest(self.folder, *self.blocks) if self.folder else None
        self.unreported = [*self.before, *map(self._named, checkpoint.rows if checkpoint else ())]
        return checkpoint

    def see(self, x: np.ndarray, unit: float) -> None:
        if self.previewer:
            self.previewer.see(x, unit)

    def expect(self, iterations: int) -> None:
        self.total = self.total and iterations

    def interrupted(self) -> bool:
        return bool(self.communicator.max(self.task.cancelled()))

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        now = time.monotonic()
        self.seconds = [*(self.seconds or [row.seconds * (1 - 1 / iteration)])[-_PACE_ITERATIONS:], row.seconds]
        if self.total:
            self.unreported.append(self._named(row))
            if now - self.reported > _REPORT_SECONDS:
                done, total = (len(self.before) + count for count in (iteration, self.total))
                left = (total - done + 1) * (row.seconds - self.seconds[0]) / (len(self.seconds) - 1)  # and the writing
                self.task.tell(stage="solving", done=done, total=total, rows=self.unreported, left=left)
                self.unreported, self.reported = [], now
        self._share_threads()
        votes = [
            self.task.cancelled(),
            now - self.saved >= self.interval,
            bool(self.previewer and self.previewer.is_due),
        ]
        cancelled, due, shows = self.communicator.sum(votes)
        if self.previewer:
            self.previewer.is_wanted = bool(shows)
        self.due = bool((due or cancelled) and self.folder)
        return bool(cancelled)

    def wants_checkpoint(self) -> bool:
        return self.due

    def save(self, checkpoint: driver.Checkpoint) -> None:
        assert self.folder
        began = time.monotonic()
        checkpoints.save(self.folder, checkpoint, *self.blocks)
        self.saved = time.monotonic()
        if self.options.checkpoint_seconds is None:
            self.interval = max(_CHECKPOINT_SECONDS, _CHECKPOINT_WORTH * (self.saved - began))
