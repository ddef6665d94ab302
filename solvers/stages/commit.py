"""Commit: the summary, the recipe and the choices, which mark a result as whole."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..common.report import Report
from ..common.serialising import to_json
from ..corrections.fitting import findings_of
from ..data import quality
from ..data.lazy import LazyArray
from ..data.window import robust_window, unit_factor
from ..options.kinds import interval_of
from ..problem.result import UNSETTLED, Reason
from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.picture import Picture
from .assess import assess
from .host import Finished, Host, Tables
from .measure import measure
from .setup import Setup
from .solve import Outcome


def _choices(case: Case, setup: Setup, settings: Settings) -> dict[str, Any]:
    return {
        **case.choices(),
        **{path: value for it in case.instrument.corrections.values() for path, value in it.choices().items()},
        **{f"method.{name}": getattr(settings, name) for name in ("iterations", "restart_tol", "dtype")},
        "method.tol": None if settings.stops_in_noise else settings.tol,  # stating it would turn that off
        **{f"penalty.{name}": getattr(settings, name) for name in ("p", "nonnegative", "tau", "scale_columns")},
        "method.name": settings.method,
        "method.max_basis": settings.max_basis,
        "penalty.type": settings.penalty,
        "lambda.rule": settings.rule if settings.lam is None else "fixed",
        "lambda.value": settings.lam,
        "execution.plan": setup.plan.name,
    }


def scores_of(truth: LazyArray, image: Any) -> dict[str, float]:
    parts = [slice(row, row + 1) for row in range(image.shape[0])] if image.ndim >= 3 else [slice(None)]
    ends = np.array([(values.min(), values.max()) for values in map(truth.read, parts)], np.float64)
    return quality.scores(((image[part], truth.read(part)) for part in parts), float(np.ptp(ends)))


def window_of(case: Case, image: Any) -> list[float] | None:
    """The one that is given, or else that of the recipe which is followed, so that a series has one grey scale."""
    options = case.options
    if options.operator == "matrix":
        return None
    if given := interval_of(options.window):
        return [end / unit_factor(options.unit, case.grid) for end in given]
    return (options.window is None and case.like and case.like.window) or robust_window(image, case.grid)


def continued_history(case: Case, columns: dict[str, Any]) -> dict[str, np.ndarray]:
    """A continued job's begins with that of the one before."""
    history = {name: np.asarray(column) for name, column in columns.items()}
    if not case.earlier:
        return history
    before = case.earlier.history()
    count = len(before["lambda"])
    for name in ("seconds", "products") if count else ():
        history[name] = history[name] + before[name][-1]
    return {name: np.concatenate([before.get(name, np.full(count, np.nan)), history[name]]) for name in history}


def _to_repeat(solved: Case, settings: Settings, iterations: int) -> Settings:
    """With nothing left to choose, for a solve in memory. The learned prior takes as many passes as it did."""
    again = replace(solved.prior.applied(settings), strength=1.0, tries_rivals=False).with_fixed_rule()
    if again.is_learned:
        passes = min(solved.operator.ramp.learned_passes(solved.solve_shape), iterations)
        return replace(again, iterations=passes, tol=0.0, stops_in_noise=False)
    return replace(again, method="cir-fgks") if again.algorithm.refines else again


def commit(host: Host, case: Case, setup: Setup, location: str, outcome: Outcome, tables: Tables) -> Finished:
    plan, history, decision = setup.plan, continued_history(case, outcome.history), setup.decision
    used = outcome if outcome.penalty else setup.settings(case)  # with the penalty that a pilot or the solve chose
    settings = replace(case.settings, max_basis=plan.max_basis, penalty=used.penalty, p=used.p)
    if settings.algorithm.refines and plan.name != "tiles":  # an earlier release began it
        settings = replace(settings, method="cir-fgks")
    choices = _choices(case, setup, settings)
    report = Report()
    report.add(*findings_of(case), *(decision.findings() if decision and not case.kept_prior else ()))
    report.add(*(setup.pilot.report.findings if setup.pilot else ()), *outcome.report.findings)
    report.note("plan", f"The plan is {plan.name}, because {plan.why}.", plan.name)
    chosen = {name: getattr(used, name) for name in ("penalty", "p", "tv_lam", "tv_steps")}
    solved = case.with_prior(**chosen, network=settings.network, lam=outcome.lam, tau=outcome.tau)
    if isinstance(case, Picture) and outcome.reason != Reason.CANCELLED:
        outcome.extras |= measure(host, cast(Picture, solved), location, plan.budget, report)
    if case.options.assesses and outcome.reason != Reason.CANCELLED:
        again = _to_repeat(solved, settings, len(outcome.history["lambda"]))
        figures = assess(host, case, again, plan, location, report)
        outcome.extras |= {"assessment": figures} if figures else {}
    summary = {
        "iterations": len(history["lambda"]),
        "lambda": outcome.lam,
        "residual_norm": outcome.residual_norm,
        "reason": outcome.reason,
        "plan": plan.name,
        "seconds": outcome.seconds + (setup.pilot.seconds if setup.pilot else 0),
        "warnings": report.warnings,
        "notes": report.notes,
        "findings": to_json(report.findings),
        "method": settings.method,
        "penalty": settings.penalty,
        "rule": settings.rule,
        "tau": outcome.tau,
        "noise_norm": outcome.noise_norm,
        "shape": case.grid.shape,
        "workers": plan.workers,
        "memory_estimate": plan.memory,
        "forward_products": outcome.forward_products,
        "adjoint_products": outcome.adjoint_products,
    }
    for name in ("centre", "background"):
        if f"operator.{name}" in choices:
            summary[name] = choices[f"operator.{name}"]
    if case.truth:
        summary |= scores_of(case.truth, host.workspace.image(location))
    summary |= outcome.extras | ({"likelihood": "poisson"} if case.instrument.counts else {})
    summary |= {"strength": case.options.strength} if case.options.strength != 1 else {}
    if decision:
        names = ("penalty", "p", "nonnegative", "scale_columns")
        summary["chosen"] = {name: value for name in names if (value := getattr(decision.prior, name)) is not None}
    if settings.tries_rivals:
        summary["chosen"] = {"penalty": settings.penalty, "p": settings.p}
    if case.earlier and "chosen" in case.earlier.summary:  # for the next job that continues this one
        summary["chosen"] = {name: getattr(settings, name) for name in case.earlier.summary["chosen"]}
    if outcome.fit and outcome.fit.residual and outcome.fit.data:
        shares = np.sqrt(np.maximum([outcome.fit.residual, outcome.fit.broad], 0) / outcome.fit.data).tolist()
        summary["fit"] = dict(zip(("residual", "unexplained"), shares, strict=True))
    if outcome.held_out:
        misfit, size = outcome.held_out
        summary["held_out_misfit"] = math.sqrt(misfit / (size or 1))
    recipe = to_json((case if outcome.reason in UNSETTLED else solved).recipe)
    recipe["window"] = window_of(case, host.workspace.image(location))
    record = {"summary": summary, "calibration": recipe["instrument"]["corrections"], "recipe": recipe}
    return host.workspace.commit(location, case, {"history": history, **tables}, record, choices)
