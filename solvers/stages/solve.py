"""Solve: run the driver on a corrected block, which is all of a job, a rank's part, or a slab."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.report import Report
from ..methods import driver
from ..native.blas import blas_threads
from ..problem.problem import Inputs, Problem
from ..problem.result import Reason, Result
from ..problem.settings import TV_STEPS, Settings
from ..reading.case import Case
from ..recipes.prior import Prior
from ..selection.judge import Sample, Score, score
from ..selection.scans import solve_choosing
from .correct import Corrected
from .host import Host
from .residuals import ResidualSums, measure_fit


@dataclass
class Outcome:
    """What is known of a solve beside its image."""

    reason: str
    lam: float
    tau: float | None
    residual_norm: float
    noise_norm: float | None
    seconds: float
    forward_products: int
    adjoint_products: int
    history: dict[str, Any]
    report: Report
    held_out: tuple[float, float] | None = None  # the squared misfit of held-out data, and their squared size
    extras: dict[str, Any] = field(default_factory=dict)  # for the summary
    fit: ResidualSums | None = None
    penalty: str | None = None  # that the solve ended with
    p: float = 1.0
    tv_lam: float | None = None
    tv_steps: int = TV_STEPS


def outcome_of(result: Result) -> Outcome:
    figures = ("lam", "tau", "residual_norm", "noise_norm", "seconds", "forward_products", "adjoint_products")
    return Outcome(
        reason=str(result.reason),
        history=dict(result.history),
        report=Report(list(result.findings)),
        **{name: getattr(result, name) for name in figures},
        **{name: getattr(result.settings, name) for name in ("penalty", "p", "tv_lam", "tv_steps")},
    )


def scaled_noise(settings: Settings, share: float) -> Settings:
    """For a solve that sees this share of the data."""
    return replace(settings, noise_norm=settings.noise_norm and settings.noise_norm * math.sqrt(share))


def drive(
    host: Host,
    case: Case,
    inputs: Inputs,
    settings: Settings,
    checkpoints: str | None = None,
    total: int | None = None,
) -> driver.Solved:
    monitor = host.monitor(inputs, case, checkpoints, total)
    # Not undone afterwards: solves on other threads share the setting.
    blas_threads(host.threads if inputs.operator.traits.uses_blas else 1)
    return solve_choosing(inputs, settings, monitor, monitor.resume())


def _held_out_misfit(
    inputs: Inputs, solved: Result, share: float, monitor: driver.Monitor
) -> tuple[float, float] | None:
    """By which a campaign ranks its members. Theirs may differ, so it is measured under the weights that were given."""
    settings = scaled_noise(solved.settings, 1 - share)
    if (settings.algorithm.direction == "descent" or settings.rule == "fixed") and not settings.is_learned:
        settings = replace(settings, rule="fixed", lam=solved.lam * (1 - share), strength=1.0)
    problem = Problem(inputs, settings)
    problem.work.asked_to_stop = monitor.interrupted
    held = (sample := Sample(problem, share=share)).held()
    data, weights = (
        np.ravel(values)[held].astype(np.float64)
        for values in (inputs.data, np.ones(held.size) if inputs.weights is None else inputs.weights)
    )
    count, size = problem.communicator.sum([len(data), float(weights @ data**2)]).tolist()
    if not count:
        return None
    misses = np.asarray(score(sample, Prior.of(settings)).residual, np.float64)
    return None if problem.interrupted() else (count * Score(weights * misses**2, problem.communicator).misfit, size)


def solve(
    host: Host, case: Case, corrected: Corrected, settings: Settings, checkpoints: str, *, reporting: bool = True
) -> tuple[np.ndarray, np.ndarray, Outcome]:
    """The image, its residual, and all else."""
    result, residual = drive(
        host, case, corrected.inputs, settings, checkpoints, settings.iterations if reporting else None
    )
    report = Report([*corrected.findings, *result.findings], corrected.masked_values, corrected.masked_columns)
    outcome = replace(outcome_of(result), report=report, fit=measure_fit(case, corrected, result.x, residual))
    if traffic := host.communicator.traffic():
        outcome.extras["traffic"] = traffic
    if (share := case.options.holdout) and result.reason != Reason.CANCELLED:
        outcome.held_out = _held_out_misfit(
            corrected.inputs, result, share, host.monitor(corrected.inputs, case, None, None)
        )
    return result.x, residual, outcome
