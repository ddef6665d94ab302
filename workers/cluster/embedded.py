"""A Dask cluster on this machine, with every socket on loopback."""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
import psutil
from distributed import Nanny, Scheduler, SpecCluster, Status, Worker
from distributed.system import MEMORY_LIMIT

from ...solvers.native.threads import available_cores
from ..errors import Disrupted
from . import connection
from .connection import Cluster, Node

_LOOPBACK = "127.0.0.1"
# Solves hold their vectors outside Dask's store, so there is nothing to spill, and pausing would only stall a job.
WORKER_CONFIG = {
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_CONFIG = WORKER_CONFIG | {
    "distributed.comm.require-encryption": False,
    # Dask's own setting gives each temporary array fresh pages, which slows a solve.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.scheduler.allowed-failures": 1,
    # Dask would count the time for which the whole machine slept, so frozen workers are looked for here.
    "distributed.scheduler.worker-ttl": None,
    # After this time Dask closes the nanny of an absent worker, even if it is starting a successor just then.
    "distributed.deploy.lost-worker-timeout": "3650 days",
}
_NO_ROUTES = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}


def local_nodes(workers: int, threads: int | None, memory: int | None) -> list[Node]:
    """The cores and the memory are shared out evenly, unless `threads` and `memory` give each worker's."""
    return [Node("", threads or max(1, available_cores() // workers), memory or MEMORY_LIMIT // workers)] * workers


@contextmanager
def _replacing_workers(local: Any, cluster: Cluster) -> Iterator[None]:
    """A nanny restarts a worker that dies, but closes for good if that restart fails. Start another in its place.

    A frozen worker is killed.
    """
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(1):
            with suppress(Disrupted):
                cluster.nodes()
            frozen = cluster.silent(connection.LOST_SILENCE)
            for name, worker in list(local.workers.items()):
                if worker.status in (Status.closed, Status.failed):
                    del local.workers[name]
                elif worker.worker_address in frozen and worker.pid:
                    with suppress(psutil.Error):
                        psutil.Process(worker.pid).kill()
            if len(local.workers) < len(local.worker_spec):
                local.scale(len(local.worker_spec))

    thread = threading.Thread(target=watch, name="flexrecon-workers", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def embedded_cluster(
    workers: int = 1,
    threads: int | None = None,
    memory: int | None = None,
    dashboard: str | None = None,
    *,
    processes: bool = True,
) -> Iterator[Cluster]:
    """`dashboard` is its HOST:PORT. Without `processes` the workers are threads of this process, and start at once."""
    node = local_nodes(workers, threads, memory)[0]
    place: dict[str, Any] = {"host": _LOOPBACK, "protocol": "tcp"} if processes else {"protocol": "inproc"}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG | ({} if dashboard else _NO_ROUTES)))
        scheduler = {"port": 0, "dashboard": bool(dashboard), "dashboard_address": dashboard or f"{_LOOPBACK}:0"}
        worker = {
            "nthreads": node.threads,
            "memory_limit": node.memory,
            "dashboard": False,
            "dashboard_address": f"{_LOOPBACK}:0",
            "local_directory": stack.enter_context(tempfile.TemporaryDirectory(prefix="flexrecon-dask-")),
            "silence_logs": logging.CRITICAL,
        }
        if processes:
            worker["preload"] = ["flexrecon.workers.preload"]
        local: Any = SpecCluster(
            {name: {"cls": Nanny if processes else Worker, "options": place | worker} for name in range(workers)},
            {"cls": Scheduler, "options": place | scheduler},
            silence_logs=logging.CRITICAL,  # pyright: ignore[reportArgumentType]
        )
        stack.enter_context(local)
        cluster = Cluster(local.scheduler_address, trusted=True)
        stack.callback(cluster.close)
        if processes:
            stack.enter_context(_replacing_workers(local, cluster))
        yield cluster
