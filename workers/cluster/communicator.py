"""A communicator of Dask workers, whose ranks send straight to each other over Dask's own connections."""

import asyncio
import pickle
from concurrent.futures import Future, wait
from typing import Any

from distributed.comm.core import connect
from distributed.protocol.serialize import to_serialize

from ...solvers.algebra.communicator import Communicator
from ..errors import WorkerLost
from .worker_state import TaskContext

_COPIED_BYTES = 1 << 16  # a larger array is sent from where it lies


class DaskCommunicator(Communicator):
    """Messages go one way, on a connection for each pair, so a round costs one latency. Close it after use."""

    def __init__(self, task: TaskContext, addresses: list[str], rank: int) -> None:
        self.task, self.addresses, self.rank, self.size = task, addresses, rank, len(addresses)
        self.rounds = self.bytes_sent = 0
        self._comms: dict[int, Any] = {}

    async def _write(self, rank: int, message: list[Any]) -> None:
        if rank not in self._comms:
            self._comms[rank] = await connect(self.addresses[rank], **self.task.worker.connection_args)
            opening = {"op": "flexrecon_messages", "run": self.task.run, "sender": self.rank, "reply": False}
            await self._comms[rank].write(opening)
        await self._comms[rank].write(message)
        # `write` only queues the caller's own arrays, which must have left before it goes on and changes them.
        if len(message) > 2 and (stream := getattr(self._comms[rank], "stream", None)):
            await stream.write(b"")

    async def _send(self, messages: dict[int, list[Any]]) -> None:
        await asyncio.gather(*(self._write(rank, message) for rank, message in messages.items()))

    def _message(self, value: Any) -> list[Any]:
        """The round, a pickle, and the large arrays in it."""
        large: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, 5, buffer_callback=lambda b: b.raw().nbytes < _COPIED_BYTES or large.append(b))
        self.bytes_sent += len(head) + sum(buffer.raw().nbytes for buffer in large)
        return [self.rounds, head, *(to_serialize(buffer.raw()) for buffer in large)]

    def _await(self, sending: Future[None]) -> None:
        go_on = self.task.waiting()
        while not wait([sending], timeout=0.2).done:
            go_on()
        if error := sending.exception():
            raise WorkerLost(f"A worker of the job cannot be reached ({error}).")

    def exchange(self, outgoing: dict[int, Any], sources: list[int]) -> list[Any]:
        self.rounds += 1
        messages = {rank: self._message(value) for rank, value in outgoing.items() if rank != self.rank}
        self._await(asyncio.run_coroutine_threadsafe(self._send(messages), self.task.loop))
        others = [source for source in sources if source != self.rank]
        messages = dict(zip(others, self.task.receive(self.rounds, others), strict=True))
        return [
            pickle.loads(messages[source][0], buffers=messages[source][1:]) if source in messages else outgoing[source]
            for source in sources
        ]

    def traffic(self) -> dict[str, int]:
        return {"rounds": self.rounds, "bytes": int(self.sum(self.bytes_sent))}

    def close(self) -> None:
        for comm in list(self._comms.values()):
            self.task.worker.loop.add_callback(comm.close)
