"""The tasks of the plan `slabs`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...solvers.algebra.communicator import Communicator
from ...solvers.native.threads import use_threads
from ...solvers.report import Report
from ...solvers.result import History, Reason
from ...storage import records, results, zarr_layout
from ..cluster.worker_state import TaskContext
from ..errors import Cancelled
from .record import Finished, commit
from .solving import Outcome, Piece, scaled_noise
from .tasks import Setup

_TAU_ITERATIONS = 16  # by which τ has come down


@dataclass(frozen=True)
class SlabSettings:
    """What all slabs of a job share, over all its tries."""

    location: str
    lam: float
    tau: float | None
    slab_rows: int
    pilot_seconds: float
    notes: list[str]
    warnings: list[str]


@contextmanager
def _piece(task: TaskContext, setup: Setup, layers: range) -> Iterator[Piece]:
    with (
        use_threads(task.threads),
        task.solving(setup.plan.memory, setup.plan.budget),
        setup.submission.model() as model,
    ):
        yield Piece(task, setup.submission, model, setup.survey, Communicator(), layers)


def squared_norm(run: str, setup: Setup, layers: range) -> float:
    with _piece(TaskContext(run), setup, layers) as piece:
        data, weights = piece.weighted_data()
        return float(np.sum(weights * data * data, dtype=np.float64))


def solve_pilot(run: str, setup: Setup, layers: range, data_norm: float | None) -> tuple[Outcome, float]:
    """Also returns the energy of its image: how much its choice should count."""
    with _piece(TaskContext(run), setup, layers) as piece:
        settings = replace(piece.model.settings, max_basis=setup.plan.max_basis)
        if (level := settings.noise_level) is not None and data_norm is not None:
            settings = replace(settings, noise_level=None, noise_norm=level * data_norm / math.hypot(1, level))
        if settings.rule == "fixed":
            settings = replace(settings, iterations=min(settings.iterations, _TAU_ITERATIONS))
        x, outcome = piece.solve(scaled_noise(settings, len(layers) / setup.rows), None, reporting=False)
    if outcome.reason == Reason.CANCELLED:
        raise Cancelled
    return outcome, float(np.sum(np.square(x, dtype=np.float64)))


def lay_out(run: str, setup: Setup, terms: SlabSettings) -> None:
    with setup.submission.model() as model:
        results.create_result(terms.location, model.grid, model.settings.dtype, model.solve_shape(setup.survey))
    zarr_layout.remove(setup.submission.work("slabs"))
    records.save(setup.submission.work("terms"), asdict(terms))


def _write(setup: Setup, terms: SlabSettings, kept: range, x: np.ndarray, offset: float) -> None:
    rows, margin = slice(kept.start, kept.stop), setup.survey.margin
    if margin:
        results.image_for_writing(terms.location, uncropped=True)[rows] = x
        x = x[:, margin:-margin, margin:-margin]
    results.image_for_writing(terms.location)[rows] = x + x.dtype.type(offset)


def solve_slab(run: str, setup: Setup, terms: SlabSettings, solved: range, kept: range) -> None:
    with suppress(Cancelled):  # while it waited for memory. The other slabs are kept.
        if not (task := TaskContext(run)).cancelled():
            _solve_slab(task, setup, terms, solved, kept)


def _solve_slab(task: TaskContext, setup: Setup, terms: SlabSettings, solved: range, kept: range) -> None:
    submission = setup.submission
    with _piece(task, setup, solved) as piece:
        settings = replace(
            piece.model.settings, max_basis=setup.plan.max_basis, rule="fixed", lam=terms.lam, tau=terms.tau
        )
        folder = submission.work("checkpoints", f"slab-{solved.start}-{solved.stop}")
        x, outcome = piece.solve(settings, folder, reporting=False)
        piece.score(settings, outcome)
        inputs, own = piece.inputs, slice(kept.start - solved.start, kept.stop - solved.start)
        _write(setup, terms, kept, x[own], piece.model.image_offset(setup.survey))
        data, weights = piece.weighted_data()
        index = (*[slice(None)] * inputs.data_block.axis, own)
        misses = (inputs.operator.forward(x) - data)[index]
        outcome.residual_norm = math.sqrt(np.sum(weights[index] * misses * misses, dtype=np.float64))
        energy = (
            0.0 if inputs.truth is None else np.nansum(np.square(inputs.truth[own] + inputs.background, dtype=float))
        )
    record = {"outcome": asdict(outcome), "share": len(kept) / len(solved), "truth_energy": energy}
    records.save(submission.work("slabs", str(kept.start)), record)
    zarr_layout.remove(folder)


def _padded(histories: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """(slab, iteration) for each column. A slab that stopped early repeats its last row, and a blank one has zeros."""
    length, tables = max(len(history["lambda"]) for history in histories), {}
    for name, kind in History.from_rows([], "error" in histories[0]).items():
        tables[name] = np.zeros((len(histories), length), kind.dtype)
        for row, history in zip(tables[name], histories, strict=True):
            values = np.array(history[name], kind.dtype)
            row[: len(values)] = values
            row[len(values) :] = values[-1] if len(values) and name != "restart" else 0
    return tables


def _totals(tables: dict[str, np.ndarray], shares: np.ndarray, energies: np.ndarray) -> dict[str, np.ndarray]:
    totals = {name: table.max(axis=0) for name, table in tables.items()}
    totals |= {name: tables[name].sum(axis=0) for name in ("seconds", "products")}
    totals |= {
        "residual_norm": np.sqrt(shares @ tables["residual_norm"] ** 2),
        "objective": shares @ tables["objective"],
    }
    if "error" in tables:
        totals["error"] = np.sqrt(energies @ tables["error"] ** 2 / (energies.sum() or 1))
    return totals


def finish(run: str, setup: Setup, terms: SlabSettings, seconds: float) -> Finished:
    """Slabs that a cancel left unsolved become zeros."""
    with setup.submission.model() as model:
        done, report = [], Report(list(terms.warnings), list(terms.notes))
        for _, kept in (slabs := setup.plan.slabs(setup.rows)):
            if record := records.load(setup.submission.work("slabs", str(kept.start))):
                done.append(record)
            else:
                blank = np.zeros((len(kept), *model.solve_shape(setup.survey)[1:]), model.settings.dtype)
                _write(setup, terms, kept, blank, 0.0)
        if not done:
            raise Cancelled
        outcomes = [Outcome(**record["outcome"] | {"report": Report(**record["outcome"]["report"])}) for record in done]
        shares, energies = (np.array([record[name] for record in done]) for name in ("share", "truth_energy"))
        report.warnings += [warning for outcome in outcomes for warning in outcome.report.warnings]
        report.masked_values = round(np.dot(shares, [outcome.report.masked_values for outcome in outcomes]))
        report.masked_columns = round(np.dot(shares, [outcome.report.masked_columns for outcome in outcomes]))
        reasons = {outcome.reason for outcome in outcomes}
        if len(done) < len(slabs):
            reasons.add(Reason.CANCELLED)
            report.warnings.append(f"{len(slabs) - len(done)} of {len(slabs)} slabs were not begun, and are zero.")
        order = [Reason.CANCELLED, Reason.ITERATION_LIMIT, Reason.CONVERGED, Reason.DIRECT, *Reason]
        tables, held = _padded([outcome.history for outcome in outcomes]), [o.held_out for o in outcomes if o.held_out]
        total = Outcome(
            str(next(reason for reason in order if reason in reasons)),
            terms.lam,
            terms.tau,
            math.hypot(*(outcome.residual_norm for outcome in outcomes)),
            model.settings.noise_norm,
            terms.pilot_seconds + seconds,
            sum(outcome.forward_products for outcome in outcomes),
            sum(outcome.adjoint_products for outcome in outcomes),
            _totals(tables, shares, energies),
            report,
            (sum(pair[0] for pair in held), sum(pair[1] for pair in held)) if held else None,
            {"slabs": len(slabs)},
        )
        return commit(model, setup.survey, setup.plan, terms.location, total, {"slab_history": tables})
