"""Check: each function looks at how a solve came out, and gives a finding or nothing."""

import math
from collections.abc import Callable

from ..common.report import Finding, note, warning
from ..options.declaration import CT
from ..penalties.learned.network import NEWEST
from ..problem.result import Reason
from ..reading.case import Case
from .solve import Outcome

_MANY_MASKED = 0.1
_NOTABLE = 0.02  # of the data, that the broad part of the residual must have to be told of
_GROSS = 0.1  # the same for a warning: twice what real scans with the right geometry leave
_BESIDE_NOISE = 0.3  # of the noise's energy, below which a broad residual hardly shows in the image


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
    if (
        outcome.reason != Reason.ITERATION_LIMIT
        or case.options.iterations is not None
        or case.settings.algorithm.direction == "lucy"
    ):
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


def learned_prior(case: Case, outcome: Outcome) -> Finding | None:
    if outcome.penalty != "learned":
        return None
    version = case.settings.network or NEWEST
    return note(
        "learned",
        f"A learned prior was used: the network {version}, trained on simulated scans of random fields, cells and "
        "bodies, and on no real sample. It may smooth away detail that is fainter than the noise. To check a faint "
        "feature, try --strength 0.5 or --penalty tv.",
        version,
    )


def unexplained(case: Case, outcome: Outcome) -> Finding | None:
    """Noise and the pixels' own steps leave a fine-grained residual. A broad one says that the model is wrong."""
    fit, settings = outcome.fit, case.settings
    if not (fit and fit.residual and fit.image and case.options.operator in CT) or outcome.reason == Reason.CANCELLED:
        return None
    if settings.algorithm.direction not in ("descent", "learned") or (
        outcome.reason == Reason.ITERATION_LIMIT and case.options.iterations
    ):
        return None
    share, is_chosen = math.sqrt(max(fit.broad, 0) / fit.data), settings.rule == "auto" or settings.is_learned
    if share < _NOTABLE or fit.broad < _BESIDE_NOISE * fit.noise:
        return None
    left = f"{share:.1%} of the data is left that is not noise."
    if "diagnosis" in case.instrument.corrections:  # which has named the cause
        return note("misfit", left, share)
    if share < (_GROSS if is_chosen else 2 * _GROSS):
        usual = "Scatter, hardening and blur leave a few percent in most real scans"
        return note("misfit", f"{left} {usual}{'.' if is_chosen else ', and so does a large lambda.'}", share)
    cause = "No cure that was tried reduces it." if case.options.automatic(None) else "Leave out --no-corrections."
    cause = cause if is_chosen else "Lambda may be too large: --lambda auto chooses it."
    return warning("misfit", f"The image does not explain the data: {left} {cause}", share)


CHECKS: list[Callable[[Case, Outcome], Finding | None]] = [
    masked_values,
    unused_lambda,
    still_changing,
    all_zero,
    missing_wedge,
    learned_prior,
    unexplained,
]


def check(case: Case, outcome: Outcome) -> None:
    """Add the findings to the outcome's report."""
    outcome.report.add(*filter(None, (look(case, outcome) for look in CHECKS)))
