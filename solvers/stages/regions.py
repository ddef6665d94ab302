"""Correcting, solving and writing one region, on one rank or on several."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..common.errors import Cancelled
from ..common.serialising import to_json
from ..problem.result import Reason
from ..reading.case import Case
from .correct import correct
from .host import Host, Workspace
from .plan import Region
from .setup import Setup
from .solve import Outcome, solve
from .write import write_image, write_layers


@dataclass(frozen=True)
class Piece:
    """What is known of a region once its layers are written."""

    outcome: Outcome
    share: float = 1.0  # of its layers that it keeps
    truth_energy: float = 0.0
    location: str | None = None  # of the result, where the region is all of it


def is_done(workspace: Workspace, region: Region) -> bool:
    record = region.is_slab and workspace.load(region.record)
    return bool(record and record["outcome"]["reason"] != Reason.CANCELLED)


def _solve_slab(host: Host, setup: Setup, case: Case, region: Region) -> None:
    workspace, solved, kept = host.workspace, case.around(region.solved), region.kept
    own, location = (
        slice(kept.start - solved.start, kept.stop - solved.start),
        workspace.result_named(str(setup.result)),
    )
    corrected = correct(host, case, solved)
    x, residual, outcome = solve(host, case, corrected, setup.settings(case), region.checkpoints, reporting=False)
    write_layers(host, case, location, kept.start, x[own])
    inputs, own_data = corrected.inputs, corrected.index_of(case.rows_of(kept))
    squares = residual[own_data] ** 2 * (1 if inputs.weights is None else inputs.weights[own_data])
    outcome.residual_norm = math.sqrt(np.sum(squares, dtype=np.float64))
    energy = 0.0 if inputs.truth is None else np.nansum(np.square(inputs.truth[own] + inputs.background, dtype=float))
    workspace.flush(location)
    workspace.save(region.record, to_json(Piece(outcome, len(kept) / len(solved), float(energy))))
    if outcome.reason != Reason.CANCELLED:
        workspace.remove(region.checkpoints)


def solve_region(host: Host, setup: Setup, region: Region) -> Piece | None:
    """A slab's piece is stored instead, since there may be thousands."""
    if region.is_slab:
        with suppress(Cancelled):  # while it waited for memory. The other slabs are kept.
            if not host.cancelled():
                with host.solving(setup.plan):
                    _solve_slab(host, setup, setup.case(host), region)
        return None
    case = setup.case(host)
    with host.solving(setup.plan):
        if host.communicator.rank == 0:
            setup.announce(host)
        corrected = correct(host, case, region.solved)
        x, _, outcome = solve(host, case, corrected, setup.settings(case), region.checkpoints)
        return Piece(outcome, location=write_image(host, case, corrected.inputs.image_block, x))
