"""The driver's side of the plan `slabs`: pilots fix λ and τ, and then every slab is a task of its own."""

import math
import time
from dataclasses import replace

import numpy as np

from ...solvers.settings import Settings
from ...storage import records
from ..cluster.supervision import Progress, Supervisor
from . import slab_tasks
from .record import Finished
from .slab_tasks import Terms
from .tasks import Brief

_PILOTS, _PILOT_ROWS = 3, 16


def _pilot_layers(brief: Brief) -> list[range]:
    depth = min(_PILOT_ROWS, brief.plan.slab_rows, brief.rows)
    count = min(_PILOTS, brief.rows // depth)
    firsts = (
        min(max((2 * i + 1) * brief.rows // (2 * count) - depth // 2, 0), brief.rows - depth) for i in range(count)
    )
    return [range(first, first + depth) for first in firsts]


def _typical(values: list[float | None], energies: list[float]) -> float | None:
    """A geometric mean in which a pilot counts by the energy of its image, so that one of empty space does not."""
    pairs = np.array([(value, energy) for value, energy in zip(values, energies, strict=True) if value and energy])
    return math.exp(np.average(np.log(pairs[:, 0]), weights=pairs[:, 1])) if len(pairs) else None


def _agree_terms(supervisor: Supervisor, brief: Brief, settings: Settings) -> Terms:
    terms = Terms(brief.order.fresh_result(), settings.lam or 0.0, settings.tau, brief.plan.slab_rows, 0.0, [], [])
    smooths = settings.recipe.has_basis and settings.recipe.weights != "none"
    if settings.rule != "fixed" or (smooths and settings.tau is None):
        supervisor.watcher.report(Progress("pilot slabs"))
        began, norm, layers = time.perf_counter(), None, _pilot_layers(brief)
        if settings.noise_level is not None:
            calls = [(brief, kept) for _, kept in brief.plan.slabs(brief.rows)]
            norm = math.sqrt(sum(supervisor.all("measure", slab_tasks.squared_norm, calls)))
        pilots = supervisor.all("pilot", slab_tasks.solve_pilot, [(brief, rows, norm) for rows in layers])
        energies, strongest = [energy for _, energy in pilots], max(pilots, key=lambda pilot: pilot[1])[0].report
        spans = ", ".join(f"{rows.start}:{rows.stop}" for rows in layers)
        terms = replace(
            terms,
            lam=terms.lam
            if settings.rule == "fixed"
            else _typical([pilot.lam for pilot, _ in pilots], energies) or 0.0,
            tau=settings.tau or _typical([pilot.tau for pilot, _ in pilots], energies),
            pilot_seconds=time.perf_counter() - began,
            notes=[f"All slabs share one lambda and tau, found on the rows {spans}."],
            warnings=strongest.warnings,
        )
    supervisor.one("lay-out", slab_tasks.lay_out, brief, terms)
    return terms


def run_slabs(supervisor: Supervisor, brief: Brief, settings: Settings) -> Finished:
    order, earlier = brief.order, records.load(brief.order.work("terms"))
    if earlier and earlier["slab_rows"] <= brief.plan.slab_rows:
        terms = Terms(**earlier)
        brief = replace(brief, plan=replace(brief.plan, slab_rows=terms.slab_rows))
    else:
        terms = _agree_terms(supervisor, brief, settings)
    slabs, began = brief.plan.slabs(brief.rows), time.perf_counter()
    left = [(brief, terms, *slab) for slab in slabs if not records.load(order.work("slabs", str(slab[1].start)))]
    supervisor.watcher.report(Progress("slabs", len(slabs) - len(left), len(slabs)))
    for done, _ in enumerate(supervisor.each("slab", slab_tasks.solve_slab, left), len(slabs) - len(left) + 1):
        supervisor.watcher.report(Progress("slabs", done, len(slabs)))
    return supervisor.one("finish", slab_tasks.finish, brief, terms, time.perf_counter() - began)
