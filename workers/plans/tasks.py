"""The tasks of the plans `whole` and `blocks`. Both run the same solve: `whole` is a single rank."""

from contextlib import closing
from dataclasses import dataclass, replace

from distributed import secede

from ...solvers.algebra.communicator import Communicator
from ...solvers.native.threads import use_threads
from ...storage import results
from ..cluster.communicator import DaskCommunicator
from ..cluster.connection import Node
from ..cluster.worker_state import TaskContext
from ..errors import Cancelled, WorkerLost
from ..models.model import Calibration, Model
from .planner import Plan, choose_plan
from .record import Finished, commit
from .sharing import survey_of
from .solving import Piece
from .submission import Submission


@dataclass(frozen=True)
class Setup:
    """What the first look at a job decided."""

    submission: Submission
    survey: Calibration
    plan: Plan
    rows: int  # of the image


def begin(run: str, submission: Submission, nodes: list[Node]) -> Setup | Finished:
    """Calibration the data and choose the plan. A `whole` job is solved here and now."""
    task = TaskContext(run)
    task.tell(stage="preparing", done=0, total=0, rows=[])
    with use_threads(task.threads), submission.model(stage=True) as model:
        survey = survey_of(submission, model)
        plan = choose_plan(model, survey, nodes, shared=submission.campaign is not None)
        setup = Setup(submission, survey, plan, model.solve_shape(survey)[0])
        if task.cancelled() and not submission.milestones():
            raise Cancelled
        if plan.name != "whole":
            return setup
        with task.solving(plan.memory, plan.budget):
            finished = _solve(task, setup, model, Communicator())
        assert finished
        return finished


def solve_block(run: str, setup: Setup, addresses: list[str], rank: int, worker_id: str) -> Finished | None:
    """One rank's part, from first iteration to last. The first rank returns the result."""
    task = TaskContext(run)
    if task.worker.id != worker_id:
        raise WorkerLost("A worker of the job was restarted.")
    # Ranks wait for each other, so two jobs that each held a worker's only slot would wait for ever.
    secede()
    communicator = DaskCommunicator(task, addresses, rank)
    task.tell(stage="joining", done=rank, total=len(addresses), rows=[])
    with (
        closing(communicator),
        use_threads(task.threads),
        task.solving(setup.plan.memory, None),
        setup.submission.model() as model,
    ):
        return _solve(task, setup, model, communicator)


def _solve(task: TaskContext, setup: Setup, model: Model, communicator: Communicator) -> Finished | None:
    submission, survey, plan = setup.submission, setup.survey, setup.plan
    piece = Piece(task, submission, model, survey, communicator, range(setup.rows))
    settings = replace(model.settings, max_basis=plan.max_basis)
    x, outcome = piece.solve(settings, submission.work("checkpoints"))
    if isinstance(communicator, DaskCommunicator):
        outcome.extras["traffic"] = {
            "rounds": communicator.rounds,
            "bytes": int(communicator.sum(communicator.bytes_sent)),
        }
    piece.score(settings, outcome)
    location = submission.fresh_result()
    if communicator.rank == 0:
        results.create_result(location, model.grid, settings.dtype, model.solve_shape(survey))
    location = communicator.collect(location)[0]
    piece.write(location, x)
    del piece, x
    communicator.collect(None)
    return commit(model, survey, plan, location, outcome) if communicator.rank == 0 else None
