"""A team of Dask workers, whose members send straight to each other over Dask's own connections."""

import asyncio
import pickle
from concurrent.futures import wait
from typing import Any

from distributed.protocol.serialize import to_serialize

from ...solvers.algebra.team import Team
from ..errors import WorkerLost
from .station import Shift


class DaskTeam(Team):
    def __init__(self, shift: Shift, addresses: list[str], rank: int) -> None:
        self.shift, self.addresses, self.rank, self.size = shift, addresses, rank, len(addresses)
        self.rounds = self.bytes_sent = 0

    async def _send(self, letters: dict[int, list[Any]], round: int) -> None:
        run, rpc = self.shift.run, self.shift.worker.rpc
        await asyncio.gather(*(
            rpc(self.addresses[member]).flexrecon_deliver(run=run, round=round, sender=self.rank, value=frames)
            for member, frames in letters.items()
        ))  # fmt: skip

    def _frames(self, value: Any) -> list[Any]:
        """A pickle, and the arrays in it as buffers that are not copied."""
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, protocol=5, buffer_callback=lambda b: b.raw().nbytes < 1 << 16 or buffers.append(b))
        self.bytes_sent += len(head) + sum(buffer.raw().nbytes for buffer in buffers)
        return [head, *(to_serialize(buffer.raw()) for buffer in buffers)]

    def exchange(self, outgoing: dict[int, Any], sources: list[int]) -> list[Any]:
        self.rounds += 1
        letters = {member: self._frames(value) for member, value in outgoing.items() if member != self.rank}
        sending = asyncio.run_coroutine_threadsafe(self._send(letters, self.rounds), self.shift.loop)
        # The buffers are the caller's own vectors, so they must have left before it goes on.
        while not wait([sending], timeout=0.2).done:
            self.shift.cancelled()
        if error := sending.exception():
            raise WorkerLost(f"A member of the team cannot be reached ({error}).")
        others = [source for source in sources if source != self.rank]
        mail = dict(zip(others, self.shift.collect_mail(self.rounds, others), strict=True))
        return [
            pickle.loads(mail[source][0], buffers=mail[source][1:]) if source in mail else outgoing[source]
            for source in sources
        ]
