"""Where the messages for a worker's ranks arrive: one listener of Dask's comm API, with the worker's own security."""

import asyncio
import os
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from distributed.comm.addressing import get_address_host, parse_address, unparse_host_port
from distributed.comm.core import listen

Inbox = dict[int, SimpleQueue[list[Any]]]  # by sender
PORT_VARIABLE = "FLEXRECON_BLOCK_PORT"


def _place(worker: Any) -> str:
    """On the interface that the worker is reached by."""
    scheme = parse_address(worker.address)[0]
    if scheme == "inproc":
        return "inproc://"
    port = int(os.environ.get(PORT_VARIABLE) or 0)
    return f"{scheme}://{unparse_host_port(get_address_host(worker.address), port)}"


class Mailbox:
    """Used on the worker's event loop, but for the inboxes."""

    loop: asyncio.AbstractEventLoop

    def __init__(self) -> None:
        self.inboxes: dict[str, Inbox] = {}  # by run
        self._listener: Any = None
        self._opening = asyncio.Lock()

    async def open(self, run: str, worker: Any) -> str:
        """Get ready for the messages of one run. Returns the address to send them to."""
        async with self._opening:
            if self._listener is None:
                self.loop = asyncio.get_running_loop()
                self._listener = await listen(  # pyright: ignore[reportGeneralTypeIssues]
                    _place(worker), self._receive, **worker.security.get_listen_args("worker")
                )
        self.inboxes[run] = {}
        return self._listener.contact_address

    async def _receive(self, comm: Any) -> None:
        """Take in one rank's messages until it closes the connection."""
        with suppress(OSError):
            run, sender = await comm.read()
            while (inbox := self.inboxes.get(run)) is not None:
                needs_receipt, *message = await comm.read()
                inbox.setdefault(sender, SimpleQueue()).put(message)
                if needs_receipt:
                    await comm.write(True)
                del message
            await comm.read()  # the last receipt must leave before the connection is dropped
        comm.abort()
