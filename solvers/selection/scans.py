"""The candidates for a scan: penalties that are not convex, which take over once TV has found its λ and its image.

A search of their own would fail, since detail that one large λ has wiped out does not come back. So each gets the λ at
which it pulls on TV's image about as hard as TV does, and is judged by one step from that image.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import cast

from ..methods.descent import Descent, WarmStart
from ..methods.driver import Checkpoint, Monitor, Run, Solved
from ..problem.noise import estimate_noise_norm
from ..problem.problem import Inputs, Problem
from ..problem.result import Reason
from ..problem.settings import Settings
from ..recipes.prior import Prior
from ..rules.paths import PathState
from ..rules.search import HoldOutSearch
from .decision import Decision
from .judge import Candidate, Sample, score, select

_SETTLING_STEPS = 3  # of TV at its chosen λ, before the others start
_SEARCH_WORTH = 8  # steps of TV at that λ alone, after which --like has about the image that the search reached
# Set on the tuning scenes of benchmarks/textures.py and benchmarks/generated.py.
_PULL = {"structure": (0.77, 0.65)}  # beside that of TV: in a slice, and in a volume. Any other penalty's is 1.
# Where the noise is low, the best prediction needs a smaller λ than the best image. In a slice, the winner's λ is
# raised as far as TV's was below this multiple of the λ that the noise suggests.
_NOISE_MULTIPLE, _MOST_RAISE = 1.0, 2.4
# The penalty, p, and the margin, factor and share of a `Candidate`. Edges that are too sharp hardly show in the data,
# so the sharper a rival is, the more it has to prove. The share is of the misfit that is not noise: on real scans p = ½
# leads surely but explains next to none of that, and looks waxy.
_RIVALS = ("structure", 0.9, 1.0, 0.0, 0.0), ("structure", 0.5, 4.0, 1.3, 0.025), ("tv", 0.5, 6.0, 2.3, 0.025)
# Times the gain of the others' one step, which the learned prior must reach. In a slice they go on gaining much more.
_LEARNED_FACTOR = 5.0, 1.0
_UNEVEN_NOISE = 1.3  # times its estimate, which is a median, that the mean variance of photon noise may be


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
    threshold = (tv.lam or 0) / problem.units.lam_at(1) / start.normal.mean
    guess = replace(start.normal, p=p).lam_for(threshold) * problem.units.lam_at(p) / 2
    prior = replace(tv, penalty=penalty, p=p, lam=guess, tv_lam=tv.lam, tv_steps=_SEARCH_WORTH)
    own = _pull(Descent(problem.under(prior.applied(problem.settings)), start))
    share = _PULL.get(penalty, (1, 1))[len(problem.images.block.shape) == 3]
    return replace(prior, lam=guess * share * pull / own) if own > 0 and pull > 0 else prior


def _learned(problem: Problem, start: WarmStart, tv: Prior) -> Iterator[Candidate]:
    """It takes all its passes."""
    if problem.settings.tries_learned and problem.levels is None and not problem.interrupted():
        factor = _LEARNED_FACTOR[len(problem.images.block.shape) == 3]
        yield Candidate(replace(tv, penalty="learned", lam=1.0), start, factor=factor, sample=Sample(problem))


def _select_rival(problem: Problem, start: WarmStart, tv: Prior, pull: float) -> Decision:
    sample = Sample(problem, iterations=1)
    # On a large and noisy scan TV is still improving, so that any next step would look like a win. It gets one too.
    stepped, unmoved = score(sample, tv, start), sample.scored(start.prediction, sample.held())
    sample.scores[tv, 0] = stepped if stepped.gain_over(unmoved)[0] > 0 else unmoved
    noise = (estimate_noise_norm(problem) * problem.units.residual) ** 2 / problem.measured
    unexplained = max(1 - _UNEVEN_NOISE * noise / (sample.scores[tv, 0].misfit or 1), 0)
    # A cone's projector blurs along two axes. The stairs of TV with p = ½ make up for that, and win unfairly.
    rivals = (
        Candidate(_matched(problem, start, tv, pull, penalty, p), start, margin, factor, share * unexplained)
        for penalty, p, margin, factor, share in _RIVALS
        if not problem.interrupted() and not (penalty == "tv" and problem.operator.traits.uneven)
    )
    return select(sample, Candidate(tv, start), chain(rivals, _learned(problem, start, tv)))


def _settle(stepper: Descent, is_judged: bool) -> tuple[float, float]:
    """Take TV's last steps, without the held-out values if those are still to judge. Returns `_pull` and `_raise`."""
    search, problem = stepper.path, stepper.problem
    assert isinstance(search, HoldOutSearch)
    if is_judged:
        search.hold_out()
    for _ in range(_SETTLING_STEPS):
        if not problem.interrupted():
            stepper.step()
    search.state.searched_lam = search.state.lam
    search.state.cut_short |= problem.interrupted()
    search.finish()
    return _pull(stepper), _raise(stepper, search)


def _take_over(run: Run, asked: Settings, search: PathState) -> None:
    """Begin the last stage, under the penalty that was asked for or else the one that wins."""
    problem, prior = run.problem, replace(Prior.of(run.settings), lam=search.lam * run.problem.units.lam_at(1))
    is_judged = asked.tries_rivals and bool(search.trials) and not search.cut_short
    pull, raised = _settle(cast(Descent, run.stepper), is_judged)
    start = run.hand_over()
    if not asked.tries_rivals:
        prior = _matched(problem, start, prior, pull * raised, asked.penalty, asked.p)
    elif is_judged and not problem.interrupted():
        decision = _select_rival(problem, start, prior, pull)
        prior = decision.prior
        prior = prior if prior.penalty == "learned" else replace(prior, lam=(prior.lam or 0) * raised)
        problem.report.add(*replace(decision, prior=prior).findings())
    prior = replace(prior, lam=(prior.lam or 0) * asked.strength)
    if prior.penalty == "learned":
        run.begin(prior.applied(asked))
        return
    state = run.begin(prior.applied(asked), start).path.state
    state.searched_lam, state.penalty, state.p = search.lam, prior.penalty, prior.p
    state.findings = list(problem.report.findings)


def _from_tv(run: Run) -> Reason:
    asked, problem = run.settings, run.problem
    if state := run.resumed_path:
        lam, tv_lam = state.lam * problem.units.lam_at(state.p), (state.searched_lam or 0) * problem.units.lam_at(1)
        chosen = replace(asked, penalty=state.penalty, p=state.p, lam=lam)
        run.begin(chosen if state.p == 1 else replace(chosen, tv_lam=tv_lam, tv_steps=_SEARCH_WORTH))
        problem.report.add(*state.findings)
    else:
        search = run.begin(replace(asked, penalty="tv", p=1.0, strength=1.0)).path.state
        if reason := run.iterate(until=lambda: search.final and bool(problem.images.largest(run.stepper.x))):
            return reason
        _take_over(run, asked, search)
    return Reason.CANCELLED if problem.work.was_interrupted else run.iterate() or Reason.ITERATION_LIMIT


def solve_choosing(
    inputs: Inputs, settings: Settings, monitor: Monitor | None = None, resume: Checkpoint | None = None
) -> Solved:
    """Solve this rank's block. Where λ is open under one of these penalties, or a scan's penalty is, TV goes first."""
    if settings.lam is not None:
        settings = replace(settings, lam=settings.lam * settings.strength, strength=1.0)
    run = Run(Problem(inputs, settings), monitor, resume)
    run.problem.work.asked_to_stop = run.monitor.interrupted
    is_searched = settings.rule == "auto" and settings.lam is None and settings.algorithm.direction == "descent"
    is_staged = is_searched and (settings.tries_rivals or (settings.penalty_type.follows_tv and settings.p < 1))
    return run.result(run.trivial_reason() or (_from_tv(run) if is_staged else run.solve()))
