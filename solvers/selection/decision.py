"""The outcome of a selection, and how the user is told of it."""

from dataclasses import dataclass

import numpy as np

from ..common.report import Finding, Trial, judged_note, note, warning
from ..recipes.prior import Prior

_DOUBT = 0.25  # of the solution, by which another that is as likely may differ


@dataclass(frozen=True, eq=False)
class Decision:
    """The prior that won, what was tried, and by how much each candidate led or trailed."""

    prior: Prior
    reason: str = ""  # which completes "... was chosen". It is empty where only λ was open.
    start: np.ndarray | None = None  # the image that the trials ended with
    doubt: float = 0.0  # how far that may be from the truth, as a share of it, where that can be told
    trials: tuple[Trial, ...] = ()
    instrument: str = ""  # the winner's name, where instruments were tried

    def findings(self) -> list[Finding]:
        prior, found = self.prior, []
        if self.reason:
            sign = "is kept at or above zero" if prior.nonnegative else "may be negative"
            message = f"The penalty {prior} was chosen {self.reason}, and x {sign}. --penalty sets it."
            found.append(judged_note("penalty", message, prior.penalty, self.trials))
        if prior.lam is not None and prior.penalty != "learned":
            found.append(
                note(
                    "lambda", f"Lambda {prior.lam:.4g} goes with that penalty. The image uses all the data.", prior.lam
                )
            )
        if self.doubt > _DOUBT:
            message = (
                f"The data leave the solution open: it may be off by {min(self.doubt, 1):.0%} or more. Give what you "
                "know of it, with --penalty, --nonnegative or a noise figure."
            )
            found.append(warning("undetermined", message, self.doubt))
        return found
