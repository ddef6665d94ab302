"""Write: the image, and then the summary and the choices, which mark the result as whole."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.communicator import Block
from ..common.report import Report
from ..common.serialising import to_json
from ..data import quality
from ..data.lazy import LazyArray
from ..problem.settings import Settings
from ..reading.case import Case
from .decide import Setup
from .host import Finished, Host, Tables
from .solve import Outcome


def as_image(case: Case, x: np.ndarray) -> np.ndarray:
    """What the user gets of whole slices of the solver's x."""
    if margin := case.margin:
        x = x[..., margin:-margin, margin:-margin]
    return x + x.dtype.type(case.offset) if case.offset else x


def _kept(case: Case, layer: int) -> int:
    """How many layers of the image lie before a layer of the solve."""
    above, below = case.margin_layers
    return min(max(layer, above), case.solve_shape[0] - below) - above


def _kept_layers(case: Case, x: np.ndarray, first: int) -> np.ndarray:
    start = max(case.margin_layers[0] - first, 0)
    return as_image(case, x[start : start + _kept(case, first + len(x)) - _kept(case, first)])


def write_layers(host: Host, case: Case, location: str, first: int, x: np.ndarray) -> None:
    """Some layers of the solve, from `first` on, where no one else writes the same chunks."""
    if case.is_cropped:
        host.workspace.image(location, uncropped=True)[first : first + len(x)] = x
    image, start = _kept_layers(case, x, first), _kept(case, first)
    if len(image) and len(case.grid.shape) < x.ndim:
        host.workspace.image(location)[...] = image[0]
    elif len(image):
        host.workspace.image(location)[start : start + len(image)] = image


def write_image(host: Host, case: Case, block: Block, x: np.ndarray) -> str:
    """Every rank writes its block of a new result, whose location this returns."""
    communicator, workspace = host.communicator, host.workspace
    location = communicator.collect(workspace.new_result(case) if communicator.rank == 0 else None)[0]
    if x.ndim == 3 and case.is_cropped:  # a volume has a chunk for each layer
        write_layers(host, case, location, block.start, x)
    else:
        if case.is_cropped:
            block.write(x, workspace.image(location, uncropped=True))
        kept = Block.even(communicator, case.grid.shape)
        # Cropping a single slice moves the cuts between the ranks.
        image = as_image(case, block.whole(x))[kept.index] if case.is_cropped else as_image(case, x)
        kept.write(image, workspace.image(location))
    communicator.collect(None)
    return location


def _as_solved(setup: Setup, outcome: Outcome) -> Settings:
    """With the penalty that a pilot or the solve itself chose."""
    used = outcome if outcome.penalty else setup.solve_settings
    return replace(setup.settings, penalty=used.penalty, p=used.p)


def _choices(case: Case, setup: Setup, settings: Settings) -> dict[str, Any]:
    return {
        **case.choices(),
        **setup.calibration.choices(),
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


def _scores(truth: LazyArray, image: Any) -> dict[str, float]:
    parts = [slice(row, row + 1) for row in range(image.shape[0])] if image.ndim == 3 else [slice(None)]
    ends = np.array([(values.min(), values.max()) for values in map(truth.read, parts)], np.float64)
    return quality.scores(((image[part], truth.read(part)) for part in parts), float(np.ptp(ends)))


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


def commit(
    host: Host, case: Case, setup: Setup, location: str, outcome: Outcome, tables: Tables | None = None
) -> Finished:
    settings, plan, history = _as_solved(setup, outcome), setup.plan, continued_history(case, outcome.history)
    choices = _choices(case, setup, settings)
    report = Report()
    report.add(*case.report.findings, *setup.calibration.findings())
    report.add(*(setup.pilot.report.findings if setup.pilot else ()), *outcome.report.findings)
    report.note("plan", f"The plan is {plan.name}, because {plan.why}.", plan.name)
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
        summary |= _scores(case.truth, host.workspace.image(location))
    summary |= outcome.extras | setup.calibration.summary()
    if settings.tries_rivals:
        summary["chosen"] = {"penalty": settings.penalty, "p": settings.p}
    if case.earlier and "chosen" in case.earlier.summary:  # for the next job that continues this one
        summary["chosen"] = {name: getattr(settings, name) for name in case.earlier.summary["chosen"]}
    if outcome.held_out:
        misfit, size = outcome.held_out
        summary["held_out_misfit"] = math.sqrt(misfit / (size or 1))
    record = {"summary": summary, "calibration": setup.calibration.stored(brief=True)}
    return host.workspace.commit(location, case, {"history": history, **(tables or {})}, record, choices)
