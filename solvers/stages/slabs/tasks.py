"""Correcting, solving and writing one slab."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...common.errors import Cancelled
from ...common.serialising import to_json
from ...problem.result import Reason
from ..correct import correct
from ..decide import Pilot, Setup
from ..host import Host, Workspace, result_name
from ..solve import Outcome, solve
from ..write import write_layers


@dataclass(frozen=True)
class SlabRecord:
    """Stored once a slab's rows are written."""

    outcome: Outcome
    share: float  # of its rows that it keeps
    truth_energy: float


def record_name(kept: range) -> str:
    return f"slabs/{kept.start}"


def checkpoints_name(solved: range) -> str:
    return f"checkpoints/slab-{solved.start}-{solved.stop}"


def is_done(workspace: Workspace, kept: range) -> bool:
    record = workspace.load(record_name(kept))
    return bool(record and record["outcome"]["reason"] != Reason.CANCELLED)


def lay_out(host: Host, setup: Setup, pilot: Pilot) -> Setup:
    location = host.workspace.new_result(setup.case(host))
    host.workspace.remove("slabs")
    return replace(setup, pilot=pilot, result=result_name(location)).saved(host)


def solve_slab(host: Host, setup: Setup, location: str, solved: range, kept: range) -> None:
    with suppress(Cancelled):  # while it waited for memory. The other slabs are kept.
        if not host.cancelled():
            with host.solving(setup.plan):
                _solve_slab(host, setup, location, solved, kept)


def _solve_slab(host: Host, setup: Setup, location: str, solved: range, kept: range) -> None:
    case, checkpoints = setup.case(host), checkpoints_name(solved)
    solved = case.around(solved)
    own = slice(kept.start - solved.start, kept.stop - solved.start)

    corrected = correct(host, case, setup.calibration, solved)
    x, residual, outcome = solve(host, case, corrected, setup.solve_settings, checkpoints, reporting=False)
    write_layers(host, case, location, kept.start, x[own])

    inputs = corrected.inputs
    own_data = corrected.index_of(case.rows_of(kept))
    squares = residual[own_data] ** 2 * (1 if inputs.weights is None else inputs.weights[own_data])
    outcome.residual_norm = math.sqrt(np.sum(squares, dtype=np.float64))
    energy = 0.0 if inputs.truth is None else np.nansum(np.square(inputs.truth[own] + case.offset, dtype=float))
    host.workspace.flush(location)
    host.workspace.save(record_name(kept), to_json(SlabRecord(outcome, len(kept) / len(solved), float(energy))))
    if outcome.reason != Reason.CANCELLED:
        host.workspace.remove(checkpoints)
