"""The one function that runs a job, for every front door."""

import logging
import time
from contextlib import ExitStack

from ..solvers.errors import Cancelled
from ..solvers.pipeline.host import Finished
from ..solvers.pipeline.slabs.run import run_slabs
from ..storage import zarr_layout
from ..storage.store import Store
from .cluster import worker_state
from .cluster.connection import Cluster, Node
from .cluster.supervision import Progress, Supervisor, Watcher
from .errors import Abandoned, Disrupted, JobError, WorkerLost
from .tasks import host
from .tasks.executor import DaskExecutor
from .tasks.submission import Submission

log = logging.getLogger("flexrecon")
_TRIES = 3  # that lose a worker and get no further
_REGROUPING = 8.0  # seconds that a lost worker is given to come back


def _heed(watcher: Watcher) -> None:
    if signal := watcher.signal():
        raise Cancelled if signal == "cancel" else Abandoned


def _await_nodes(cluster: Cluster, watcher: Watcher, wanted: int, patience: float) -> list[Node]:
    began = time.monotonic()
    while True:
        waited, cause = time.monotonic() - began, f"The Dask cluster at {cluster.address} has no workers."
        nodes = []
        try:
            nodes = cluster.nodes()
            if nodes and (len(nodes) >= wanted or waited > _REGROUPING):
                cluster.require_versions(nodes)
                return nodes
        except Disrupted as error:
            cause = str(error)
        if not nodes:
            _heed(watcher)
        elif watcher.signal():
            return nodes
        if waited > patience and not nodes:
            raise JobError(f"{cause} Check the address, and that the scheduler and its workers are running.")
        watcher.report(Progress("waiting for workers"))
        time.sleep(0.25)


def _try(supervisor: Supervisor, submission: Submission, nodes: list[Node]) -> Finished:
    setup = supervisor.one("solve", host.begin, submission, nodes)
    if isinstance(setup, Finished):
        return setup
    if setup.plan.name == "slabs":
        return run_slabs(DaskExecutor(supervisor, submission), setup)
    addresses = [node.address for node in nodes[: setup.plan.workers]]
    ids = supervisor.cluster.ask(addresses, worker_state.open_mailbox)
    if not all(isinstance(ids.get(address), str) for address in addresses):
        raise WorkerLost("A worker was lost.")
    calls = [(submission, setup, addresses, rank, ids[address]) for rank, address in enumerate(addresses)]
    return supervisor.all("block", host.solve_block, calls, addresses)[0]


def run_job(submission: Submission, cluster: Cluster, watcher: Watcher | None = None, patience: float = 60) -> Finished:
    """Run a job to its end, going on from its last checkpoint when workers or the scheduler are lost.

    `patience` is how many seconds to wait for a cluster that has no workers, or cannot be reached.

    Raises:
        InputError: If the data prove unusable, or the job cannot fit.
        JobError: If the cluster cannot run the job.
        Cancelled, Abandoned: On the watcher's signal, unless there is an iterate to keep.
    """
    watcher, losses, nodes, reached = watcher or Watcher(), 0, [], None
    label = " ".join(filter(None, (submission.job.name, submission.id[:8])))
    while True:
        nodes = _await_nodes(cluster, watcher, len(nodes), patience)
        try:
            with ExitStack() as stack:
                if losses > 1:  # Dask blames every job on a dead worker, so suspects run one at a time
                    while not cluster.quarantine.acquire(timeout=0.25):
                        _heed(watcher)
                    stack.callback(cluster.quarantine.release)
                    nodes = _await_nodes(cluster, watcher, len(nodes), patience)
                supervisor = Supervisor(
                    cluster, watcher, submission.id, label, priority=-2 if submission.campaign else 0
                )
                supervisor.started = bool(submission.milestones())
                return _try(stack.enter_context(supervisor), submission, nodes)
        except Disrupted as error:
            log.warning("job %s: %s Going on from the last checkpoint.", submission.id, error)
            previous, reached = reached, submission.milestones()
            losses = (losses if previous == reached else 0) + isinstance(error, WorkerLost)
            if losses >= _TRIES:
                raise JobError(
                    f"The job lost its workers {losses} times without getting further, probably because it runs out "
                    "of memory. Use a smaller --max-basis, the plan slabs, or workers with more memory."
                ) from error
            time.sleep(0.6)  # for the scheduler to notice too


def discard_work(store: Store, id: str, keep: str | None) -> None:
    """Remove all of a job's files, but for the result whose name is `keep`."""
    if not keep:
        return zarr_layout.remove(store.job(id))
    for name in set(zarr_layout.children(store.job(id))) - {keep}:
        zarr_layout.remove(zarr_layout.join(store.job(id), name))
