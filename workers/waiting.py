"""What a job waits for between its tries: workers, and faults that may pass. Each wait heeds cancelling."""

import logging
import time

from ..solvers.common.errors import Cancelled, is_full_disk
from .clock import Stopwatch
from .cluster.connection import Cluster, Node
from .cluster.supervision import DOUBTFUL_SILENCE, Progress, Watcher
from .errors import Abandoned, Disrupted, JobError, explain

log = logging.getLogger("flexrecon")
_REGROUPING = 8.0  # seconds that a lost worker is given to come back
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 15.0
_FULL_DISK = 20.0  # seconds at most: a disk seldom empties by itself, and this job may be what fills it


def heed(watcher: Watcher) -> None:
    if signal := watcher.signal():
        raise Cancelled if signal == "cancel" else Abandoned


def await_nodes(cluster: Cluster, watcher: Watcher, wanted: int, patience: float) -> list[Node]:
    """The workers that answer, once there are `wanted` of them or the missing ones have had their time."""
    watch = Stopwatch(longest_gap=12)
    while True:
        waited, cause, nodes = watch.seconds(), f"The Dask cluster at {cluster.address} has no workers.", []
        try:
            nodes = [node for node in cluster.nodes() if node.address not in cluster.silent(DOUBTFUL_SILENCE)]
            if nodes and (len(nodes) >= wanted or waited > _REGROUPING):
                cluster.require_versions(nodes)
                return nodes
        except Disrupted as error:
            cause = str(error)
        heed(watcher)
        if waited > patience and not nodes:
            raise JobError(f"{cause} Check the address, and that the scheduler and its workers are running.")
        watcher.report(Progress("waiting for workers"))
        time.sleep(0.25)


class Backoff:
    """Ever longer pauses between tries that get no further, which add up to at most `deadline` seconds."""

    def __init__(self, job: str, watcher: Watcher, deadline: float) -> None:
        self.job, self.watcher, self.deadline = job, watcher, deadline
        self.reset()

    def reset(self) -> None:
        self._waited, self._pause = 0.0, _FIRST_PAUSE

    def wait(self, error: Exception, awaited: str) -> None:
        """Raises the error once the time is up."""
        left = (min(self.deadline, _FULL_DISK) if is_full_disk(error) else self.deadline) - self._waited
        if left <= 0:
            raise error
        log.warning("job %s: %s Trying again for up to %.0f s.", self.job, explain(error), left)
        self.watcher.report(Progress(f"waiting for {awaited}"))
        watch = Stopwatch()
        while watch.seconds() < min(self._pause, left):
            heed(self.watcher)
            time.sleep(0.1)
        self._waited, self._pause = self._waited + watch.seconds(), min(2 * self._pause, _LONGEST_PAUSE)
