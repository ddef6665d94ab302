"""The histories of solves that ran apart, as one table and as totals."""

from typing import Any

import numpy as np

from ..problem.result import History, Reason

# The first of these that any solve gives is the job's.
_REASONS = [Reason.CANCELLED, Reason.ITERATION_LIMIT, Reason.CONVERGED, Reason.DIRECT, *Reason]


def padded(histories: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """(solve, iteration) for each column. One that stopped early repeats its last row, and a blank one has zeros."""
    length, tables = max(len(history["lambda"]) for history in histories), {}
    for name, kind in History.from_rows([], "error" in histories[0]).items():
        tables[name] = np.zeros((len(histories), length), kind.dtype)
        for row, history in zip(tables[name], histories, strict=True):
            values = np.array(history[name], kind.dtype)
            row[: len(values)] = values
            row[len(values) :] = values[-1] if len(values) and name != "restart" else 0
    return tables


def totals_of(tables: dict[str, np.ndarray], shares: np.ndarray, energies: np.ndarray) -> dict[str, np.ndarray]:
    totals = {name: table.max(axis=0) for name, table in tables.items()}
    totals |= {name: tables[name].sum(axis=0) for name in ("seconds", "products")}
    totals |= {
        "residual_norm": np.sqrt(shares @ tables["residual_norm"] ** 2),
        "objective": shares @ tables["objective"],
    }
    if "error" in tables:
        totals["error"] = np.sqrt(energies @ tables["error"] ** 2 / (energies.sum() or 1))
    return totals


def overall_reason(reasons: set[str]) -> str:
    return str(next(reason for reason in _REASONS if reason in reasons))
