"""The candidates for a scan: penalties that are not convex, which take over once TV has found its λ and its image.

A search of their own would fail, since detail that one large λ has wiped out does not come back. So each gets the λ at
which it pulls on TV's image about as hard as TV does, and is judged by one step from that image.
"""

import math
from dataclasses import replace

from ..common.report import Finding
from ..methods.descent import Descent, WarmStart
from ..methods.driver import Checkpoint, Monitor, Run, Solved
from ..problem.problem import Inputs, Problem
from ..problem.result import Reason
from ..problem.settings import Settings
from ..recipes.prior import Prior
from ..rules.search import HoldOutSearch
from .decision import Decision
from .judge import Candidate, Sample, score, select

_TV_STEPS = 3  # at its chosen λ, before the others start
# Set on the tuning scenes of benchmarks/textures.py and benchmarks/generated.py.
_PULL = {"structure": (0.77, 0.5)}  # beside that of TV: in a slice, and in a volume. Any other penalty's is 1.
# Where the noise is low, the best prediction needs a smaller λ than the best image. In a slice, the winner's λ is
# raised as far as TV's was below this multiple of the λ that the noise suggests.
_NOISE_MULTIPLE, _MOST_RAISE = 1.0, 2.4
# The penalty, p, and the margin and factor of a `Candidate`. Edges that are too sharp hardly show in the data, so the
# sharper a rival is, the more it has to prove.
_RIVALS = ("structure", 0.9, 1.0, 0.0), ("structure", 0.5, 4.0, 1.3), ("tv", 0.5, 6.0, 2.3)


def _pull(stepper: Descent) -> float:
    """xᵀλLᵀW²Lx, which is how much the penalty holds the image back from its data."""
    alone = stepper.problem.images.alone.dots(stepper.x[None], stepper.penalty.gradient(stepper.x))
    return stepper.path.state.lam * float(stepper.problem.communicator.sum(alone)[0])


def _raise(stepper: Descent, search: HoldOutSearch) -> float:
    if len(stepper.problem.images.block.shape) == 3 or not search.least_misfit:
        return 1.0
    noise = math.sqrt(search.least_misfit * search.fitted.norm(stepper.residual))
    return min(max(search.lam_for_noise(noise, _NOISE_MULTIPLE) / search.state.lam, 1.0), _MOST_RAISE)


def _matched(problem: Problem, start: WarmStart, tv: Prior, pull: float, penalty: str, p: float) -> Prior:
    """This penalty, at the λ that gives it that pull. A first guess, with half of TV's threshold, sets its τ."""
    units, normal = problem.units, start.normal
    guess = (
        replace(normal, p=p).lam_for((tv.lam or 0) / replace(units, p=1).lam / normal.mean)
        * replace(units, p=p).lam
        / 2
    )
    prior = replace(tv, penalty=penalty, p=p, lam=guess, tv_lam=tv.lam)
    own = _pull(Descent(problem.under(prior.applied(problem.settings)), start))
    share = _PULL.get(penalty, (1, 1))[len(problem.images.block.shape) == 3]
    return replace(prior, lam=guess * share * pull / own) if own > 0 and pull > 0 else prior


def _select_rival(problem: Problem, start: WarmStart, tv: Prior, pull: float) -> Decision:
    sample = Sample(problem, iterations=1)
    # On a large and noisy scan TV is still improving, so that any next step would look like a win. It gets one too.
    stepped, unmoved = score(sample, tv, start), sample.scored(start.prediction, sample.held())
    sample.scores[tv, 0] = stepped if stepped.gain_over(unmoved)[0] > 0 else unmoved
    rivals = (
        Candidate(_matched(problem, start, tv, pull, penalty, p), start, margin, factor)
        for penalty, p, margin, factor in _RIVALS
        if not problem.interrupted()
    )
    return select(sample, Candidate(tv, start), rivals)


def _after_search(run: Run, asked: Settings) -> tuple[Prior, WarmStart, list[Finding]]:
    """The prior to go on with, from where, and what the user is told of that."""
    problem, stepper = run.problem, run.stepper
    assert isinstance(stepper, Descent) and isinstance(stepper.path, HoldOutSearch)
    search = stepper.path
    state, is_named = search.state, not asked.tries_rivals
    tv, is_open = (
        replace(Prior.of(run.settings), lam=state.lam * stepper.problem.units.lam),
        state.trials and not state.cut_short,
    )
    if not is_named:
        search.hold_out()
    for _ in range(_TV_STEPS if is_named or is_open else 0):
        if not problem.interrupted():
            stepper.step()
    pull, raised, state.searched_lam, state.cut_short = (
        _pull(stepper),
        _raise(stepper, search),
        state.lam,
        state.cut_short or problem.interrupted(),
    )
    search.finish()
    del stepper, search
    start, said = run.hand_over(), [found for found in problem.report.findings if found.code != "masked"]
    if is_named:
        return _matched(problem, start, tv, pull * raised, asked.penalty, asked.p), start, said
    if not is_open or problem.interrupted():
        return tv, start, said
    decision = _select_rival(problem, start, tv, pull)
    prior = replace(decision.prior, lam=(decision.prior.lam or 0) * raised)
    return prior, start, said + replace(decision, prior=prior).findings()


def _from_tv(run: Run) -> Reason:
    asked, units = run.settings, run.problem.units
    if state := run.resumed_path:
        tv_lam = (state.searched_lam or 0) * replace(units, p=1).lam if state.p != 1 else None
        run.begin(
            replace(
                asked, penalty=state.penalty, p=state.p, lam=state.lam * replace(units, p=state.p).lam, tv_lam=tv_lam
            )
        )
    else:
        search = run.begin(replace(asked, penalty="tv", p=1.0)).path.state
        if reason := run.iterate(until=lambda: search.final and bool(run.problem.images.largest(run.stepper.x))):
            return reason
        prior, start, said = _after_search(run, asked)
        state = run.begin(prior.applied(asked), start).path.state
        state.searched_lam, state.penalty, state.p, state.findings = search.lam, prior.penalty, prior.p, said
        del start
    run.problem.report.add(*state.findings)
    return Reason.CANCELLED if run.problem.work.was_interrupted else run.iterate() or Reason.ITERATION_LIMIT


def solve_choosing(
    inputs: Inputs, settings: Settings, monitor: Monitor | None = None, resume: Checkpoint | None = None
) -> Solved:
    """Solve this rank's block. Where λ is open under one of these penalties, or a scan's penalty is, TV goes first."""
    run = Run(Problem(inputs, settings), monitor, resume)
    is_searched = settings.rule == "auto" and settings.lam is None and settings.algorithm.direction == "descent"
    is_staged = is_searched and (settings.tries_rivals or (settings.penalty_type.follows_tv and settings.p < 1))
    return run.result(run.trivial_reason() or (_from_tv(run) if is_staged else run.solve()))
