"""Solve: run the driver on a corrected block, which is all of a job, a rank's part, or a slab."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.report import Report
from ..methods import driver
from ..native.blas import blas_threads
from ..problem.problem import Inputs
from ..problem.result import Reason
from ..problem.settings import Settings
from ..reading.case import Case
from ..rules.holdout import capped_mean, held_out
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
    return driver.run_to_residual(inputs, settings, monitor, monitor.resume())


def _held_out_misfit(
    host: Host, case: Case, corrected: Corrected, settings: Settings, lam: float, share: float
) -> tuple[float, float] | None:
    """Solve again without a share of the data, and see how well those are predicted."""
    inputs, (data, weights) = corrected.inputs, corrected.weighted_data()
    held = held_out(inputs.data_block, inputs.operator.traits, share, 0).reshape(data.shape) & (weights > 0)
    if settings.algorithm.direction == "descent" or settings.rule == "fixed":
        settings = replace(settings, rule="fixed", lam=lam * (1 - share))
    fewer = replace(inputs, weights=weights * ~held, start=None)
    result, residual = drive(host, case, fewer, scaled_noise(settings, 1 - share))
    misses = (residual + data)[held].astype(np.float64)  # the solve took the held-out data for zeros
    count, size = host.communicator.sum([len(misses), np.sum(weights[held] * data[held].astype(np.float64) ** 2)])
    if not count or result.reason == Reason.CANCELLED:
        return None
    return count * capped_mean(weights[held] * misses**2, int(count), host.communicator), float(size)


def solve(
    host: Host, case: Case, corrected: Corrected, settings: Settings, checkpoints: str, *, reporting: bool = True
) -> tuple[np.ndarray, np.ndarray, Outcome]:
    """The image, its residual, and all else."""
    result, residual = drive(
        host, case, corrected.inputs, settings, checkpoints, settings.iterations if reporting else None
    )
    outcome = Outcome(
        str(result.reason),
        result.lam,
        result.tau,
        result.residual_norm,
        result.noise_norm,
        result.seconds,
        result.forward_products,
        result.adjoint_products,
        dict(result.history),
        Report(list(result.findings), corrected.masked_values, corrected.masked_columns),
        fit=measure_fit(case, corrected, result.x, residual),
        penalty=result.settings.penalty,
        p=result.settings.p,
    )
    if traffic := host.communicator.traffic():
        outcome.extras["traffic"] = traffic
    if (share := case.options.holdout) and result.reason != Reason.CANCELLED:
        outcome.held_out = _held_out_misfit(host, case, corrected, result.settings, result.lam, share)
    return result.x, residual, outcome
