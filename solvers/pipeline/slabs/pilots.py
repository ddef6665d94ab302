"""A few thin slabs, solved first, fix λ and τ for all."""

import math
import time
from dataclasses import replace

import numpy as np

from ...errors import Cancelled
from ...report import Report
from ...result import Reason, Result
from ..correct import correct
from ..decisions import Setup
from ..host import Executor, Host
from ..solve import drive, scaled_noise
from .settings import SlabSettings

_PILOTS, _PILOT_ROWS = 3, 16
_TAU_ITERATIONS = 16  # by which τ has come down


def squared_norm(host: Host, setup: Setup, layers: range) -> float:
    with host.solving(setup.plan):
        data, weights = correct(host, setup.model(host), setup.calibration, layers).weighted_data()
        return float(np.sum(weights * data * data, dtype=np.float64))


def solve_pilot(host: Host, setup: Setup, layers: range, data_norm: float | None) -> tuple[Result, float]:
    """The result without its image, and the energy of that image: how much its choice should count."""
    settings, model = setup.settings, setup.model(host)
    if (level := settings.noise_level) is not None and data_norm is not None:
        settings = replace(settings, noise_level=None, noise_norm=level * data_norm / math.hypot(1, level))
    if settings.rule == "fixed":
        settings = replace(settings, iterations=min(settings.iterations, _TAU_ITERATIONS))
    with host.solving(setup.plan):
        inputs = correct(host, model, setup.calibration, layers).inputs
        result = drive(host, model, inputs, scaled_noise(settings, len(layers) / setup.rows))
    if result.reason == Reason.CANCELLED:
        raise Cancelled
    return replace(result, x=np.empty(0)), float(np.sum(np.square(result.x, dtype=np.float64)))


def _pilot_layers(setup: Setup) -> list[range]:
    depth = min(_PILOT_ROWS, setup.plan.slab_rows, setup.rows)
    count = min(_PILOTS, setup.rows // depth)
    middles = [(2 * number + 1) * setup.rows // (2 * count) for number in range(count)]
    firsts = [min(max(middle - depth // 2, 0), setup.rows - depth) for middle in middles]
    return [range(first, first + depth) for first in firsts]


def _typical(values: list[float | None], energies: list[float]) -> float | None:
    """A geometric mean in which a pilot counts by the energy of its image, so that one of empty space does not."""
    pairs = np.array([(value, energy) for value, energy in zip(values, energies, strict=True) if value and energy])
    return math.exp(np.average(np.log(pairs[:, 0]), weights=pairs[:, 1])) if len(pairs) else None


def shared_settings(executor: Executor, setup: Setup) -> SlabSettings:
    """All but the location of the result."""
    settings = setup.settings
    lam, tau, began, report = settings.lam, settings.tau, time.perf_counter(), Report()
    smooths = settings.recipe.has_basis and settings.recipe.weights != "none"
    if lam is None or (smooths and tau is None):
        executor.report("pilot slabs")
        norm, layers = None, _pilot_layers(setup)
        if settings.noise_level is not None:
            calls = [(setup, kept) for _, kept in setup.plan.slabs(setup.rows)]
            norm = math.sqrt(sum(executor.all("measure", squared_norm, calls)))
        pilots = executor.all("pilot", solve_pilot, [(setup, rows, norm) for rows in layers])
        energies = [energy for _, energy in pilots]
        lam = _typical([pilot.lam for pilot, _ in pilots], energies) if lam is None else lam
        tau = tau or _typical([pilot.tau for pilot, _ in pilots], energies)
        spans = ", ".join(f"{rows.start}:{rows.stop}" for rows in layers)
        report.note("pilot", f"All slabs share one lambda and tau, found on the rows {spans}.")
        strongest = pilots[int(np.argmax(energies))][0]
        report.add(*(finding for finding in strongest.findings if finding.level == "warning"))
    return SlabSettings("", lam or 0.0, tau, setup.plan.slab_rows, time.perf_counter() - began, report)
