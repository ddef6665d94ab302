"""Decide, once for a job and on a sample of its data: the corrections, the prior, the plan, and λ from pilots."""

from dataclasses import replace
from typing import Any

from ..algebra.communicator import Block, Communicator
from ..common.errors import Cancelled, InputError
from ..common.report import Report
from ..corrections.fitting import calibrated, with_corrections
from ..corrections.pictures.shared_noise import whitened
from ..corrections.wild import Wild
from ..data.arrays import data_weights
from ..native.blas import blas_threads
from ..native.threads import thread_count
from ..problem.problem import Inputs
from ..reading.case import Case
from ..reading.parts import Steps
from ..reading.picture import Picture
from ..reading.scan import Scan
from ..recipes.prior import Prior
from ..selection.choose import choose
from ..selection.decision import Decision
from ..selection.wild import WildValues, wild_in
from .coupling import require_couplable
from .host import Host
from .pilot import piloted
from .plan import Plan, choose_plan, plan_again
from .setup import RECORD, Pilot, Setup, asked_plan, decided
from .tiles.steps import ARRAYS, RECORDS

_MOST_BYTES = 1 << 30  # of a matrix that one worker tries penalties on


def _sample_inputs(case: Case) -> Inputs:
    alone, sample, shape = Communicator(), case.instrument.corrected(case.sample(), case), case.solve_shape
    values = whitened(sample.values, case) if isinstance(case, Picture) else sample.values
    lower, upper = case.bounds(shape, slice(0, shape[0]), with_support=(is_whole := values.shape == case.data.shape))
    operator = case.operator if isinstance(case, Picture) else case.share(range(shape[0]), alone).operator
    weights = None if sample.weights is None else data_weights(sample.weights, values.shape)
    blocks = Block.even(alone, shape if is_whole else values.shape), Block.even(alone, values.shape)
    return Inputs(operator, *blocks, values, weights, lower=lower, upper=upper, counts=case.instrument.counts)


def _decision(case: Case) -> Decision | None:
    """For a picture or a matrix. Where neighbours share their noise, λ too must be found on a whitened sample."""
    if prior := case.kept_prior:
        return Decision(prior)
    settings, is_picture = case.settings, isinstance(case, Picture)
    is_shared = isinstance(case, Picture) and bool(case.instrument.noise_sigma)
    shares_noise = is_shared and settings.algorithm.direction == "descent"
    if not (settings.chooses_penalty or shares_noise):
        return None
    if not is_picture and case.operator.memory(case.solve_shape, 1) > _MOST_BYTES:
        return Decision(Prior.of(settings), "since the matrix is too large to try several on")
    blas_threads(thread_count() if case.traits.uses_blas else 1)
    return choose(_sample_inputs(case), settings, keeps_lambda=shares_noise)


def _wild(case: Case, decision: Decision | None) -> WildValues | None:
    """Unasked, a picture's are left to its own corrections, which know how sharp a true value can be."""
    likelihood, is_matrix = case.options.likelihood, case.options.operator == "matrix"
    if likelihood != "robust" and not (is_matrix and decision and case.options.automatic(likelihood)):
        return None
    if not (is_matrix or isinstance(case, Picture)):
        raise InputError("--likelihood robust is for pictures and matrices. A scan's wild values are masked anyway.")
    fits = case.operator.memory(case.solve_shape, 1) <= _MOST_BYTES
    if fits and (inputs := _sample_inputs(case)).data.size == case.data.size:
        return wild_in(inputs, case.settings, decision, likelihood)
    if likelihood == "robust":
        raise InputError("--likelihood robust needs a problem that one worker can try. Give --rows, or --weights.")
    return None


def recipe_for(case: Case) -> tuple[Case, Decision | None]:
    """The case with its corrections and, where that is chosen before the solve, its prior."""
    decision = _decision(case := calibrated(case))
    if wild := _wild(case, decision):
        decision = _decision(case := with_corrections(case, {"wild": Wild(wild)}))
    return decided(case, decision), decision


def _what_is_seen(case: Case) -> Any:
    """Of the options that the members of a campaign may differ in, those that can change a recipe."""
    settings, options = case.settings, case.options
    prior = settings.favours_zero, settings.nonnegative, options.nonnegative, options.lower, options.upper
    in_trials = (case.traits.tries_penalties or case.like) and (
        settings,
        options.support,
        options.continue_from,
        repr(options.like),
    )
    return settings.dtype, settings.rule == "auto", prior, options.fits_support, str(options.materials), in_trials


def _with_earlier_slabs(setup: Setup, depth: int, pilot: Pilot | None, result: str | None) -> Setup:
    """Finished slabs are kept if slabs as deep still fit."""
    if setup.plan.name != "slabs" or depth > setup.plan.slab_rows:
        return setup
    return replace(setup, plan=replace(setup.plan, slab_rows=depth), pilot=pilot, result=result)


def _first(host: Host) -> Setup:
    def fitted() -> tuple[Any, Decision | None]:
        case, decision = recipe_for(host.case)
        return case.instrument.corrections, decision

    setup = Setup(Plan.of_parts(), *host.reuse(("recipe", _what_is_seen(host.case)), fitted))
    case = setup.case(host)
    _ = case.truth, case.support  # whose shapes can be checked only now, if the image has grown
    setup = replace(setup, plan=choose_plan(case, host.nodes, shared=host.shared), rows=case.solve_shape[0])
    if terms := host.workspace.load("terms"):  # the slabs of 0.1.0
        pilot = Pilot(terms["lam"], terms["tau"], terms["pilot_seconds"], Report.from_json(terms))
        setup = _with_earlier_slabs(setup, terms["slab_rows"], pilot, terms["location"].rpartition("/")[2])
    return setup


def _again(host: Host, earlier: Setup, is_asked_alike: bool) -> Setup:
    if is_asked_alike and (plan := plan_again(earlier.plan, host.nodes)):
        return replace(earlier, plan=plan)
    setup = replace(
        earlier, plan=choose_plan(earlier.case(host), host.nodes, shared=host.shared), pilot=None, result=None
    )
    if isinstance(host.case, Picture) and setup.plan.cut != earlier.plan.cut:  # its tiles are others
        for name in (RECORDS, ARRAYS):
            host.workspace.remove(name)
    if earlier.plan.name == "slabs":
        return _with_earlier_slabs(setup, earlier.plan.slab_rows, earlier.pilot, earlier.result)
    return setup if setup.plan.name == "slabs" else replace(setup, pilot=earlier.pilot)


def decide(host: Host) -> Setup:
    """A later try goes on from the record, and plans again only if its workers cannot hold that plan."""
    case, record = host.case, host.workspace.load(RECORD)
    if case.parts and case.options.part is None:
        require_couplable(case)
        leads = "steps" if isinstance(case.parts, Steps) else "heights" if case.parts.are_alike else None
        return Setup(Plan.of_parts(), parts=case.parts.count, leads=leads)
    has_conventions = isinstance(case, Scan) and (case.dataset.metadata.flipped or case.dataset.metadata.sense)
    is_mirrored = has_conventions and not (record or {}).get("heeds_conventions")
    # An earlier release, or other flags, may have begun a scan under another plan. A back-projection's layers differ.
    was_tiled, is_direct = record and record["plan"]["name"] == "tiles", case.settings.algorithm.direction == "fbp"
    is_replanned = record and isinstance(case, Scan) and was_tiled != bool(case.tiled) and (was_tiled or is_direct)
    if is_mirrored or is_replanned:
        record = None
        for name in ("checkpoints", "slabs", "terms", RECORDS, ARRAYS):
            host.workspace.remove(name)
    earlier = Setup.restored(record, host) if record else None
    setup = _again(host, earlier, record["asked"] == asked_plan(host)) if record and earlier else _first(host)
    if host.cancelled():
        raise Cancelled
    return piloted(host, setup if earlier and earlier.plan == setup.plan else setup.saved(host))
