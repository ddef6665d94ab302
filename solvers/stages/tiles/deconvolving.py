"""A picture by tiles. A blur reaches only so far, so one pass is enough: each tile is solved to its end."""

import math
import time
from dataclasses import replace

import numpy as np

from ...common.report import Report
from ...common.serialising import from_json
from ...data.boxes import Box
from ...problem.settings import Settings
from ..histories import overall_reason, padded, totals_of
from ..setup import Pilot
from ..solve import Outcome, drive, scaled_noise
from .solving import Sums, blur_inputs, deconvolve_tile
from .steps import Steps, Task


def _measure(task: Task, tile: Box) -> tuple[float, float]:
    """The squared norm of its data, and how much they vary."""
    data, weights = task.read("data", tile), task.read("weights", tile)
    return float(np.sum(weights * data * data, dtype=np.float64)), float(data.var(dtype=np.float64))


def _pilot(task: Task, tile: Box, settings: Settings) -> Pilot:
    began, solved = time.perf_counter(), tile.grown(task.tiling.solved, task.tiling.volume)
    settings = scaled_noise(settings, math.prod(solved.shape) / math.prod(task.tiling.volume.shape))
    settings = replace(settings, strength=1.0, stops_at_choice=settings.algorithm.direction == "descent")
    result = drive(task.host, task.case, blur_inputs(task, solved), settings).result
    task.go_on()
    report, lam = Report(), result.lam if settings.lam is None else settings.lam
    chosen = f"Lambda {lam:.4g} and tau were" if settings.lam is None else "Tau was"
    report.note("pilot", f"{chosen} chosen on a tile of typical contrast, and used for all.", lam)
    report.add(*(found for found in result.findings if found.level == "warning"))
    own = result.settings
    return Pilot(lam, result.tau, time.perf_counter() - began, report, own.penalty, own.p, own.tv_lam)


def _piloted(steps: Steps, settings: Settings) -> Pilot:
    """Tiles must share one λ and one τ, or their seams would show. A tile counts by how much there is to see in it."""
    tiles = steps.shared.tiling.boxes
    norms, contrasts = np.array(steps.run("correcting", _measure, tiles)).T
    if (level := settings.noise_level) is not None and settings.rule == "discrepancy":
        settings = replace(settings, noise_level=None, noise_norm=level * math.sqrt(norms.sum()) / math.hypot(1, level))
    order = np.argsort(contrasts)
    typical = order[np.searchsorted(below := np.cumsum(contrasts[order]), below[-1] / 2)]
    return from_json(Pilot, steps.run("solving", _pilot, [tiles[typical]], settings)[0])


def deconvolve(steps: Steps, settings: Settings, name: str) -> tuple[Pilot | None, Outcome]:
    """Into the array with this name."""
    tiling, pilot = steps.shared.tiling, None
    if settings.lam is None or settings.tau is None:
        pilot = _piloted(steps, settings)
        chosen = {"lam": pilot.lam, "tau": pilot.tau, "penalty": pilot.penalty, "p": pilot.p, "tv_lam": pilot.tv_lam}
        settings = replace(settings, **chosen).with_fixed_rule()
    began = time.perf_counter()
    steps.lay_out({name: steps.shared.volume})
    found = steps.run("solving", deconvolve_tile, tiling.boxes, name, settings)
    outcomes, sums = [from_json(Outcome, own[0]) for own in found], [from_json(Sums, own[1]) for own in found]
    shares = np.array([math.prod(tile.shape) for tile in tiling.boxes]) / math.prod(tiling.solved)
    tables = padded([outcome.history for outcome in outcomes])
    return pilot, replace(
        outcomes[0],
        reason=overall_reason({outcome.reason for outcome in outcomes}),
        lam=(settings.lam or 0.0) * settings.strength,
        tau=settings.tau,
        residual_norm=math.hypot(*(outcome.residual_norm for outcome in outcomes)),
        noise_norm=settings.noise_norm,
        seconds=time.perf_counter() - began,
        forward_products=sum(outcome.forward_products for outcome in outcomes),
        adjoint_products=sum(outcome.adjoint_products for outcome in outcomes),
        history=totals_of(tables, shares, np.array([own.truth for own in sums])),
    )
