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
from .slab_tasks import SlabSettings
from .tasks import Setup

_PILOTS, _PILOT_ROWS = 3, 16


def _pilot_layers(setup: Setup) -> list[range]:
    depth = min(_PILOT_ROWS, setup.plan.slab_rows, setup.rows)
    count = min(_PILOTS, setup.rows // depth)
    firsts = (
        min(max((2 * i + 1) * setup.rows // (2 * count) - depth // 2, 0), setup.rows - depth) for i in range(count)
    )
    return [range(first, first + depth) for first in firsts]


def _typical(values: list[float | None], energies: list[float]) -> float | None:
    """A geometric mean in which a pilot counts by the energy of its image, so that one of empty space does not."""
    pairs = np.array([(value, energy) for value, energy in zip(values, energies, strict=True) if value and energy])
    return math.exp(np.average(np.log(pairs[:, 0]), weights=pairs[:, 1])) if len(pairs) else None


def _agree_terms(supervisor: Supervisor, setup: Setup, settings: Settings) -> SlabSettings:
    terms = SlabSettings(
        setup.submission.fresh_result(), settings.lam or 0.0, settings.tau, setup.plan.slab_rows, 0.0, [], []
    )
    smooths = settings.recipe.has_basis and settings.recipe.weights != "none"
    if settings.rule != "fixed" or (smooths and settings.tau is None):
        supervisor.watcher.report(Progress("pilot slabs"))
        began, norm, layers = time.perf_counter(), None, _pilot_layers(setup)
        if settings.noise_level is not None:
            calls = [(setup, kept) for _, kept in setup.plan.slabs(setup.rows)]
            norm = math.sqrt(sum(supervisor.all("measure", slab_tasks.squared_norm, calls)))
        pilots = supervisor.all("pilot", slab_tasks.solve_pilot, [(setup, rows, norm) for rows in layers])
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
    supervisor.one("lay-out", slab_tasks.lay_out, setup, terms)
    return terms


def run_slabs(supervisor: Supervisor, setup: Setup, settings: Settings) -> Finished:
    submission, earlier = setup.submission, records.load(setup.submission.work("terms"))
    if earlier and earlier["slab_rows"] <= setup.plan.slab_rows:
        terms = SlabSettings(**earlier)
        setup = replace(setup, plan=replace(setup.plan, slab_rows=terms.slab_rows))
    else:
        terms = _agree_terms(supervisor, setup, settings)
    slabs, began = setup.plan.slabs(setup.rows), time.perf_counter()
    left = [(setup, terms, *slab) for slab in slabs if not records.load(submission.work("slabs", str(slab[1].start)))]
    supervisor.watcher.report(Progress("slabs", len(slabs) - len(left), len(slabs)))
    for done, _ in enumerate(supervisor.each("slab", slab_tasks.solve_slab, left), len(slabs) - len(left) + 1):
        supervisor.watcher.report(Progress("slabs", done, len(slabs)))
    return supervisor.one("finish", slab_tasks.finish, setup, terms, time.perf_counter() - began)
