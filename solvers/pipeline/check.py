"""Check: each function looks at how a solve came out, and gives a finding or nothing."""

from collections.abc import Callable

from ..report import Finding, warning
from ..result import Reason
from .read.model import Model
from .solve import Outcome


def masked_values(model: Model, outcome: Outcome) -> Finding | None:
    values, columns = outcome.report.masked_values, outcome.report.masked_columns
    counting = f", counting {columns:,} dead or hot detector columns" if columns else ""
    return warning("masked", f"{values:,} invalid values were masked{counting}.", values) if values else None


def unused_lambda(model: Model, outcome: Outcome) -> Finding | None:
    if model.settings.recipe.takes_lambda or model.options.lam in (None, 0, "fixed"):
        return None
    return warning("unused-lambda", f"{model.settings.method} takes no lambda, so the one given was not used.")


def still_changing(model: Model, outcome: Outcome) -> Finding | None:
    if outcome.reason != Reason.ITERATION_LIMIT or model.options.iterations is not None:
        return None
    return warning(
        "iteration-limit", "The image was still changing at the last iteration. Allow more with --iterations."
    )


CHECKS: list[Callable[[Model, Outcome], Finding | None]] = [masked_values, unused_lambda, still_changing]


def check(model: Model, outcome: Outcome) -> None:
    """Add the findings to the outcome's report."""
    outcome.report.add(*filter(None, (look(model, outcome) for look in CHECKS)))
