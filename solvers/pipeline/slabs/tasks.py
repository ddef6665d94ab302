"""Correcting, solving and writing one slab."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Cancelled
from ...serialising import to_json
from ..correct import correct
from ..decisions import Setup
from ..host import Host
from ..read.model import Model
from ..solve import Outcome, solve
from ..write import as_image
from .settings import SlabSettings


@dataclass(frozen=True)
class SlabRecord:
    """Stored once a slab's rows are written."""

    outcome: Outcome
    share: float  # of its rows that it keeps
    truth_energy: float


def record_name(kept: range) -> str:
    return f"slabs/{kept.start}"


def lay_out(host: Host, setup: Setup, shared: SlabSettings) -> SlabSettings:
    shared = replace(shared, location=host.workspace.new_result(setup.model(host)))
    host.workspace.remove("slabs")
    host.workspace.save("terms", to_json(shared))
    return shared


def write_rows(host: Host, model: Model, location: str, kept: range, x: np.ndarray) -> None:
    rows = slice(kept.start, kept.stop)
    if model.margin:
        host.workspace.image(location, uncropped=True)[rows] = x
    host.workspace.image(location)[rows] = as_image(model, x)


def solve_slab(host: Host, setup: Setup, shared: SlabSettings, solved: range, kept: range) -> None:
    with suppress(Cancelled):  # while it waited for memory. The other slabs are kept.
        if not host.cancelled():
            with host.solving(setup.plan):
                _solve_slab(host, setup, shared, solved, kept)


def _solve_slab(host: Host, setup: Setup, shared: SlabSettings, solved: range, kept: range) -> None:
    model, checkpoints = setup.model(host), f"checkpoints/slab-{solved.start}-{solved.stop}"
    settings = replace(setup.settings, rule="fixed", lam=shared.lam, tau=shared.tau)
    own = slice(kept.start - solved.start, kept.stop - solved.start)

    corrected = correct(host, model, setup.calibration, solved)
    x, outcome = solve(host, model, corrected, settings, checkpoints, reporting=False)
    write_rows(host, model, shared.location, kept, x[own])

    inputs, (data, weights) = corrected.inputs, corrected.weighted_data()
    own_data = (*[slice(None)] * inputs.data_block.axis, own)
    misses = (inputs.operator.forward(x) - data)[own_data]
    outcome.residual_norm = math.sqrt(np.sum(weights[own_data] * misses * misses, dtype=np.float64))
    energy = 0.0 if inputs.truth is None else np.nansum(np.square(inputs.truth[own] + model.offset, dtype=float))
    host.workspace.save(record_name(kept), to_json(SlabRecord(outcome, len(kept) / len(solved), float(energy))))
    host.workspace.remove(checkpoints)
