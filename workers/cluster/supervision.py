"""Submitting one try's tasks and waiting for them, while passing on progress and cancelling."""

import queue
import secrets
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import dask
from distributed import KilledWorker

from ...solvers.common.errors import Cancelled
from ..errors import Abandoned, Disrupted, Unreachable, WorkerLost
from . import connection, plugins, worker_state
from .connection import Cluster
from .worker_state import Signal

_POLL = 0.1  # seconds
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

    def __init__(self, cluster: Cluster, watcher: Watcher, job: str, priority: int, *, small: bool = False) -> None:
        super().__init__()
        self.cluster, self.watcher, self.job, self.priority = cluster, watcher, job, priority
        self._mark = (worker_state.SMALL,) if small else ()
        self.client, self.run = cluster.client, f"{job}-{secrets.token_hex(4)}"
        self.cancelling = 0.0  # since when
        self.started = False  # until then, a cancel has no iterate to wait for
        self.is_queued = False  # behind other jobs, so it is not what kills a worker
        self._has_mailboxes = False  # that no rank is going to close
        self._end = 0.0  # when the job is expected to be done
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._pending: dict[Any, int] = {}
        self._stalls: dict[str, tuple[float, float]] = {}  # for how long each rank has waited, and when it said so
        self.enter_context(cluster.listening(self.run, self._events.put))
        self.callback(self._abandon)

    def _abandon(self) -> None:
        if (self._pending or self._has_mailboxes) and self.client.status == "running":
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
            with dask.annotate(span=plugins.SPAN):  # pyright: ignore[reportPrivateImportUsage]
                for number, arguments in enumerate(calls):
                    future = self.client.submit(
                        function,
                        self.run,
                        *arguments,
                        key=(f"{name}-{self.job}", self.run[-8:], number, *self._mark),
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
        return dict(self.each(name, function, [arguments]))[0]

    def ranks(self, name: str, function: Callable[..., Any], addresses: list[str], *arguments: Any) -> Any:
        """Call `function(run, mailboxes, rank, *arguments)` on each of these workers. Returns the first's value."""
        self._has_mailboxes = True
        answers = self.cluster.ask(addresses, worker_state.open_mailbox, self.run)
        mailboxes = [answers.get(address) for address in addresses]
        for failure in (mailbox for mailbox in mailboxes if not isinstance(mailbox, str)):
            raise WorkerLost(f"A worker was lost, or cannot listen for the others ({failure}).")
        self.is_queued = True
        calls = [(mailboxes, rank, *arguments) for rank in range(len(addresses))]
        values = dict(self.each(name, function, calls, addresses))
        self._has_mailboxes = False
        return values[0]

    def _gather(self, addresses: Sequence[str]) -> Iterator[tuple[int, Any]]:
        called = time.monotonic()
        while self._pending:
            try:
                event = self._events.get(timeout=_POLL)
            except queue.Empty:
                event = None
            if isinstance(event, dict):
                self._hear(event)
            elif event in self._pending:
                value = self._value(event)
                yield self._pending.pop(event), value
            self._pass_on_signal()
            if time.monotonic() - called > _ROLL_CALL:
                called = time.monotonic()
                self._call_roll(addresses)

    def expect(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def report(self, progress: Progress) -> None:
        """With the time that the whole job still needs, which is no less than what this stage says of itself."""
        left = max(self._end - time.monotonic(), progress.seconds_left or 0)
        self.watcher.report(replace(progress, seconds_left=left or None))

    def _hear(self, news: dict[str, Any]) -> None:
        stage = news["stage"]
        if stage == "stalled":
            self._stalls[news["rank"]] = news["seconds"], time.monotonic()
        elif stage == "admitted":
            self.is_queued = False
        elif stage == "expected":
            self.expect(news["left"])
        elif stage != "queued":
            self.started, self.is_queued = True, False
            if "left" in news:
                self.expect(news["left"])
            self.report(Progress(stage, news["done"], news["total"], list(news["rows"])))
        elif self.is_queued or len(self._pending) == 1:  # or else other tasks of the job are at work
            self.is_queued = True
            self.watcher.report(Progress("waiting for room on a worker"))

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
        if signal == "cancel" and self._pending and (self.is_queued or not self.started):
            raise Cancelled
        if signal == "cancel" and self._pending and not self.cancelling:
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
            raise Unreachable("The workers of the job cannot reach each other.")
        if self.cancelling:  # a worker that has just joined has not heard
            self.cluster.signal(self.run, "cancel")
