"""Assemble: one result from the pieces of a job's regions, also when it was cancelled before all were solved."""

import math

import numpy as np

from ..common.errors import Cancelled, UnreadableError
from ..common.report import Report
from ..common.serialising import from_json
from ..problem.result import History, Reason
from ..reading.case import Case
from .check import check
from .commit import commit
from .comparing import keep_comparison
from .histories import overall_reason, padded, totals_of
from .host import Finished, Host, Iterate, Tables
from .parts import join_parts
from .plan import Region
from .regions import Piece
from .residuals import ResidualSums
from .setup import RECORD, Setup
from .solve import Outcome
from .tiles.passes import tiles_so_far
from .write import write_layers

_LAYERS = 8  # of a checkpoint that are held at a time
_OF_ROWS = "air-rows", "offsets"  # the notes that only the correcting of a slab's own rows can give


def _from_checkpoint(host: Host, case: Case, location: str, region: Region, iterate: Iterate) -> Piece:
    """This needs no solver, so it works when no worker is free."""
    solved, kept, last = case.around(region.solved), region.kept, iterate.rows[-1]
    step = _LAYERS if len(case.solve_shape) == 3 else len(kept)
    for first in kept[::step]:
        x = iterate.read(slice(first - solved.start, min(first + step, kept.stop) - solved.start))
        lower, upper = case.bounds(x.shape, slice(first, first + len(x)))
        x = x if lower is None and upper is None else np.clip(x, lower, upper).astype(x.dtype)
        write_layers(host, case, location, first, np.maximum(x, 0) if case.settings.nonnegative else x)
    history = dict(History.from_rows(iterate.rows, last.error is not None))
    figures = last.lam, None, last.residual_norm, None, last.seconds, *iterate.products
    return Piece(Outcome(str(Reason.CANCELLED), *figures, history, Report()), len(kept) / len(solved))


def _kept_piece(host: Host, case: Case, location: str, region: Region, cancelled: bool) -> Piece | None:
    """A region that a cancel left unsolved becomes its newest checkpoint, or else zeros."""
    if region.is_slab and (record := host.workspace.load(region.record)):
        return from_json(Piece, record)
    if not cancelled:
        raise UnreadableError(f"The record of the slab from row {region.kept.start} has gone. Check the store.")
    if iterate := host.workspace.iterate(region.checkpoints):
        return _from_checkpoint(host, case, location, region, iterate)
    blank = np.full((len(region.kept), *case.solve_shape[1:]), -case.instrument.offset, case.settings.dtype)
    return write_layers(host, case, location, region.kept.start, blank)


def _joined(case: Case, setup: Setup, pieces: list[Piece], seconds: float) -> tuple[Outcome, Tables]:
    outcomes, settings, count = [piece.outcome for piece in pieces], setup.settings(case), len(setup.regions)
    shares, energies = np.array([(piece.share, piece.truth_energy) for piece in pieces]).T
    reports, reasons = [outcome.report for outcome in outcomes], {outcome.reason for outcome in outcomes}
    masked = round(np.dot(shares, [report.masked_values for report in reports]))
    report = Report([], masked, sorted({column for report in reports for column in report.bad_columns}))
    report.add(*(it for own in reports for it in own.findings if it.level == "warning" or it.code in _OF_ROWS))
    if missing := count - len(pieces):
        reasons.add(Reason.CANCELLED)
        report.warn("slabs-missing", f"{missing} of {count} slabs were not begun, and are zero.", missing)
    tables = padded([outcome.history for outcome in outcomes])
    held = [outcome.held_out for outcome in outcomes if outcome.held_out]
    total = Outcome(
        reason=overall_reason(reasons),
        lam=(settings.lam or 0.0) * settings.strength,
        tau=settings.tau,
        residual_norm=math.hypot(*(outcome.residual_norm for outcome in outcomes)),
        noise_norm=settings.noise_norm,
        seconds=seconds,
        forward_products=sum(outcome.forward_products for outcome in outcomes),
        adjoint_products=sum(outcome.adjoint_products for outcome in outcomes),
        history=totals_of(tables, shares, energies),
        report=report,
        held_out=(sum(misfit for misfit, _ in held), sum(size for _, size in held)) if held else None,
        extras={"slabs": count},
        **{name: getattr(settings, name) for name in ("penalty", "p", "tv_lam", "tv_steps")},
        fit=sum((outcome.fit for outcome in outcomes if outcome.fit), ResidualSums()),
    )
    return total, {"slab_history": tables}


def assemble(host: Host, setup: Setup, solved: dict[Region, Piece], seconds: float, cancelled: bool) -> Finished:
    case, workspace = setup.case(host), host.workspace
    location = next(
        (piece.location for piece in solved.values()), setup.result and workspace.result_named(setup.result)
    )
    location = location or workspace.new_result(case)
    found = (solved.get(region) or _kept_piece(host, case, location, region, cancelled) for region in setup.regions)
    if not (pieces := list(filter(None, found))):
        raise Cancelled
    outcome, tables = _joined(case, setup, pieces, seconds) if setup.result else (pieces[0].outcome, {})
    check(case, outcome)
    if solved or not cancelled:
        keep_comparison(host, case, setup, location)
    return commit(host, case, setup, location, outcome, tables)


def result_so_far(host: Host) -> Finished:
    """Of a job that is cancelled between two tries. Raises Cancelled if it has kept nothing."""
    workspace = host.workspace
    if not workspace.has_progress():
        raise Cancelled
    if not (record := workspace.load(RECORD)):
        if host.case.parts and host.options.part is None:
            return join_parts(host, cancelled=True)
        raise Cancelled
    setup = Setup.restored(record, host)
    if setup.plan.name == "tiles":
        return tiles_so_far(host, setup)
    if not (setup.result or workspace.iterate("checkpoints")):
        raise Cancelled
    return assemble(host, setup, {}, 0.0, cancelled=True)
