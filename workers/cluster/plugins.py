"""What a driver leaves on a Dask cluster.

Each is defined inside a function, so it travels whole: a scheduler or a worker without flexrecon can still load it.
"""

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin

TASK_STATES = "flexrecon-task-states-1"
# Dask keeps figures for each span for ever, on the scheduler and on every worker, so all jobs share one.
SPAN = {"name": ("flexrecon",), "ids": ("flexrecon",)}


def task_states() -> Any:
    """A plugin that knows the state of each task on its worker, and whether that worker is closing."""

    class TaskStates(WorkerPlugin):
        name, idempotent = TASK_STATES, True

        def setup(self, worker: Any) -> None:
            self.states, self.closing = {}, False

        def teardown(self, worker: Any) -> None:
            self.closing = True

        def transition(self, key: Any, start: str, finish: str, **others: Any) -> None:
            self.states[key] = finish
            if finish == "forgotten":
                del self.states[key]

    return TaskStates()


def span_trimmer() -> Callable[..., None]:
    """A function for the scheduler, which drops the 2 kB that the span keeps of each finished job.

    Dask has no public way to do this. If a later Dask breaks it, those bytes stay and nothing else changes.
    """
    id = SPAN["ids"][0]

    def trim(dask_scheduler: Any) -> None:
        if span := dask_scheduler.extensions["spans"].spans.get(id):
            span.groups -= {group for group in span.groups if group.done}
            span.metadata["collections"].clear()

    return trim
