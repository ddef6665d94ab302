"""Submitting one try's tasks and waiting for them, while passing on progress and cancelling."""

import queue
import secrets
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker, span

from ...solvers.errors import Cancelled
from ..errors import Abandoned, Disrupted, WorkerLost
from . import connection, worker_state
from .connection import Cluster
from .worker_state import Signal

_POLL = 0.1  # seconds
_STRAGGLER = 5.0  # seconds
DOUBTFUL_SILENCE = 12.0  # seconds without a heartbeat, after which a worker gets no task and holds up no cancel
_STALL = 120.0  # seconds for which every rank may be waiting for another
_ROLL_CALL = 1.0  # seconds between looks at the list of workers


@dataclass(frozen=True)
class Progress:
    stage: str
    done: int = 0
    total: int = 0  # iterations expected, or slabs
    rows: list[dict[str, Any]] = field(default_factory=list)  # of the history, ending at iteration `done`
    seconds_left: float | None = None


class Watcher:
    """Follows a job. Both methods are called on the thread that runs it."""

    def report(self, progress: Progress) -> None:
        pass

    def signal(self) -> Signal | None:
        return None


class Supervisor(ExitStack):
    """Tasks are called as `function(run, *arguments)`. Those still running on exit are told to stop."""

    def __init__(self, cluster: Cluster, watcher: Watcher, job: str, label: str, priority: int) -> None:
        super().__init__()
        self.cluster, self.watcher, self.job, self.label, self.priority = cluster, watcher, job, label, priority
        self.client, self.run = cluster.client, f"{job}-{secrets.token_hex(4)}"
        self.cancelling = 0.0  # since when
        self.started = False  # until then, a cancel has no iterate to wait for
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._pending: dict[Any, int] = {}
        self._stalls: dict[str, tuple[float, float]] = {}  # for how long each rank has waited, and when it said so
        self.enter_context(cluster.listening(self.run, self._events.put))
        self.callback(self._abandon)

    def _abandon(self) -> None:
        if self._pending and self.client.status == "running":
            self.cluster.signal(self.run, "abandon")
        for future in self._pending:
            future.release()

    def each(
        self, name: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], addresses: Sequence[str] = ()
    ) -> Iterator[tuple[int, Any]]:
        """Yield the number and the value of each call as it ends. With `addresses`, call i must run on its worker i."""
        silent = self.cluster.silent(DOUBTFUL_SILENCE)
        others = [node.address for node in self.cluster.known_nodes if node.address not in silent] if silent else []
        try:
            with span("flexrecon", self.label):
                for number, arguments in enumerate(calls):
                    future = self.client.submit(
                        function,
                        self.run,
                        *arguments,
                        key=(f"{name}-{self.job}", self.run[-8:], number),
                        workers=[addresses[number]] if addresses else others or None,
                        # Another job's one task goes before the rest of this job's many.
                        priority=self.priority - (len(calls) > 1 and not addresses),
                    )
                    self._pending[future] = number
                    future.add_done_callback(self._events.put)
        except Exception as error:
            if self.client.status == "running":
                raise
            raise Disrupted("The Dask scheduler was lost.") from error
        yield from self._gather(addresses)

    def one(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.all(name, function, [arguments])[0]

    def all(
        self, name: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], addresses: Sequence[str] = ()
    ) -> list[Any]:
        return [value for _, value in sorted(self.each(name, function, calls, addresses), key=lambda pair: pair[0])]

    def _gather(self, addresses: Sequence[str]) -> Iterator[tuple[int, Any]]:
        called, joined = time.monotonic(), 0
        while self._pending:
            try:
                event = self._events.get(timeout=_POLL)
            except queue.Empty:
                event = None
            if isinstance(event, dict) and event["stage"] == "joining":
                joined += 1
            elif isinstance(event, dict) and event["stage"] == "stalled":
                self._stalls[event["rank"]] = event["seconds"], time.monotonic()
            elif isinstance(event, dict):
                self.started = True
                self.watcher.report(
                    Progress(event["stage"], event["done"], event["total"], list(event["rows"]), event.get("left"))
                )
            elif event in self._pending:
                value = self._value(event)
                yield self._pending.pop(event), value
            self._pass_on_signal()
            if self.cancelling and joined < len(addresses) and time.monotonic() - self.cancelling > _STRAGGLER:
                raise Cancelled  # a rank is still queued behind another job
            if time.monotonic() - called > _ROLL_CALL:
                called = time.monotonic()
                self._call_roll(addresses)

    def _value(self, future: Any) -> Any:
        try:
            return future.result(timeout=60)
        except KilledWorker as error:
            raise WorkerLost("The workers that ran the job died.") from error
        except Abandoned as error:
            raise Disrupted("A worker shut down.") from error
        except (Exception, CancelledError) as error:
            if future.status == "error":
                raise
            raise Disrupted("The connection to Dask broke.") from error

    def _pass_on_signal(self) -> None:
        signal = self.watcher.signal()
        if signal == "abandon":
            raise Abandoned
        if signal == "cancel" and not self.cancelling and self._pending:
            if not self.started:
                raise Cancelled
            self.cancelling = time.monotonic()
            self.cluster.signal(self.run, "cancel")

    def _call_roll(self, addresses: Sequence[str]) -> None:
        if self.client.status != "running":
            raise Disrupted("The Dask scheduler was lost.")
        present = {node.address for node in self.cluster.nodes()}
        if not present or not present.issuperset(addresses):
            raise WorkerLost("A worker was lost.")
        if silent := self.cluster.silent(DOUBTFUL_SILENCE if self.cancelling else connection.LOST_SILENCE):
            tasks = self.cluster.running_tasks()
            if any(self.run[-8:] in str(key) for address in silent for key in tasks.get(address, ())):
                raise WorkerLost("A worker stopped answering.")
        waits = [
            seconds for seconds, told in self._stalls.values() if time.monotonic() - told < 2 * worker_state.COMPLAINT
        ]
        if (
            addresses
            and len(waits) == len(addresses)
            and min(waits) > (DOUBTFUL_SILENCE if self.cancelling else _STALL)
        ):
            raise WorkerLost("The workers of the job cannot reach each other.")
        if self.cancelling:  # a worker that has just joined has not heard
            self.cluster.signal(self.run, "cancel")
