"""The worker's side: signals from the driver, mail between team members, and the sharing of threads and memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from distributed import get_worker

from ..errors import Abandoned, Cancelled

TOPIC = "flexrecon"
Signal = Literal["cancel", "abandon"]
_REMEMBERED_SIGNALS = 10_000
_POLL = 0.1  # seconds
_creation = threading.Lock()


class Station:
    """One for each worker. A `run` names one try at one job."""

    def __init__(self, worker: Any) -> None:
        self.worker = worker
        self.signals: OrderedDict[str, Signal] = OrderedDict()
        self.mail: dict[tuple[str, int, int], Any] = {}  # by run, round and sender
        self.changed = threading.Condition()
        self.solves = self.reserved = 0
        worker.handlers["flexrecon_mail"] = self._receive

    @staticmethod
    def of(worker: Any) -> "Station":
        with _creation:
            if "flexrecon" not in worker.extensions:
                worker.extensions["flexrecon"] = Station(worker)
        return worker.extensions["flexrecon"]

    async def _receive(self, comm: Any, run: str, sender: int) -> None:
        """Take in one member's letters until it closes the connection."""
        with suppress(OSError):
            while True:
                round, *letter = await comm.read()
                with self.changed:
                    if self.signals.get(run) != "abandon":
                        self.mail[run, round, sender] = letter
                        self.changed.notify_all()

    def take_signal(self, run: str, signal: Signal) -> None:
        with self.changed:
            self.signals[run] = signal
            if len(self.signals) > _REMEMBERED_SIGNALS:
                self.signals.popitem(last=False)
            if signal == "abandon":
                self.mail = {key: value for key, value in self.mail.items() if key[0] != run}
            self.changed.notify_all()


def receive_signal(run: str, signal: Signal, dask_worker: Any) -> None:
    Station.of(dask_worker).take_signal(run, signal)


def open_station(dask_worker: Any) -> str:
    """Get ready for mail. The id differs from that of any later worker at the same address."""
    return Station.of(dask_worker).worker.id


class Shift:
    """One task's time at the station."""

    def __init__(self, run: str) -> None:
        self.worker: Any = get_worker()
        self.run, self.loop = run, self.worker.loop.asyncio_loop
        self.station, self.key = Station.of(self.worker), self.worker.get_current_task()

    def cancelled(self) -> bool:
        """Raises Abandoned if the driver has given up this try, or has died: Dask never interrupts a running task."""
        signal, task = self.station.signals.get(self.run), self.worker.state.tasks.get(self.key)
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
        return max(1, self.worker.state.nthreads // max(self.station.solves, 1))

    @contextmanager
    def solving(self, needed: int, budget: int | None) -> Iterator[None]:
        """Wait until the solves on this worker leave `needed` bytes of `budget`. A team cannot wait, and gives None."""
        station = self.station
        with station.changed:
            while budget is not None and station.solves and station.reserved + needed > budget:
                if self.cancelled():
                    raise Cancelled
                station.changed.wait(_POLL)
            station.solves, station.reserved = station.solves + 1, station.reserved + needed
        try:
            yield
        finally:
            with station.changed:
                station.solves, station.reserved = station.solves - 1, station.reserved - needed
                station.changed.notify_all()

    def collect_mail(self, round: int, senders: list[int]) -> list[Any]:
        station, keys, checked = self.station, [(self.run, round, sender) for sender in senders], time.monotonic()
        with station.changed:
            while not all(key in station.mail for key in keys):
                station.changed.wait(_POLL)
                if time.monotonic() - checked > _POLL:
                    checked = time.monotonic()
                    self.cancelled()
            return [station.mail.pop(key) for key in keys]
