"""A communicator of Dask workers, whose ranks send straight to each other through Dask's comm API."""

import asyncio
import pickle
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from distributed.comm.core import connect
from distributed.protocol.serialize import to_serialize

from ...solvers.algebra.communicator import Communicator
from ..errors import Unreachable, WorkerLost
from .mailbox import PORT_VARIABLE
from .worker_state import TaskContext

_FRAMED_BYTES = 1 << 16  # a larger array goes as a frame of its own
_COPIED_BYTES = 1 << 22  # a larger frame is sent from where it lies, and needs a receipt
_POLL = 0.1  # seconds


class DaskCommunicator(Communicator):
    """Messages go one way, on a connection for each pair, so a round costs one latency. Close it after use."""

    def __init__(self, task: TaskContext, mailboxes: list[str], rank: int) -> None:
        self.task, self.mailboxes, self.rank, self.size = task, mailboxes, rank, len(mailboxes)
        self.rounds = self.bytes_sent = 0
        self._comms: dict[int, Any] = {}
        self._mailbox = task.state.mailbox
        if (inbox := self._mailbox.inboxes.get(task.run)) is None:
            raise WorkerLost("A worker of the job was restarted.")
        self._inbox = inbox

    async def _comm(self, rank: int) -> Any:
        if rank not in self._comms:
            security = self.task.worker.security.get_connection_args("worker")
            self._comms[rank] = await connect(self.mailboxes[rank], **security)
            await self._comms[rank].write((self.task.run, self.rank))
        return self._comms[rank]

    async def _send(self, messages: dict[int, list[Any]]) -> None:
        for rank, message in messages.items():
            await (await self._comm(rank)).write(message)
        # `write` only queues the caller's own arrays, which must have arrived before it goes on and changes them.
        for rank, (needs_receipt, *_) in messages.items():
            if needs_receipt:
                await self._comms[rank].read()

    def _message(self, value: Any) -> list[Any]:
        """Whether it needs a receipt, the round, a pickle, and the large arrays in that."""
        large: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, 5, buffer_callback=lambda b: b.raw().nbytes < _FRAMED_BYTES or large.append(b))
        size = len(head) + sum(buffer.raw().nbytes for buffer in large)
        self.bytes_sent += size
        is_lent = size > _COPIED_BYTES
        frames = (buffer.raw() if is_lent else memoryview(bytearray(buffer.raw())) for buffer in large)
        return [is_lent, self.rounds, head, *map(to_serialize, frames)]

    def _trade(self, outgoing: dict[int, Any], sources: list[int]) -> dict[int, Any]:
        messages = {rank: self._message(value) for rank, value in outgoing.items()}
        sending = asyncio.run_coroutine_threadsafe(self._send(messages), self._mailbox.loop)
        received, go_on = {}, self.task.waiting()
        for source in sources:
            while source not in received:
                try:
                    round, head, *buffers = self._inbox.setdefault(source, SimpleQueue()).get(timeout=_POLL)
                except Empty:
                    _require_sent(sending)
                    go_on()
                    continue
                if round != self.rounds:
                    raise WorkerLost("A message between the workers of the job was lost.")
                received[source] = pickle.loads(head, buffers=buffers)
        while not wait([sending], _POLL).done:
            go_on()
        _require_sent(sending)
        return received

    def exchange(self, outgoing: dict[int, Any], sources: list[int]) -> list[Any]:
        self.rounds += 1
        others = {rank: value for rank, value in outgoing.items() if rank != self.rank}
        received = self._trade(others, [source for source in sources if source != self.rank])
        return [outgoing[source] if source == self.rank else received[source] for source in sources]

    @contextmanager
    def in_turn(self, room: AbstractContextManager[None]) -> Iterator[None]:
        """Each rank enters its `room` after the one before it, and none goes on until all have.

        Every job takes the workers in the same order, so two can never each hold what the other waits for.
        """
        self._trade({}, [self.rank - 1] if self.rank else [])
        with room:
            last = self.size - 1
            self._trade(dict.fromkeys(range(last) if self.rank == last else [self.rank + 1]), [])
            self._trade({}, [] if self.rank == last else [last])
            yield

    def traffic(self) -> dict[str, int]:
        return {"rounds": self.rounds, "bytes": int(self.sum(self.bytes_sent))}

    def close(self) -> None:
        self._mailbox.inboxes.pop(self.task.run, None)

        async def hang_up() -> None:
            for comm in list(self._comms.values()):
                await comm.close()

        asyncio.run_coroutine_threadsafe(hang_up(), self._mailbox.loop)


def _require_sent(sending: Future[None]) -> None:
    if sending.done() and (error := sending.exception()):
        raise Unreachable(
            f"A worker of the job cannot be reached ({error}). Behind a firewall, give each an open {PORT_VARIABLE}."
        )
