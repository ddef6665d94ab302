"""A team of Dask workers, whose members send straight to each other over Dask's own connections."""

import asyncio
import pickle
from concurrent.futures import Future, wait
from typing import Any

from distributed.comm.core import connect
from distributed.protocol.serialize import to_serialize

from ...solvers.algebra.team import Team
from ..errors import WorkerLost
from .station import Shift

_COPIED_BYTES = 1 << 16  # a larger array is sent from where it lies


class DaskTeam(Team):
    """Letters go one way, on a connection for each pair, so a round costs one latency. Close the team after use."""

    def __init__(self, shift: Shift, addresses: list[str], rank: int) -> None:
        self.shift, self.addresses, self.rank, self.size = shift, addresses, rank, len(addresses)
        self.rounds = self.bytes_sent = 0
        self._comms: dict[int, Any] = {}

    async def _write(self, member: int, letter: list[Any]) -> None:
        if member not in self._comms:
            self._comms[member] = await connect(self.addresses[member], **self.shift.worker.connection_args)
            opening = {"op": "flexrecon_mail", "run": self.shift.run, "sender": self.rank, "reply": False}
            await self._comms[member].write(opening)
        await self._comms[member].write(letter)
        # `write` only queues the caller's own arrays, which must have left before it goes on and changes them.
        if len(letter) > 2 and (stream := getattr(self._comms[member], "stream", None)):
            await stream.write(b"")

    async def _send(self, letters: dict[int, list[Any]]) -> None:
        await asyncio.gather(*(self._write(member, letter) for member, letter in letters.items()))

    def _letter(self, value: Any) -> list[Any]:
        """The round, a pickle, and the large arrays in it."""
        large: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, 5, buffer_callback=lambda b: b.raw().nbytes < _COPIED_BYTES or large.append(b))
        self.bytes_sent += len(head) + sum(buffer.raw().nbytes for buffer in large)
        return [self.rounds, head, *(to_serialize(buffer.raw()) for buffer in large)]

    def _await(self, sending: Future[None]) -> None:
        while not wait([sending], timeout=0.2).done:
            self.shift.cancelled()
        if error := sending.exception():
            raise WorkerLost(f"A member of the team cannot be reached ({error}).")

    def exchange(self, outgoing: dict[int, Any], sources: list[int]) -> list[Any]:
        self.rounds += 1
        letters = {member: self._letter(value) for member, value in outgoing.items() if member != self.rank}
        self._await(asyncio.run_coroutine_threadsafe(self._send(letters), self.shift.loop))
        others = [source for source in sources if source != self.rank]
        mail = dict(zip(others, self.shift.collect_mail(self.rounds, others), strict=True))
        return [
            pickle.loads(mail[source][0], buffers=mail[source][1:]) if source in mail else outgoing[source]
            for source in sources
        ]

    def close(self) -> None:
        for comm in list(self._comms.values()):
            self.shift.worker.loop.add_callback(comm.close)
