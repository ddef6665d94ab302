"""The tasks of the plans `whole` and `blocks`. Both run the same solve: `whole` is a team of one."""

from contextlib import closing
from dataclasses import dataclass, replace

from distributed import secede

from ...solvers.algebra.team import Team
from ...solvers.native.threads import use_threads
from ...storage import results
from ..cluster.connection import Node
from ..cluster.station import Shift
from ..cluster.team import DaskTeam
from ..errors import Cancelled, WorkerLost
from ..models.model import Model, Survey
from .order import Order
from .planner import Plan, choose_plan
from .record import Finished, commit
from .sharing import survey_of
from .solving import Piece


@dataclass(frozen=True)
class Brief:
    """What the first look at a job decided."""

    order: Order
    survey: Survey
    plan: Plan
    rows: int  # of the image


def begin(run: str, order: Order, nodes: list[Node]) -> Brief | Finished:
    """Survey the data and choose the plan. A `whole` job is solved here and now."""
    shift = Shift(run)
    shift.tell(stage="preparing", done=0, total=0, rows=[])
    with use_threads(shift.threads), order.model(stage=True) as model:
        survey = survey_of(order, model)
        plan = choose_plan(model, survey, nodes, shared=order.campaign is not None)
        brief = Brief(order, survey, plan, model.solve_shape(survey)[0])
        if shift.cancelled() and not order.milestones():
            raise Cancelled
        if plan.name != "whole":
            return brief
        with shift.solving(plan.memory, plan.budget):
            finished = _solve(shift, brief, model, Team())
        assert finished
        return finished


def solve_block(run: str, brief: Brief, addresses: list[str], rank: int, worker_id: str) -> Finished | None:
    """One member's part, from first iteration to last. The first member returns the result."""
    shift = Shift(run)
    if shift.worker.id != worker_id:
        raise WorkerLost("A member of the team was restarted.")
    # Members wait for each other, so two teams that each held a worker's only slot would wait for ever.
    secede()
    team = DaskTeam(shift, addresses, rank)
    shift.tell(stage="joining", done=rank, total=len(addresses), rows=[])
    with (
        closing(team),
        use_threads(shift.threads),
        shift.solving(brief.plan.memory, None),
        brief.order.model() as model,
    ):
        return _solve(shift, brief, model, team)


def _solve(shift: Shift, brief: Brief, model: Model, team: Team) -> Finished | None:
    order, survey, plan = brief.order, brief.survey, brief.plan
    piece = Piece(shift, order, model, survey, team, range(brief.rows))
    settings = replace(model.settings, max_basis=plan.max_basis)
    x, outcome = piece.solve(settings, order.work("checkpoints"))
    if isinstance(team, DaskTeam):
        outcome.extras["traffic"] = {"rounds": team.rounds, "bytes": int(team.sum(team.bytes_sent))}
    piece.score(settings, outcome)
    location = order.fresh_result()
    if team.rank == 0:
        results.create_result(location, model.grid, settings.dtype, model.solve_shape(survey))
    location = team.collect(location)[0]
    piece.write(location, x)
    del piece, x
    team.collect(None)
    return commit(model, survey, plan, location, outcome) if team.rank == 0 else None
