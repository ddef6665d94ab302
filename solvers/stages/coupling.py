"""Time steps that are solved together, in regions of some steps and some rows. The first step has been solved alone."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..common.errors import InputError
from ..common.report import Report, judged_note
from ..common.serialising import from_json, to_json
from ..corrections.fitting import calibrated
from ..native.blas import blas_threads
from ..problem.settings import Settings
from ..reading.case import Case
from ..recipes.prior import Prior
from ..selection.coupling import choose_coupling, together
from ..selection.scans import solve_choosing
from .correct import correct
from .host import Executor, Finished, Heeding, Host, result_name
from .opening import following, read_case
from .parts import COUPLING, commit_coupled, whole_case
from .plan import Node, Plan, budget_of
from .solve import Outcome, outcome_of
from .write import as_image, kept_layers

_SAMPLE_VOXELS, _SAMPLE_ROWS, _SAMPLE_STEPS = 1 << 21, (2, 8), (4, 12)  # on which the coupling is chosen
_ROWS, _STEPS = (40, 24, 12), (32, 16, 12, 8)  # of a region with its overlaps, of which the first that fit are taken
_STEP_OVERLAP = 3  # beyond which a step no longer sways another
_MORE_VECTORS = 4  # than a step alone holds: the inputs twice, and the changes' weights


@dataclass(frozen=True)
class Coupling:
    prior: Prior  # whose coupling is zero where the steps are solved apart
    report: Report
    plan: Plan | None = None  # of one region
    steps: int = 0  # of a region
    result: str | None = None


def _step(host: Host, number: int) -> Case:
    """Under the calibration of the first."""
    first = host.workspace.part_result(0)
    assert first
    return calibrated(following(read_case(replace(host.options, part=number), host.source), first.recipe))


def _joint(case: Case) -> Settings:
    """As the flags leave them. TV's rivals are not tried: together they predict better, but give a worse image."""
    return replace(case.settings, strength=1.0, method="cir-fgks", tries_rivals=False)


def _why_not(case: Case) -> str | None:
    settings = case.settings
    if case.options.method not in ("auto", "cir-fgks") or settings.is_learned or not settings.penalty_type.local:
        return "only cir-fgks solves them together, under tv, structure, smooth or l1"
    if settings.rule not in ("auto", "fixed"):
        return f"the rule {settings.rule} does not go with it"
    return "the job continues another" if case.options.continue_from else None


def require_couplable(case: Case) -> None:
    if isinstance(case.options.coupling, float) and (cause := _why_not(case)):
        raise InputError(f"The time steps cannot be coupled, since {cause}. Leave --coupling out.")


def _layers(case: Case, rows: range) -> range:
    return case.around(rows) if case.separable else range(case.solve_shape[0])


def _region_plan(nodes: Sequence[Node], case: Case, count: int) -> tuple[Plan, int] | None:
    """And how many steps a region has. None if none fits."""
    shape, budget, settings = case.solve_shape, budget_of(nodes), _joint(case)
    for steps, rows in product(_STEPS, _ROWS if case.separable and not case.coupled else shape[:1]):
        steps, rows = min(steps, count), min(rows, shape[0])
        unknowns, values = steps * rows * math.prod(shape[1:]), steps * case.data.size * rows // shape[0]
        memory = settings.memory(unknowns, values) + _MORE_VECTORS * (unknowns + values) * settings.itemsize
        if (memory := memory + case.operator.memory((rows, *shape[1:]), 1)) <= budget:
            overlap, why = settings.penalty_type.overlap * (rows < shape[0]), "time steps are solved together"
            return Plan("slabs", why, memory, budget, settings.max_basis, 0, len(nodes), rows, overlap), steps
    return None


def _chosen(host: Host, case: Case, count: int, given: float | None, report: Report) -> Prior:
    pixels = math.prod(case.solve_shape[-2:])
    steps = min(int(np.clip(_SAMPLE_VOXELS // (pixels * _SAMPLE_ROWS[0]), *_SAMPLE_STEPS)), count)
    depth = min(int(np.clip(_SAMPLE_VOXELS // (pixels * steps), *_SAMPLE_ROWS)), case.solve_shape[0])
    top = int(np.clip(case.pilot_places(1)[0] - depth // 2, 0, case.solve_shape[0] - depth)) * case.separable
    layers, numbers = _layers(case, range(top, top + depth)), range(count)[(count - steps) // 2 :][:steps]
    inputs = [correct(host, _step(host, number), layers).inputs for number in numbers]
    first, strength = case.kept_prior or case.prior, case.options.strength  # which is no part of the judging
    apart = replace(first, lam=first.lam and first.lam / strength).applied(case.settings).with_fixed_rule()
    decision = choose_coupling(inputs, apart, _joint(case), given, Heeding(host))
    prior = replace(decision.prior, lam=(decision.prior.lam or 0) * strength)
    together = f"together, under {prior} with lambda {prior.lam or 0:.4g} and a coupling of {prior.coupling or 0:g}"
    message = f"The time steps were solved {together if prior.coupling else 'apart'}. --coupling sets it."
    report.add(judged_note("coupling", message, prior.coupling or 0, decision.trials))
    return prior


def _decide(host: Host, nodes: Sequence[Node]) -> Coupling:
    case, report, asked = _step(host, 0), Report(), host.options.coupling
    count, given = case.parts.count if case.parts else 1, asked if isinstance(asked, float) else None
    known = host.case.like and host.case.kept_prior and host.case.like.coupled
    if not (given or host.options.automatic(asked)) or count < 2:
        return Coupling(case.prior, report)
    fitting = _region_plan(nodes, case, count)
    if cause := _why_not(case) or (None if fitting else "several do not fit the memory"):
        (report.warn if given else report.note)("coupling", f"The time steps were solved apart, since {cause}.", 0)
        return Coupling(case.prior, report)
    assert fitting
    if known and given in (None, known.coupling):
        prior = replace(known, lam=(known.lam or 0) * host.options.strength)
    else:
        with host.solving(fitting[0]):
            blas_threads(1)
            prior = _chosen(host, case, count, given, report)
    if prior.coupling and host.options.assesses:
        report.warn("not-assessed", "Steps that are solved together are not assessed. --coupling off assesses each.")
    result = result_name(host.workspace.new_result(whole_case(host))) if prior.coupling else None
    return Coupling(prior, report, *fitting, result)


def _coupling(host: Host, nodes: Sequence[Node]) -> tuple[Coupling, int]:
    """And the rows of a solve. A new try goes on from the record."""
    host.report("pilot")
    if not (record := host.workspace.load(COUPLING)):
        host.workspace.save(COUPLING, record := to_json(_decide(host, nodes)))
    return from_json(Coupling, record), _step(host, 0).solve_shape[0]


def _solve(host: Host, coupling: Coupling, steps: tuple[range, range], rows: tuple[range, range]) -> Outcome:
    """Each pair is what is solved, and what is kept of it."""
    workspace, name = host.workspace, f"slabs/{steps[1].start}-{rows[1].start}"
    if record := workspace.load(name):
        return from_json(Outcome, record)
    assert coupling.plan
    with host.solving(coupling.plan):
        blas_threads(1)
        cases = [_step(host, number) for number in steps[0]]
        layers, location = _layers(case := cases[0], rows[0]), workspace.result_named(str(coupling.result))
        inputs = together([correct(host, own, layers).inputs for own in cases])
        settings = coupling.prior.applied(_joint(case)).with_fixed_rule()
        result = solve_choosing(inputs, settings, Heeding(host)).result
    for number in steps[1]:
        x = result.x[number - steps[0].start, rows[1].start - layers.start : rows[1].stop - layers.start]
        image, span = kept_layers(case, x, rows[1].start) if x.ndim == 3 else (as_image(case, x), slice(None))
        is_one_slice = len(case.grid.shape) < x.ndim  # of a cone
        workspace.image(location)[number, slice(None) if is_one_slice else span] = image[0] if is_one_slice else image
    workspace.flush(location)
    share = math.sqrt(len(steps[1]) * len(rows[1]) / (len(steps[0]) * len(rows[0])))
    workspace.save(name, to_json(outcome := replace(outcome_of(result), residual_norm=share * result.residual_norm)))
    return outcome


def run_coupled(executor: Executor, count: int) -> Finished | None:
    """None where the steps are to be solved apart."""
    began, (coupling, rows) = time.perf_counter(), executor.one("coupling", _coupling, executor.nodes)
    if not (coupling.result and coupling.plan):
        return None
    in_time = replace(coupling.plan, slab_rows=coupling.steps, overlap=_STEP_OVERLAP)
    cuts = ([(it.solved, it.kept) for it in plan.regions(n)] for plan, n in ((in_time, count), (coupling.plan, rows)))
    calls, outcomes = [(coupling, *pair) for pair in product(*cuts)], []
    executor.report("slabs", 0, len(calls))
    for _, outcome in executor.each("slab", _solve, calls):
        outcomes.append(outcome)
        executor.report("slabs", len(outcomes), len(calls))
    return executor.one("join", commit_coupled, str(coupling.result), outcomes, time.perf_counter() - began)
