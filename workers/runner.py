"""The one function that runs a job, for every front door."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack

from ..solvers.common.errors import Cancelled, NoRoomError, UnreadableError, is_full_disk
from ..solvers.stages.assemble import result_so_far
from ..solvers.stages.host import Finished, Host
from ..solvers.stages.run import run
from .cluster.connection import Cluster, Node
from .cluster.supervision import Supervisor, Watcher
from .errors import Disrupted, JobError, Unreachable, WorkerLost
from .parts import solve_parts
from .tasks import host
from .tasks.executor import DaskExecutor
from .tasks.file_source import FileSource
from .tasks.submission import Submission
from .waiting import Backoff, await_nodes, heed

log = logging.getLogger("flexrecon")
_TRIES = 3  # that lose a worker and get no further


class _PartFailed(Exception):
    """A part has had its own tries, so its error ends the job."""


def _try(
    submission: Submission, cluster: Cluster, watcher: Watcher, nodes: list[Node], parts: Callable[[int], None]
) -> Finished:
    priority = -2 if submission.campaign else 2 if submission.small else 0 if submission.part is None else -1
    with Supervisor(cluster, watcher, submission.id, priority, small=submission.small) as supervisor:
        try:
            begun = supervisor.one("solve", host.begin, submission, nodes)
            return (
                begun if isinstance(begun, Finished) else run(DaskExecutor(supervisor, submission, nodes, parts), begun)
            )
        except WorkerLost as error:
            if supervisor.is_queued and not isinstance(error, Unreachable):
                raise Disrupted(*error.args) from error
            raise


def _milestones(submission: Submission, known: list[str]) -> list[str]:
    """While the store is away, those that were last seen."""
    try:
        return submission.milestones() or known
    except OSError:
        return known


def run_job(
    submission: Submission,
    cluster: Cluster,
    watcher: Watcher | None = None,
    patience: float = 60,
    retry_seconds: float = 60,
) -> Finished:
    """Run a job that was admitted to its end, going on from its last checkpoint after each fault that passes.

    `patience` is how many seconds to wait for a cluster that has no workers, or cannot be reached. `retry_seconds`
    is the same for storage that fails, and for workers enough to hold the job.

    Raises:
        InputError: If the data prove unusable, or the job cannot fit.
        JobError, OSError: If the cluster cannot run the job, or its storage stays away.
        Cancelled, Abandoned: On the watcher's signal, unless there is an iterate to keep.
    """
    try:
        return _run(submission, cluster, watcher or Watcher(), patience, retry_seconds)
    except _PartFailed as failure:
        raise failure.args[0] from None
    except Cancelled:
        return _salvaged(submission)


def _salvaged(submission: Submission) -> Finished:
    """Made here, since there may be no worker that is free."""
    try:
        with FileSource(submission.store, submission.staging) as source:
            submission = submission.as_begun()
            return result_so_far(Host(submission.options(), source, submission))
    except (OSError, ValueError) as error:
        log.warning("job %s: its checkpoint is kept, but could not be made the result: %s", submission.id, error)
        raise Cancelled from error


def _run(submission: Submission, cluster: Cluster, watcher: Watcher, patience: float, retry_seconds: float) -> Finished:
    losses, nodes, most_nodes, reached = 0, [], 0, []
    backoff, stack = Backoff(submission.id, watcher, retry_seconds), ExitStack()

    def parts(count: int) -> None:
        stack.close()  # they may need the quarantine themselves
        cores = max(sum(node.threads for node in cluster.known_nodes), 1)
        try:
            solve_parts(
                submission,
                count,
                cores,
                watcher,
                lambda part, own: run_job(part, cluster, own, patience, retry_seconds),
            )
        except (UnreadableError, NoRoomError, OSError) as error:
            raise _PartFailed(error) from error

    while True:
        try:
            with stack:
                if losses > 1:  # Dask blames every job on a dead worker, so suspects run one at a time
                    while not cluster.quarantine.acquire(timeout=0.25):
                        heed(watcher)
                    stack.callback(cluster.quarantine.release)
                nodes = await_nodes(cluster, watcher, len(nodes), patience)
                most_nodes = max(most_nodes, len(nodes))
                return _try(submission.as_begun(), cluster, watcher, nodes, parts)
        except (Disrupted, UnreadableError, NoRoomError, OSError) as error:
            previous, reached = reached, _milestones(submission, reached)
            if previous != reached:
                losses = 0
                backoff.reset()
            if isinstance(error, Disrupted):
                losses += isinstance(error, WorkerLost)
                _after_disruption(submission, error, losses)
            elif not isinstance(error, NoRoomError):
                backoff.wait(error, "disk space" if is_full_disk(error) else "storage")
            elif reached or len(nodes) < most_nodes:  # it did fit the workers that it had
                backoff.wait(error, "more workers")
            else:
                raise


def _after_disruption(submission: Submission, error: Disrupted, losses: int) -> None:
    if losses >= _TRIES:
        raise JobError(
            f"The job lost its workers {losses} times without getting further, probably because it runs out of memory. "
            f"Use a smaller --max-basis, the plan slabs, or workers with more memory. The last cause: {error}"
        ) from error
    log.warning("job %s: %s Going on from the last checkpoint.", submission.id, error)
    time.sleep(0.6)  # for the scheduler to notice too
