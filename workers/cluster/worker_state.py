"""The worker's side: signals from the driver, messages between ranks, and the sharing of threads and memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from distributed import get_worker

from ...solvers.errors import Cancelled
from ..clock import Stopwatch
from ..errors import Abandoned

TOPIC = "flexrecon"
Signal = Literal["cancel", "abandon"]
_REMEMBERED_SIGNALS = 10_000
_POLL = 0.1  # seconds
COMPLAINT = 4.0  # seconds between the messages in which a waiting rank tells the driver so
_creation = threading.Lock()


class WorkerState:
    """One for each worker. A `run` names one try at one job."""

    def __init__(self, worker: Any) -> None:
        self.worker = worker
        self.signals: OrderedDict[str, Signal] = OrderedDict()
        self.messages: dict[tuple[str, int, int], Any] = {}  # by run, round and sender
        self.changed = threading.Condition()
        self.solves = self.reserved = 0
        worker.handlers["flexrecon_messages"] = self._receive

    @staticmethod
    def of(worker: Any) -> "WorkerState":
        with _creation:
            if "flexrecon" not in worker.extensions:
                worker.extensions["flexrecon"] = WorkerState(worker)
        return worker.extensions["flexrecon"]

    async def _receive(self, comm: Any, run: str, sender: int) -> None:
        """Take in one rank's messages until it closes the connection."""
        with suppress(OSError):
            while True:
                round, *message = await comm.read()
                with self.changed:
                    if self.signals.get(run) != "abandon":
                        self.messages[run, round, sender] = message
                        self.changed.notify_all()

    def take_signal(self, run: str, signal: Signal) -> None:
        with self.changed:
            self.signals[run] = signal
            if len(self.signals) > _REMEMBERED_SIGNALS:
                self.signals.popitem(last=False)
            if signal == "abandon":
                self.messages = {key: value for key, value in self.messages.items() if key[0] != run}
            self.changed.notify_all()


def receive_signal(run: str, signal: Signal, dask_worker: Any) -> None:
    WorkerState.of(dask_worker).take_signal(run, signal)


def open_mailbox(dask_worker: Any) -> str:
    """Get ready for messages. The id differs from that of any later worker at the same address."""
    return WorkerState.of(dask_worker).worker.id


class TaskContext:
    """What one running task knows of its worker."""

    def __init__(self, run: str) -> None:
        self.worker: Any = get_worker()
        self.run, self.loop = run, self.worker.loop.asyncio_loop
        self.state, self.key = WorkerState.of(self.worker), self.worker.get_current_task()

    def cancelled(self) -> bool:
        """Raises Abandoned if the driver has given up this try, or has died: Dask never interrupts a running task."""
        signal = self.state.signals.get(self.run)
        task = self.worker.state.tasks.get(self.key)
        if (
            signal == "abandon"
            or task is None
            or task.state == "cancelled"
            or self.worker.status.name.startswith("clos")
        ):
            raise Abandoned
        return signal == "cancel"

    def tell(self, **news: Any) -> None:
        self.worker.log_event(TOPIC, {"run": self.run, **news})

    @property
    def threads(self) -> int:
        """This solve's share of the worker's threads, which changes as others come and go."""
        return max(1, self.worker.state.nthreads // max(self.state.solves, 1))

    @contextmanager
    def solving(self, needed: int, budget: int | None) -> Iterator[None]:
        """Wait until the solves on this worker leave `needed` bytes of `budget`. Ranks cannot wait, and give None."""
        state = self.state
        with state.changed:
            while budget is not None and state.solves and state.reserved + needed > budget:
                if self.cancelled():
                    raise Cancelled
                state.changed.wait(_POLL)
            state.solves, state.reserved = state.solves + 1, state.reserved + needed
        try:
            yield
        finally:
            with state.changed:
                state.solves, state.reserved = state.solves - 1, state.reserved - needed
                state.changed.notify_all()

    def waiting(self) -> Callable[[], None]:
        """To be called again and again while this rank waits for others. If all of them wait, a link is broken."""
        watch, told = Stopwatch(), 0.0

        def go_on() -> None:
            nonlocal told
            self.cancelled()
            if (waited := watch.seconds()) > told + COMPLAINT:
                told = waited
                self.tell(stage="stalled", rank=self.worker.address, seconds=waited)

        return go_on

    def receive(self, round: int, senders: list[int]) -> list[Any]:
        state, keys, go_on = self.state, [(self.run, round, sender) for sender in senders], self.waiting()
        with state.changed:
            while not state.changed.wait_for(lambda: all(key in state.messages for key in keys), _POLL):
                go_on()
            return [state.messages.pop(key) for key in keys]
