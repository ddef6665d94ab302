"""The order of the steps: correct the data, pass over the volume until it has settled, check the fit, and write."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, cast

from ...common.errors import Cancelled
from ...common.report import Report
from ...common.serialising import from_json, to_json
from ...data.boxes import Box, pieces
from ...operators.cone.beam import ConeBeam
from ...operators.cone.feldkamp import Feldkamp
from ...problem.result import History, Reason, Row
from ...problem.settings import Settings
from ...reading.scan import Scan
from ...recipes.prior import Prior
from ..check import check
from ..commit import commit
from ..comparing import keep_comparison
from ..host import Executor, Finished, Host, result_name
from ..residuals import ResidualSums
from ..setup import Pilot, Setup
from ..solve import Outcome
from ..tiling import CHUNK_LAYERS, CORRECTED_ROWS, STACK_LAYERS, Tiling
from ..write import write_layers
from . import deconvolving, products, solving, staging
from .pilot import choose_prior
from .products import Pass
from .solving import Sums
from .steps import RECORDS, Shared, Steps, Task

_STATE = f"{RECORDS}/state"
_PLAIN_PASSES = 1  # before the momentum begins
_SETTLED = 0.01  # of the image, by which all further passes together may still change it
_RATES = 0.5, 0.9  # the least and the most of its change that a pass is taken to leave to the next
_RISING = 1.1  # times the least misfit so far, which says that the passes overshoot
_ENDING = 0.3  # of a pass, that checking and writing take
_MOST_PASSES = 40  # unless more are asked for


@dataclass(frozen=True)
class State:
    """After a whole pass."""

    report: Report
    image: str | None = None
    ahead: str | None = None
    rows: list[list[Any]] = field(default_factory=list)  # of the history
    stride: float = 1.0
    run: int = 0  # passes since the stride was last changed
    least_misfit: float | None = None
    pilot: Pilot | None = None
    noise: float | None = None  # that the pilot found
    change: float = 1.0  # of the image in that pass, as a share of it
    is_blank: bool = True
    reason: str | None = None  # once there is to be no further pass
    outcome: Outcome | None = None  # of a deconvolution, which has one pass


def _shared(host: Host, setup: Setup) -> tuple[Shared, Settings, bool]:
    """The last value says whether there is an image to start from."""
    case, plan = setup.case(host), setup.plan
    setup.announce(host)
    tiling = Tiling.of(case, plan.cut)
    shared = Shared(setup, tiling, case.settings.dtype, tiling.memory(case))
    if isinstance(case, Scan):
        is_cone = tiling.kind == "cone"
        columns = len(Feldkamp(cast(ConeBeam, case.operator).geometry).columns) if is_cone else 0
        with host.solving(plan):
            shared = replace(shared, weight=staging.typical_weight(case), filtered_columns=columns)
        if not tiling.is_direct:
            shared = replace(shared, learned_passes=case.operator.ramp.learned_passes(case.solve_shape))
    is_wide = isinstance(case, Scan) and bool(case.geometry.disc)
    asked = case.options.iterations or _MOST_PASSES
    settings = (
        replace(case.settings, iterations=asked, stops_in_noise=case.options.tol is None)
        if isinstance(case, Scan)
        else setup.settings(case)
    )
    return shared, settings, not tiling.is_direct and (is_wide or bool(case.earlier))


def _stage(steps: Steps, has_start: bool) -> State:
    shared, tiling = steps.shared, steps.shared.tiling
    if tiling.kind == "blur":
        steps.lay_out({"data": shared.data, "weights": shared.data})
        found = steps.run("correcting", staging.stage_picture, pieces(tiling.data.spans[0], CHUNK_LAYERS))
    else:
        filtered = Pass(1, None, None).filtered if tiling.kind == "cone" and not has_start else None
        steps.lay_out({"data": shared.data, "weights": shared.data._replace(dtype="float16")})
        steps.lay_out({filtered: shared.filtered} if filtered else {})
        found = steps.run("correcting", staging.stage_scan, pieces(tiling.data.spans[1], CORRECTED_ROWS), filtered)
    if start := "x-0" if has_start else None:
        steps.lay_out({start: shared.volume})
        steps.run("writing", staging.stage_start, pieces(tiling.volume.spans[0], CHUNK_LAYERS), start)
    return State(staging.together([from_json(Report, report) for report in found]), start, start)


def _back_project(steps: Steps, now: Pass) -> float | None:
    """Make the pass's target. Returns the misfit of the image that it began with, unless that was zero."""
    shared, tiling = steps.shared, steps.shared.tiling
    steps.lay_out({now.target: shared.volume} | ({now.noise: shared.noise} if now.is_learned else {}))
    if tiling.kind == "slices":
        misfits = steps.run("projecting", products.refine_stack, pieces(tiling.volume.spans[0], STACK_LAYERS), now)
        return sum(misfits) if now.ahead else None
    misfit = None
    if now.ahead:
        steps.lay_out({now.filtered: shared.filtered})
        misfit = sum(steps.run("projecting", products.project_views, pieces(tiling.data.spans[0], tiling.group), now))
    steps.run("back-projecting", products.back_project_box, tiling.boxes, now)
    return misfit


def _prior(settings: Settings, pilot: Pilot | None) -> Prior:
    prior = Prior.of(settings)
    if pilot:
        prior = replace(prior, lam=pilot.lam, tau=pilot.tau, penalty=pilot.penalty, p=pilot.p, tv_lam=pilot.tv_lam)
    return replace(prior, lam=(prior.lam or 0) * settings.strength)


def _refine(steps: Steps, state: State, settings: Settings, began: float) -> State:
    shared, tiling, pilot, noise = steps.shared, steps.shared.tiling, state.pilot, state.noise
    momentum = max(state.run + 1 - _PLAIN_PASSES, 0) / (state.run + 2)
    is_learned = _prior(settings, pilot).penalty == "learned"
    momentum = 0.0 if is_learned else momentum
    now = Pass(steps.number, state.image, state.ahead, state.stride, momentum, is_learned)
    misfit = _back_project(steps, now)
    if tiling.is_direct:
        found = steps.run("writing", solving.clip_box, tiling.boxes, now)
    else:
        is_open = settings.lam is None or (settings.tau is None and not pilot)
        if is_open and not is_learned and (chosen := steps.run("solving", choose_prior, [noise], now)[0]):
            pilot, noise = from_json(Pilot, chosen[0]), chosen[1]
            if pilot.penalty == "learned":  # which needs another filter, and the twin, so the pass begins again
                steps.workspace.remove(steps.folder)
                return replace(state, pilot=pilot, noise=noise)
        steps.lay_out(dict.fromkeys((now.image, now.next_ahead), shared.volume))
        found = steps.run("solving", solving.denoise_box, tiling.boxes, now, _prior(settings, pilot))
    sums = sum((from_json(Sums, own) for own in found), Sums())
    if not math.isfinite(sums.image):
        raise FloatingPointError("A pass of ir-fbp gave NaN or infinity. Check the data, or use --method cir-fgks.")

    error = math.sqrt(sums.error / sums.truth) if sums.truth else None
    count = sum(bool(name) for name in (now.ahead, now.target)) + (state.rows[-1][6] if state.rows else 0)
    row = Row(_prior(settings, pilot).lam or 0, 0.0, sums.penalty, 0, True, time.perf_counter() - began, count, error)
    change = math.sqrt(sums.moved / sums.image) if sums.image else 0.0
    is_rising = not is_learned and bool(misfit and state.least_misfit and misfit > _RISING * state.least_misfit)
    rate = min(max(change / (state.change or 1), _RATES[0]), _RATES[1])
    rest, small = (change * rate / (1 - rate), _SETTLED) if settings.stops_in_noise else (change, settings.tol)
    is_settled = rest < small and noise == state.noise and not is_rising
    left = math.ceil(math.log(max(rest / small, 1 / rate), 1 / rate)) if small else settings.iterations
    if is_learned and settings.stops_in_noise:
        is_settled, left = steps.number >= shared.learned_passes, shared.learned_passes - steps.number
    if state.rows:  # the first pass is unlike the others
        left = 0 if is_settled else min(left, settings.iterations - steps.number)
        steps.executor.expect((left + _ENDING) * (row.seconds - Row(*state.rows[-1]).seconds))
    is_last = steps.number >= settings.iterations
    reason = Reason.CONVERGED if is_settled else Reason.ITERATION_LIMIT if is_last else None
    return replace(
        state,
        image=now.target if tiling.is_direct else now.image,
        ahead=now.image if is_rising else now.next_ahead,
        rows=[*_with_misfit(state.rows, misfit), list(row)],
        stride=state.stride / 2 if is_rising else state.stride,
        run=0 if is_rising else state.run + 1,
        least_misfit=misfit if is_rising else min(filter(None, (misfit, state.least_misfit)), default=None),
        pilot=pilot,
        noise=noise,
        change=change,
        is_blank=not sums.image,
        reason=Reason.DIRECT if tiling.is_direct else reason,
    )


def _with_misfit(rows: list[list[Any]], misfit: float | None) -> list[list[Any]]:
    """An image's misfit is known only once the next step has projected it."""
    if not rows or misfit is None:
        return rows
    last = Row(*rows[-1])
    return [*rows[:-1], list(last._replace(residual_norm=math.sqrt(misfit), objective=last.objective + misfit))]


def _checked(steps: Steps, state: State) -> tuple[State, ResidualSums]:
    """With the last misfit. That of a cone is taken from some of its views, to save most of a product."""
    tiling = steps.shared.tiling
    is_cone = tiling.kind == "cone"
    parts = tiling.checked_views if is_cone else pieces(tiling.volume.spans[0], STACK_LAYERS)
    found = steps.run("projecting", products.check_part, parts, state.image)
    misfit = sum(own[0] for own in found) * (tiling.data.shape[0] / sum(map(len, parts)) if is_cone else 1)
    fit = sum((from_json(ResidualSums, own[1]) for own in found), ResidualSums(image=float(not state.is_blank)))
    return replace(state, rows=_with_misfit(state.rows, misfit)), fit


def _write(task: Task, layers: range, name: str, location: str) -> None:
    x = task.read(name, Box((layers, *task.tiling.volume.spans[1:])))
    write_layers(task.host, task.case, location, layers.start, x if len(task.case.solve_shape) == 3 else x[0])


def _outcome(state: State, settings: Settings, fit: ResidualSums | None) -> Outcome:
    rows, prior = [Row(*row) for row in state.rows], _prior(settings, state.pilot)
    history, last = dict(History.from_rows(rows, rows[-1].error is not None)), rows[-1]
    seconds, reason = last.seconds - (state.pilot.seconds if state.pilot else 0), state.reason or Reason.CANCELLED
    figures = last.lam, prior.tau, last.residual_norm, None, seconds, last.products - len(rows), len(rows)
    chosen = {"penalty": prior.penalty, "p": prior.p, "tv_lam": prior.tv_lam}
    return Outcome(str(reason), *figures, history, state.report, fit=fit, **chosen)


def _conclude(host: Host, shared: Shared, state: State, fit: ResidualSums | None, location: str) -> Finished:
    setup = replace(shared.setup, pilot=state.pilot)
    case = setup.case(host)
    outcome = replace(state.outcome, report=state.report) if state.outcome else _outcome(state, case.settings, fit)
    outcome.extras["tiles"] = len(shared.tiling.fine.cut(shared.tiling.tile))
    check(case, outcome)
    if state.reason and not shared.tiling.is_direct:
        keep_comparison(host, case, setup, location)
    return commit(host, case, setup, location, outcome, {})


def _new_result(host: Host, setup: Setup) -> str:
    return result_name(host.workspace.new_result(setup.case(host)))


def _show(host: Host, shared: Shared, state: State) -> None:
    task = Task(host, shared)
    shape = task.case.solve_shape
    host.show(len(state.rows) or 1, task.case, lambda: task.read(str(state.image), task.tiling.volume).reshape(shape))


def tiles_so_far(host: Host, setup: Setup) -> Finished:
    """The image of the last whole pass. Raises Cancelled if there is none."""
    if not (record := host.workspace.load(_STATE)) or not record["rows"]:
        raise Cancelled
    case, state = setup.case(host), replace(from_json(State, record), reason=None)
    shared = Shared(setup, tiling := Tiling.of(case, setup.plan.cut), case.settings.dtype, {})
    location, task = host.workspace.new_result(case), Task(host, shared)
    for layers in pieces(tiling.volume.spans[0], CHUNK_LAYERS):
        _write(task, layers, str(state.image), location)
    return _conclude(host, shared, state, None, location)


def _passes(executor: Executor, setup: Setup) -> Finished:
    workspace, (shared, settings, has_start) = executor.workspace, executor.one("lay-out", _shared, setup)
    record, began, fit = workspace.load(_STATE), time.perf_counter(), None
    state = from_json(State, record) if record else _stage(Steps(executor, shared, 0), has_start)
    began -= Row(*state.rows[-1]).seconds if state.rows else 0
    workspace.save(_STATE, to_json(state))
    workspace.remove_copies()
    while not state.reason:
        steps, earlier = Steps(executor, shared, len(state.rows) + 1), state
        if shared.tiling.kind == "blur":
            pilot, outcome = deconvolving.deconvolve(steps, settings, "x-1")
            state = replace(state, image="x-1", pilot=pilot, outcome=outcome, reason=outcome.reason)
        else:
            state = _refine(steps, state, settings, began)
        workspace.save(_STATE, to_json(state))
        now = Pass(steps.number, None, None, momentum=1)
        steps.discard(
            *{earlier.image, earlier.ahead, now.filtered, now.target, now.noise, now.next_ahead}
            - {state.image, state.ahead}
        )
        workspace.remove(steps.folder)
        if state.image:
            executor.one("show", _show, shared, state)
    steps = Steps(executor, shared, 0)
    if not state.outcome:
        state, fit = _checked(steps, state)
    steps.discard("data", "weights")
    location = workspace.result_named(executor.one("lay-out-result", _new_result, setup))
    steps.run(
        "writing", _write, pieces(shared.tiling.volume.spans[0], CHUNK_LAYERS), state.image, location, is_kept=False
    )
    return executor.one("assemble", _conclude, shared, state, fit, location)


def run_tiles(executor: Executor, setup: Setup) -> Finished:
    try:
        return _passes(executor, setup)
    except Cancelled:
        return executor.one("assemble", tiles_so_far, setup)
