"""Waking threads and coroutines that would otherwise have to poll quickly."""

import asyncio
import threading
import time

_GLANCE = 0.02  # seconds


class Bell:
    """A waiter notes `count` before it looks at the state, so that no ring is lost in between."""

    def __init__(self) -> None:
        self.count = 0
        self._condition = threading.Condition()

    def ring(self) -> None:
        with self._condition:
            self.count += 1
            self._condition.notify_all()

    def wait(self, seen: int, seconds: float) -> None:
        with self._condition:
            self._condition.wait_for(lambda: self.count != seen, seconds)

    async def listen(self, seen: int, seconds: float) -> None:
        """`wait` for a coroutine. It always lasts a moment, which bounds the rate of queries that follow."""
        end = time.monotonic() + seconds
        await asyncio.sleep(_GLANCE)
        while self.count == seen and time.monotonic() < end:
            await asyncio.sleep(_GLANCE)
