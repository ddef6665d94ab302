"""Trying one slice of a job on a worker. It is no job: nothing is queued or stored, and it is not tried again."""

from ..solvers.stages.one_slice import Tried, try_slice
from ..storage.store import Store, new_id
from .clock import Stopwatch
from .cluster.connection import Cluster
from .cluster.supervision import Supervisor, Watcher
from .cluster.worker_state import Signal
from .errors import Abandoned, Disrupted, JobError
from .job.description import Job
from .tasks.executor import DaskExecutor
from .tasks.submission import Submission
from .waiting import await_nodes

_SECONDS, _PATIENCE = 180, 10  # for the whole, and for a worker to be there
_PRIORITY = 3  # above every job's


class _Deadline(Watcher):
    def __init__(self) -> None:
        self.watch = Stopwatch()

    def signal(self) -> Signal | None:
        return "abandon" if self.watch.seconds() > _SECONDS else None


def try_one_slice(job: Job, varied: str, store: Store, cluster: Cluster) -> list[Tried]:
    submission, deadline = Submission.of(new_id(), job, store, small=True), _Deadline()
    try:
        nodes = await_nodes(cluster, deadline, 0, _PATIENCE)
        with Supervisor(cluster, deadline, submission.id, _PRIORITY, small=True) as supervisor:
            return DaskExecutor(supervisor, submission).one("one-slice", try_slice, nodes, varied)
    except Abandoned:
        raise JobError(
            f"One slice took over {_SECONDS} s. Try it with a larger bin, or when the workers are free."
        ) from None
    except Disrupted as error:
        raise JobError(f"{error} Try again.") from error
