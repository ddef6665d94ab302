"""The one place that admits work to a worker, by memory and cores: lone jobs, slabs, blocks and campaign members alike.

It lives on the worker, so it holds for every service and command that shares the cluster.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_POLL = 0.1  # seconds


@dataclass(frozen=True, eq=False)
class Demand:
    """What one solve needs. It takes at least one core."""

    memory: int
    budget: int  # the bytes that all solves on the worker may hold together
    small: bool = False  # over in seconds, so it may share a core with a long solve


class Capacity:
    def __init__(self, cores: int) -> None:
        self.cores = cores
        self.running: list[Demand] = []
        self._waiting: list[Demand] = []
        self._changed = threading.Condition()

    @property
    def threads_each(self) -> int:
        return max(1, self.cores // max(len(self.running), 1))

    def _has_turn(self, demand: Demand) -> bool:
        """First come, first served. A small solve passes long ones, unless it is small ones that hold them up."""
        ahead = self._waiting[: self._waiting.index(demand)]
        may_pass = demand.small and any(not other.small for other in self.running)
        return not ahead or (may_pass and not any(other.small for other in ahead))

    def _fits(self, demand: Demand) -> bool:
        has_core = sum(other.small == demand.small for other in self.running) < self.cores
        has_memory = sum(other.memory for other in self.running) + demand.memory <= demand.budget
        return not self.running or (has_core and has_memory)

    @contextmanager
    def holding(self, demand: Demand, meanwhile: Callable[[], None]) -> Iterator[None]:
        """Wait for room. `meanwhile` is called again and again during the wait, and may end it by raising."""
        with self._changed:
            self._waiting.append(demand)
            try:
                while not (self._has_turn(demand) and self._fits(demand)):
                    meanwhile()
                    self._changed.wait(_POLL)
                self.running.append(demand)
            finally:
                self._waiting.remove(demand)
                self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self.running.remove(demand)
                self._changed.notify_all()
