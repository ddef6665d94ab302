"""What is chosen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.report import Finding, note, warning
from ..penalties.table import penalty_for
from ..problem.settings import Settings

_DOUBT = 0.25  # of the solution, by which another that is as likely may differ


@dataclass(frozen=True)
class Prior:
    """One candidate. The fields are those of `Settings`."""

    penalty: str
    p: float = 1.0
    nonnegative: bool = False
    scale_columns: bool | None = None

    def applied(self, settings: Settings) -> Settings:
        settled = {"chooses_penalty": False, "chooses_sign": False}
        return replace(settings, **vars(self), **settled)

    @classmethod
    def named(cls, penalty: str, nonnegative: bool, *, counts: bool) -> "Prior":
        return cls(penalty, penalty_for(penalty, counts=counts).default_p, nonnegative)

    def __str__(self) -> str:
        power = "" if self.p == 1 else f" with p = {self.p:g}"
        return self.penalty + power + (" on scaled columns" if self.scale_columns else "")


@dataclass(frozen=True)
class Choice:
    prior: Prior
    reason: str  # which completes "... was chosen"
    lam: float | None = None  # None leaves it to a search on the whole problem
    tau: float | None = None
    start: np.ndarray | None = None
    doubt: float = 0.0  # how far the solution may be from the truth, as a share of it, where that can be told

    def applied(self, settings: Settings) -> Settings:
        """The rule stays `auto`, so that the solve still stops once the rest is noise."""
        return replace(self.prior.applied(settings), lam=self.lam, tau=self.tau or settings.tau)

    def summary(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self.prior).items() if value is not None}

    def findings(self) -> list[Finding]:
        sign = "and x is kept at or above zero" if self.prior.nonnegative else "and x may be negative"
        found = (
            [
                note(
                    "penalty",
                    f"The penalty {self.prior} was chosen {self.reason}, {sign}. --penalty sets it.",
                    self.prior.penalty,
                )
            ]
            if self.reason
            else []
        )
        if self.lam is not None:
            found.append(
                note("lambda", f"Lambda {self.lam:.4g} was chosen with it. The image uses all the data.", self.lam)
            )
        if self.doubt > _DOUBT:
            message = (
                f"The data leave the solution open: it may be off by {min(self.doubt, 1):.0%} or more. Give what you "
                "know of it, with --penalty, --nonnegative or a noise figure."
            )
            found.append(warning("undetermined", message, self.doubt))
        return found
