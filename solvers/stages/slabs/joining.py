"""The outcome of a job, from the records of its slabs."""

import math

import numpy as np

from ...common.errors import Cancelled, UnreadableError
from ...common.report import Report
from ...common.serialising import from_json
from ...problem.result import Reason
from ..check import check
from ..comparing import keep_comparison
from ..decide import Setup
from ..histories import overall_reason, padded, totals_of
from ..host import Finished, Host
from ..residuals import ResidualSums
from ..salvage import outcome_of, write_iterate
from ..solve import Outcome
from ..write import commit, write_layers
from .tasks import SlabRecord, checkpoints_name, record_name


def _report(outcomes: list[Outcome], shares: np.ndarray) -> Report:
    reports = [outcome.report for outcome in outcomes]
    joined = Report(
        [],
        round(np.dot(shares, [report.masked_values for report in reports])),
        sorted({column for report in reports for column in report.bad_columns}),
    )
    joined.add(*(finding for report in reports for finding in report.findings if finding.level == "warning"))
    return joined


def finish(host: Host, setup: Setup, location: str, seconds: float, cancelled: bool) -> Finished:
    """A slab that a cancel left unsolved becomes its newest checkpoint, or else zeros."""
    case, slabs, done = setup.case(host), setup.plan.slabs(setup.rows), []
    for solved, kept in slabs:
        if record := host.workspace.load(record_name(kept)):
            done.append(from_json(SlabRecord, record))
        elif not cancelled:
            raise UnreadableError(f"The record of the slab from row {kept.start} has gone. Check the store.")
        elif iterate := host.workspace.iterate(checkpoints_name(solved)):
            write_iterate(host, case, location, iterate, case.around(solved), kept)
            done.append(SlabRecord(outcome_of(iterate), len(kept) / len(case.around(solved)), 0.0))
        else:
            blank = np.full((len(kept), *case.solve_shape[1:]), -case.offset, setup.settings.dtype)
            write_layers(host, case, location, kept.start, blank)
    if not done:
        raise Cancelled
    outcomes = [slab.outcome for slab in done]
    shares, energies = np.array([(slab.share, slab.truth_energy) for slab in done]).T
    report, reasons = _report(outcomes, shares), {outcome.reason for outcome in outcomes}
    if missing := len(slabs) - len(done):
        reasons.add(Reason.CANCELLED)
        report.warn("slabs-missing", f"{missing} of {len(slabs)} slabs were not begun, and are zero.", missing)
    tables = padded([outcome.history for outcome in outcomes])
    held = [outcome.held_out for outcome in outcomes if outcome.held_out]
    total = Outcome(
        reason=overall_reason(reasons),
        lam=setup.solve_settings.lam or 0.0,
        tau=setup.solve_settings.tau,
        residual_norm=math.hypot(*(outcome.residual_norm for outcome in outcomes)),
        noise_norm=setup.settings.noise_norm,
        seconds=seconds,
        forward_products=sum(outcome.forward_products for outcome in outcomes),
        adjoint_products=sum(outcome.adjoint_products for outcome in outcomes),
        history=totals_of(tables, shares, energies),
        report=report,
        held_out=(sum(misfit for misfit, _ in held), sum(size for _, size in held)) if held else None,
        extras={"slabs": len(slabs)},
        fit=sum((outcome.fit for outcome in outcomes if outcome.fit), ResidualSums()),
    )
    check(case, total)
    if not cancelled:
        keep_comparison(host, case, setup, location)
    return commit(host, case, setup, location, total, {"slab_history": tables})
