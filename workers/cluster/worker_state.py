"""The worker's side: what it holds for all its tasks, and what one task knows of it."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Literal
from weakref import WeakKeyDictionary

from distributed import Reschedule, get_worker, secede

from ...solvers.common.errors import Cancelled
from ...solvers.common.serialising import plain
from ..clock import Stopwatch
from ..errors import Abandoned
from . import plugins
from .capacity import Capacity, Demand
from .mailbox import Mailbox

TOPIC = "flexrecon"
SMALL = "small"  # ends the key of each task of a small job
Signal = Literal["cancel", "abandon"]
_REMEMBERED_SIGNALS = 1000
COMPLAINT = 4.0  # seconds between the messages in which a waiting rank tells the driver so


class WorkerState:
    """One for each worker. A `run` names one try at one job."""

    _all: ClassVar[WeakKeyDictionary[Any, "WorkerState"]] = WeakKeyDictionary()
    _creation = threading.Lock()

    def __init__(self, threads: int) -> None:
        self.signals: OrderedDict[str, Signal] = OrderedDict()
        self.capacity, self.mailbox = Capacity(threads), Mailbox()

    @classmethod
    def of(cls, worker: Any) -> "WorkerState":
        with cls._creation:
            if worker not in cls._all:
                cls._all[worker] = cls(worker.state.nthreads)
            return cls._all[worker]


def receive_signal(run: str, signal: Signal, dask_worker: Any) -> None:
    state = WorkerState.of(dask_worker)
    state.signals[run] = signal
    if len(state.signals) > _REMEMBERED_SIGNALS:
        state.signals.popitem(last=False)
    if signal == "abandon":
        state.mailbox.inboxes.pop(run, None)


async def open_mailbox(run: str, dask_worker: Any) -> str:
    return await WorkerState.of(dask_worker).mailbox.open(run, dask_worker)


def _is_small(key: Any) -> bool:
    return isinstance(key, tuple) and key[-1] == SMALL


class TaskContext:
    """What one running task knows of its worker."""

    def __init__(self, run: str) -> None:
        self.worker: Any = get_worker()
        self.run, self.state, self.key = run, WorkerState.of(self.worker), self.worker.get_current_task()
        self._tasks = self.worker.plugins.get(plugins.TASK_STATES)
        self._slot_holder: threading.Thread | None = threading.current_thread()
        self.was_queued = False  # for its latest solve

    def leave_slot(self) -> None:
        """Let Dask start another task beside this one."""
        if self._slot_holder is threading.current_thread():
            self._slot_holder = None
            secede()

    def _holds_up_a_small_job(self) -> bool:
        if not self._tasks or not self._slot_holder or _is_small(self.key):
            return False
        return any(state == "ready" and _is_small(key) for key, state in list(self._tasks.states.items()))

    def _signal(self) -> Signal | None:
        """Raises Abandoned if the driver has given up this try, or has died: Dask never interrupts a running task."""
        signal, tasks = self.state.signals.get(self.run), self._tasks
        if signal == "abandon" or (tasks and (tasks.closing or tasks.states.get(self.key) == "released")):
            raise Abandoned
        return signal

    def cancelled(self) -> bool:
        """Asked at least once in each iteration, so this is also where a long task makes way for a small job."""
        if self._holds_up_a_small_job():
            self.leave_slot()
        return self._signal() == "cancel"

    def tell(self, **news: Any) -> None:
        self.worker.log_event(TOPIC, plain({"run": self.run, **news}))

    @property
    def threads(self) -> int:
        """This solve's share of the worker's threads, which changes as others come and go."""
        return self.state.capacity.threads_each

    def solving(self, memory: int, budget: int) -> AbstractContextManager[None]:
        """Holds a core and `memory` bytes, once the other solves on this worker leave them."""
        self.was_queued = False

        def meanwhile() -> None:
            if self._signal() == "cancel":
                raise Cancelled
            if self._holds_up_a_small_job():
                raise Reschedule
            if not self.was_queued:
                self.was_queued = True
                self.tell(stage="queued")

        return self.state.capacity.holding(Demand(memory, budget, _is_small(self.key)), meanwhile)

    def waiting(self) -> Callable[[], None]:
        """To be called again and again while this rank waits for others. If all of them wait, a link is broken."""
        watch, told = Stopwatch(), 0.0

        def go_on() -> None:
            nonlocal told
            self._signal()
            if (waited := watch.seconds()) > told + COMPLAINT:
                told = waited
                self.tell(stage="stalled", rank=self.worker.address, seconds=waited)

        return go_on
