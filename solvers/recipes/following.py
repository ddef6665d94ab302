"""What a job takes from the recipe that `like` names. Whatever is given now wins."""

from dataclasses import replace
from typing import Any, TypeVar

from ..common.errors import InputError
from ..options.declaration import declared
from ..options.solver import SolverOptions
from .prior import Prior
from .recipe import Recipe

T = TypeVar("T", bound=SolverOptions)

_RULE = {"lam", "noise_norm", "noise_level", "noise_sigma"}  # each of which says how λ is chosen
_WEIGHTS, _PENALTY = (
    {"likelihood", "weights"},
    {"penalty", "p", "method"},
)  # with another of which λ means another thing


def recipe_of(like: Any) -> Recipe | None:
    """From what a Python caller gives."""
    if not isinstance(recipe := getattr(like, "recipe", like), Recipe) and like is not None:
        raise InputError("like must be an earlier result, or its recipe.")
    return recipe


def changed(options: SolverOptions, like: Recipe) -> set[str]:
    """The options that are given now, and are neither what was given nor what was chosen then."""
    chosen = like.prior.settings() | {"lam": None}
    new = {name for name, value in options.given().items() if value not in (like.options.get(name), chosen.get(name))}
    return new - ({"weights"} if like.is_weighted else set())


def options_under(options: T, like: Recipe, operator: str, but: tuple[str, ...] = ()) -> T:
    """With the options that were given then. Where only λ must be found anew, they also state the penalty."""
    given = options.given().keys()
    dropped = {*given, *but, *(_RULE if given & _RULE else ()), *(("p", "tau") * ("penalty" in changed(options, like)))}
    dropped |= {"window"} if "unit" in given else set()  # which the recipe also holds in the image's own unit
    names = {option.name for option in declared(type(options)) if operator in option.operators} - dropped
    options = replace(options, **{name: value for name, value in like.options.items() if name in names})
    new = changed(options, like)
    suits = like.prior.penalty != "learned" or options.leaves_lambda_open or options.lam == like.prior.lam
    if new & (_RULE | _WEIGHTS) and not new & _PENALTY and suits:
        chosen = {name: getattr(like.prior, name) for name in ("penalty", "p", "nonnegative", "scale_columns")}
        return replace(options, **{name: value for name, value in chosen.items() if name not in new})
    return options


def kept_prior(options: SolverOptions, like: Recipe | None, own: Prior) -> Prior | None:
    """The recipe's, unless it has no λ that holds under these options. `own` is what they alone would give."""
    if not like or like.prior.lam is None or (new := changed(options, like)) & (_RULE | _WEIGHTS | _PENALTY):
        return None
    names = new & {"nonnegative", "scale_columns", "tau"} | ({"nonnegative"} if "lower" in new else set())
    return replace(like.prior, **{name: getattr(own, name) for name in names})
