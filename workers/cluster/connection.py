"""The driver's side of a Dask cluster: a connection that mends itself, the workers, and signals to and from tasks."""

import contextlib
import importlib.metadata
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from distributed import Client, Security
from distributed.system import MEMORY_LIMIT

from ...solvers.stages.plan import Node
from ..clock import Stopwatch
from ..errors import Disrupted, JobError
from . import plugins, worker_state

_TIMEOUT = 10  # seconds, for one request to the scheduler or the workers
_FRESH = 0.5  # seconds for which the list of workers is reused
LOST_SILENCE = 90.0  # seconds without a heartbeat, after which a worker is taken to be frozen
_TRIMMING = 50  # tries between two trimmings of what the scheduler remembers
_PACKAGES = ("flexrecon", "numpy", "scipy", "numba", "zarr", "distributed")


@cache
def versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _PACKAGES}


def _attempt(call: Callable[..., Any], *arguments: Any) -> None:
    """For a request that jobs can do without, and that has no time limit of its own."""

    def request() -> None:
        with contextlib.suppress(Exception):
            call(*arguments)

    (thread := threading.Thread(target=request, daemon=True)).start()
    thread.join(_TIMEOUT / 2)


class Cluster:
    """Safe to share between threads. `trusted` workers run this very installation, and need no check of versions."""

    def __init__(self, address: str, *, trusted: bool = False, security: Security | None = None) -> None:
        self.address, self._trusted, self._security = address, trusted, security
        self._tries = itertools.count(int(trusted))  # a cluster of our own starts with nothing to trim
        self._client: Any = None
        self._lock = threading.RLock()
        self._listeners: dict[str, Callable[[dict[str, Any]], None]] = {}
        self._checked: set[str] = set()
        self._nodes: list[Node] = []
        self._listed, self._awake = 0.0, Stopwatch()
        # Each worker's last heartbeat, and when it was first seen here.
        self._heard: dict[str, tuple[float, float]] = {}
        self._silences: dict[str, float] = {}
        self.dashboard: str | None = None  # known once there has been a connection
        self.quarantine = threading.Lock()  # held by a job that may be what kills workers

    @property
    def client(self) -> Any:
        with self._lock:
            if self._client is None or self._client.status != "running":
                self.close()
                try:
                    client = Client(self.address, timeout=_TIMEOUT, set_as_default=False, security=self._security)
                    client.subscribe_topic(worker_state.TOPIC, self._hear)
                    self.dashboard = client.dashboard_link
                except (OSError, RuntimeError, TypeError, ValueError) as error:
                    raise Disrupted(f"The Dask scheduler at {self.address} cannot be reached ({error}).") from error
                self._client = client
                _attempt(client.register_plugin, plugins.task_states())
            return self._client

    def close(self) -> None:
        with self._lock:
            client, self._client, self._listed = self._client, None, 0.0
            if client is not None:
                with contextlib.suppress(Exception):
                    client.close(timeout=2)

    @property
    def known_nodes(self) -> list[Node]:
        """As last seen, without asking the scheduler."""
        return self._nodes

    def nodes(self) -> list[Node]:
        with self._lock:
            if time.monotonic() - self._listed > _FRESH or not self._nodes:
                if not (self._client and self._client.status == "running"):
                    self._nodes = []
                client = self.client
                try:
                    found = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_TIMEOUT)["workers"]
                except (OSError, AttributeError) as error:
                    self._nodes = []
                    raise Disrupted(f"The Dask scheduler at {self.address} does not answer.") from error
                self._nodes = [
                    Node(address, worker["nthreads"], worker["memory_limit"] or MEMORY_LIMIT)
                    for address, worker in sorted(found.items())
                ]
                self._listed = time.monotonic()
                self._note_heartbeats({address: worker["last_seen"] for address, worker in found.items()})
            return self._nodes

    def _note_heartbeats(self, beats: dict[str, float]) -> None:
        now, before = self._awake.seconds(), self._heard
        self._heard = {
            address: before[address] if before.get(address, (None,))[0] == beat else (beat, now)
            for address, beat in beats.items()
        }
        self._silences = {address: now - since for address, (_, since) in self._heard.items()}

    def silent(self, seconds: float) -> list[str]:
        """The workers that `nodes` has found without a heartbeat for so long."""
        return [address for address, silence in self._silences.items() if silence > seconds]

    def running_tasks(self) -> dict[str, list[Any]]:
        """Their keys, by worker."""
        try:
            return self.client.processing()
        except (OSError, AttributeError) as error:
            raise Disrupted(f"The Dask scheduler at {self.address} does not answer.") from error

    def ask(
        self, addresses: list[str] | None, function: Callable[..., Any], *arguments: Any, seconds: float = _TIMEOUT
    ) -> dict[str, Any]:
        """Call a function on workers, beside their tasks. An answer is an exception where that failed."""
        try:
            return self.client.run(function, *arguments, workers=addresses, on_error="return", callback_timeout=seconds)
        except (OSError, AttributeError) as error:
            raise Disrupted("A Dask worker does not answer.") from error

    def require_versions(self, nodes: list[Node]) -> None:
        """Dask's own check only warns, and knows neither flexrecon nor Numba nor Zarr."""
        addresses = [node.address for node in nodes if node.address not in self._checked and not self._trusted]
        for package, ours in versions().items() if addresses else ():
            for address, theirs in self.ask(addresses, importlib.metadata.version, package).items():
                if isinstance(theirs, OSError):
                    raise Disrupted(f"The worker {address} does not answer.")
                wanted = 3 if package == "flexrecon" else 2
                if not isinstance(theirs, str) or theirs.split(".")[:wanted] != ours.split(".")[:wanted]:
                    found = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
                    raise JobError(
                        f"The worker {address} has {found}, but {ours} is used here. Install the same on both."
                    )
        self._checked.update(addresses)

    def signal(self, run: str, signal: worker_state.Signal) -> None:
        with contextlib.suppress(Disrupted):  # a worker that cannot be reached is dealt with as lost
            self.ask(None, worker_state.receive_signal, run, signal, seconds=2)

    @contextlib.contextmanager
    def listening(self, run: str, listener: Callable[[dict[str, Any]], None]) -> Iterator[None]:
        """`listener` is called on the client's event loop, and must not block."""
        if next(self._tries) % _TRIMMING == 0:
            _attempt(self.client.run_on_scheduler, plugins.span_trimmer())
        self._listeners[run] = listener
        try:
            yield
        finally:
            del self._listeners[run]

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        if listener := self._listeners.get(event[1]["run"]):
            listener(event[1])
