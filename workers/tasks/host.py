"""A Dask worker as the host of a job's stages, and the tasks that set one up."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from zarr.errors import NodeNotFoundError

from ...solvers.native.threads import use_threads
from ...solvers.problem.problem import Inputs
from ...solvers.reading.case import Case
from ...solvers.stages.decide import decide
from ...solvers.stages.host import Finished, Host, Inline
from ...solvers.stages.plan import Node, Plan
from ...solvers.stages.run import run as run_stages
from ...solvers.stages.setup import Setup
from ..cluster.communicator import DaskCommunicator
from ..cluster.worker_state import TaskContext
from .campaign_cache import cached
from .file_source import FileSource
from .monitor import TaskMonitor
from .previewer import Previewer
from .submission import Submission

T = TypeVar("T")


class WorkerHost(Host):
    def __init__(self, task: TaskContext, submission: Submission, source: FileSource, nodes: Sequence[Node]) -> None:
        self.task, self.submission, self.job = task, submission, submission.job
        super().__init__(submission.options(), source, submission, nodes)
        self.shared = submission.campaign is not None or submission.part is not None

    @property
    def threads(self) -> int:
        return self.task.threads

    def cancelled(self) -> bool:
        return self.task.cancelled()

    def report(self, stage: str) -> None:
        self.task.tell(stage=stage, done=0, total=0, rows=[])

    def expect(self, seconds: Callable[[], float]) -> None:
        if not self.submission.small:
            self.task.tell(stage="expected", left=seconds())

    def reuse(self, key: Any, make: Callable[[], T]) -> T:
        if not self.submission.campaign:
            return make()
        return cached(
            (
                self.submission.campaign,
                self.submission.part,
                self.job.model_dump_json(include={"data", "operator"}),
                key,
            ),
            make,
        )

    @contextmanager
    def solving(self, plan: Plan) -> Iterator[None]:
        room = self.task.solving(plan.memory, plan.budget)
        with self.communicator.in_turn(room) if isinstance(self.communicator, DaskCommunicator) else room:
            if self.task.was_queued or self.communicator.size > 1:
                self.task.tell(stage="admitted")
            yield

    def monitor(self, inputs: Inputs, case: Case, checkpoints: str | None, total: int | None) -> TaskMonitor:
        monitor = TaskMonitor(self.task, inputs, self.options, checkpoints and self.submission.work(checkpoints), total)
        if self.submission.is_watched:
            monitor.previewer = Previewer(self.submission, case, inputs.image_block)
        if total and case.earlier:
            monitor.continues(case.earlier.history())
        return monitor


@contextmanager
def _host(task: TaskContext, submission: Submission, nodes: Sequence[Node] = ()) -> Iterator[WorkerHost]:
    """The first task of a try is the one that is told the nodes. It alone may stage the data."""
    source = FileSource(submission.store, submission.staging, may_stage=bool(nodes))
    with use_threads(task.threads), source:
        try:
            yield WorkerHost(task, submission, source, nodes)
        except NodeNotFoundError as error:  # Dask cannot carry Zarr's own, and would lose that it is one of storage
            raise FileNotFoundError(str(error)) from None


def begin(run: str, submission: Submission, nodes: list[Node]) -> Finished | Setup:
    """Decide. A job that one worker solves whole goes on here and now, and saves the start of further tasks."""
    with _host(TaskContext(run), submission, nodes) as host:
        host.report("preparing")
        setup = decide(host)
        return run_stages(Inline(host), setup) if setup.plan.name == "whole" else setup


def ranked(
    run: str, mailboxes: list[str], rank: int, submission: Submission, function: Callable[..., T], *arguments: Any
) -> T:
    """One rank's part of a task that several workers share."""
    task = TaskContext(run)
    task.leave_slot()  # ranks wait for each other, so two jobs that each held a worker's only slot would wait for ever
    with closing(DaskCommunicator(task, mailboxes, rank)) as communicator, _host(task, submission) as host:
        host.communicator = communicator
        return function(host, *arguments)


def hosted(run: str, submission: Submission, function: Callable[..., T], *arguments: Any) -> T:
    """Any other task of the pipeline."""
    with _host(TaskContext(run), submission) as host:
        return function(host, *arguments)
