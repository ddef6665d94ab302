"""Check: each function looks at how a solve came out, and gives a finding or nothing."""

import math
from collections.abc import Callable

from ..common.report import Finding, note, warning
from ..problem.result import Reason
from ..reading.case import Case
from .residuals import ResidualSums
from .solve import Outcome

_MANY_MASKED = 0.1
# The broad part of the residual beside the data: under the rule auto, and where the user has set lambda.
_MISFIT, _GROSS_MISFIT = 0.02, 0.2


def masked_values(case: Case, outcome: Outcome) -> Finding | None:
    values, columns = outcome.report.masked_values, len(outcome.report.bad_columns)
    counting = f", with those of {columns:,} detector columns that are dead or hot in some rows" if columns else ""
    message = f"{values:,} invalid values were masked{counting}."
    if values > _MANY_MASKED * case.data.size:
        return warning("masked", f"{message} That is {values / case.data.size:.0%} of all. Check the data.", values)
    return note("masked", message, values) if values else None


def unused_lambda(case: Case, outcome: Outcome) -> Finding | None:
    if case.settings.algorithm.takes_lambda or case.options.lam in (None, 0, "fixed"):
        return None
    return warning("unused-lambda", f"{case.settings.method} takes no lambda, so the one given was not used.")


def still_changing(case: Case, outcome: Outcome) -> Finding | None:
    if outcome.reason != Reason.ITERATION_LIMIT or case.options.iterations is not None:
        return None
    return warning(
        "iteration-limit", "The image was still changing at the last iteration. Allow more with --iterations."
    )


def all_zero(case: Case, outcome: Outcome) -> Finding | None:
    fit = outcome.fit
    if not fit or fit.image or not fit.data or outcome.reason in (Reason.ONLY_NOISE, Reason.CANCELLED):
        return None
    cure = "If the object is negative, give --no-nonnegative. Or else check --values, --lambda and any bounds."
    return warning("all-zero", f"The image is zero, though the data are not. {cure}")


def missing_wedge(case: Case, outcome: Outcome) -> Finding | None:
    if not case.traits.has_wedge or case.options.materials or case.options.support is not None:
        return None
    return note(
        "wedge",
        "A wedge of views is missing, so edges that no ray grazes are guessed. For an object of a few materials, "
        "--materials N and --support auto guess them better.",
    )


def _cause(case: Case, fit: ResidualSums) -> str:
    if fit.isolated > 0.5 * fit.residual:
        return "Most of it is in a few values. Mask those with --weights."
    if fit.by_view > 0.5 * fit.broad:
        return "Whole views are too bright or too dark, as when the beam changes. Check --flat, --air and --values."
    if fit.by_column > 0.7 * fit.broad:
        return f"It is the same in every view. Check --flat, --air and --centre. {case.likely_causes()}"
    return case.likely_causes()


def unexplained(case: Case, outcome: Outcome) -> Finding | None:
    """Noise and the pixels' own steps leave a fine-grained residual. A broad one says that the model is wrong."""
    fit, settings = outcome.fit, case.settings
    if not fit or not fit.residual or not fit.image or outcome.reason == Reason.CANCELLED:
        return None
    if settings.algorithm.direction != "descent" or (
        outcome.reason == Reason.ITERATION_LIMIT and case.options.iterations
    ):
        return None
    share, is_chosen = math.sqrt(max(fit.broad, 0) / fit.data), settings.rule == "auto"
    limit = _MISFIT if is_chosen else _GROSS_MISFIT
    if fit.by_column > 0.3 * fit.broad:  # most of a stripe has gone into the image, as a ring
        limit /= 2
    if share < limit or fit.broad < 0.3 * fit.noise:
        return None
    cause = _cause(case, fit) + ("" if is_chosen else " Lambda may also be too large.")
    message = f"The image does not explain the data: {share:.1%} of them is left that is not noise. {cause}"
    return warning("misfit", message, share)


CHECKS: list[Callable[[Case, Outcome], Finding | None]] = [
    masked_values,
    unused_lambda,
    still_changing,
    all_zero,
    missing_wedge,
    unexplained,
]


def check(case: Case, outcome: Outcome) -> None:
    """Add the findings to the outcome's report."""
    outcome.report.add(*filter(None, (look(case, outcome) for look in CHECKS)))
