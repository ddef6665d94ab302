"""Finishing a result: its summary, the description with every choice filled in, and the mark that it is whole."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...solvers import quality
from ...solvers.report import Report
from ...solvers.result import Reason
from ...solvers.settings import Settings
from ...storage import datasets, results, zarr_layout
from ..cluster.connection import versions
from ..job.description import with_changes
from ..models.model import Calibration, Model
from .planner import Plan
from .solving import Outcome


@dataclass(frozen=True)
class Finished:
    location: str
    summary: dict[str, Any]


def _filled(model: Model, survey: Calibration, plan: Plan, settings: Settings) -> dict[str, Any]:
    changes = {
        **{f"method.{name}": getattr(settings, name) for name in ("iterations", "tol", "restart_tol", "dtype")},
        **{f"penalty.{name}": getattr(settings, name) for name in ("p", "nonnegative", "tau")},
        "method.name": settings.method,
        "method.max_basis": plan.max_basis,
        "penalty.type": settings.penalty,
        "lambda.rule": settings.rule,
        "lambda.value": settings.lam,
        "execution.plan": plan.name,
    }
    return with_changes(model.job.as_json(), survey.choices | changes)


def _warnings(model: Model, survey: Calibration, outcome: Outcome) -> list[str]:
    report: Report = outcome.report
    found, asked = survey.report.warnings + report.warnings, model.job.lam
    if report.masked_values:
        columns = f", counting {report.masked_columns:,} dead or hot detector columns" if report.masked_columns else ""
        found.append(f"{report.masked_values:,} invalid values were masked{columns}.")
    if not model.settings.recipe.takes_lambda and (asked.value or asked.rule not in (None, "fixed")):
        found.append(f"{model.settings.method} takes no lambda, so the one given was not used.")
    if outcome.reason == Reason.ITERATION_LIMIT and model.job.method.iterations is None:
        found.append("The image was still changing at the last iteration. Allow more with --iterations.")
    return list(dict.fromkeys(found))


def _scores(model: Model, location: str) -> dict[str, float]:
    if (truth := model.truth) is None:
        return {}
    image = results.image_for_writing(location)
    parts = [slice(row, row + 1) for row in range(image.shape[0])] if image.ndim == 3 else [slice(None)]
    ends = np.array([(values.min(), values.max()) for values in map(truth.read, parts)], np.float64)
    return quality.scores(((image[part], truth.read(part)) for part in parts), float(np.ptp(ends)))


def _history(model: Model, outcome: Outcome) -> dict[str, np.ndarray]:
    """A continued job's begins with that of the one before."""
    history = {name: np.asarray(column) for name, column in outcome.history.items()}
    if not model.earlier:
        return history
    before = model.earlier.history()
    count = len(before["lambda"])
    for name in ("seconds", "products") if count else ():
        history[name] = history[name] + before[name][-1]
    return {name: np.concatenate([before.get(name, np.full(count, np.nan)), history[name]]) for name in history}


def commit(
    model: Model, survey: Calibration, plan: Plan, location: str, outcome: Outcome, tables: dict[str, Any] | None = None
) -> Finished:
    settings, history = model.settings, _history(model, outcome)
    summary = {
        "iterations": len(history["lambda"]),
        "lambda": outcome.lam,
        "residual_norm": outcome.residual_norm,
        "reason": outcome.reason,
        "plan": plan.name,
        "seconds": outcome.seconds,
        "warnings": _warnings(model, survey, outcome),
        "notes": [*survey.report.notes, *outcome.report.notes, f"The plan is {plan.name}, because {plan.why}."],
        "method": settings.method,
        "penalty": settings.penalty,
        "rule": settings.rule,
        "tau": outcome.tau,
        "noise_norm": outcome.noise_norm,
        "shape": model.grid.shape,
        "workers": plan.workers,
        "memory_estimate": plan.memory,
        "forward_products": outcome.forward_products,
        "adjoint_products": outcome.adjoint_products,
        **{
            name: survey.choices[key]
            for name in ("centre", "background")
            if (key := f"operator.{name}") in survey.choices
        },
        **_scores(model, location),
        **outcome.extras,
    }
    if outcome.held_out:
        summary["held_out_misfit"] = math.sqrt(outcome.held_out[0] / (outcome.held_out[1] or 1))
    record = {
        "summary": summary,
        "job": _filled(model, survey, plan, settings),
        "checksum": model.data.checksum or datasets.checksum_of(model.data),
        "versions": versions(),
    }
    results.commit_result(location, model.grid, {"history": history, **(tables or {})}, record)
    return Finished(location, zarr_layout.plain(summary))
