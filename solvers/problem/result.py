"""What a solve returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from ..common.report import Finding, Report
from .settings import Settings


class Reason(StrEnum):
    """Why a solve ended. Only `converged` says that the image had stopped changing."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    BREAKDOWN = "breakdown"  # no new search direction exists
    ZERO_DATA = "zero_data"
    ONLY_NOISE = "only_noise"  # the noise norm is at least that of the data
    CANCELLED = "cancelled"
    DIRECT = "direct"  # the method does not iterate


UNSETTLED = Reason.ZERO_DATA, Reason.ONLY_NOISE, Reason.CANCELLED  # after which λ says nothing of other data


class Row(NamedTuple):
    """One iteration, in the user's units."""

    lam: float
    residual_norm: float
    objective: float
    basis_size: int
    restart: bool  # whether this iteration began a new cycle
    seconds: float
    products: int  # with A and with Aᵀ, so far
    error: float | None


class History(Mapping[str, np.ndarray]):
    """One array per column and one entry per iteration: `history["lambda"]`, or `history.residual_norm`."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._columns = dict(columns)

    @classmethod
    def from_rows(cls, rows: Sequence[Row], with_error: bool) -> "History":
        kinds = {"basis_size": np.int64, "restart": np.bool_, "products": np.int64}
        return cls(
            {
                "lambda" if name == "lam" else name: np.array([row[i] for row in rows], kinds.get(name, np.float64))
                for i, name in enumerate(Row._fields)
                if name != "error" or with_error
            }
        )

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def __getattr__(self, name: str) -> np.ndarray:
        try:
            return vars(self)["_columns"]["lambda" if name == "lam" else name]
        except KeyError:
            raise AttributeError(f"The history has no column {name!r}.") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"History({len(self['lambda'])} iterations of {', '.join(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    x: np.ndarray
    reason: Reason
    history: History
    iterations: int
    lam: float
    tau: float | None
    residual_norm: float  # of `x` itself, from a product with A
    noise_norm: float | None  # given or estimated
    seconds: float
    forward_products: int
    adjoint_products: int
    settings: Settings  # with every default filled in
    warnings: tuple[str, ...]  # what may be wrong with `x`
    notes: tuple[str, ...]  # what was chosen automatically, and why
    findings: tuple[Finding, ...] = ()  # both, each with a stable code
    recipe: Any = None  # all that was decided, which `like` gives to another solve

    def __repr__(self) -> str:
        shape, warned = " × ".join(map(str, self.x.shape)), f", {len(self.warnings)} warned" * bool(self.warnings)
        ending = f"{self.reason} after {self.iterations} iterations{warned}"
        return f"Result({shape}, {self.settings.penalty}, lambda {self.lam:.4g}, {ending})"

    def reporting(self, report: Report, **changes: Any) -> Self:
        said = {"warnings": tuple(report.warnings), "notes": tuple(report.notes), "findings": tuple(report.findings)}
        return replace(self, **said, **changes)
