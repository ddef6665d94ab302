"""Opening a job, and what it takes from the recipe that --like names."""

from dataclasses import replace
from typing import Any

from ..common.errors import InputError
from ..common.serialising import from_json
from ..common.validation import positive
from ..corrections.fitting import restored
from ..instruments.instrument import Camera, Instrument, Scanner
from ..options.declaration import CT, from_keywords
from ..options.job import Options
from ..options.kinds import Interval, interval_of
from ..penalties.table import known_penalty
from ..reading.case import Case
from ..reading.scan_arrays import is_scan
from ..reading.source import Source
from ..reading.table import described
from ..recipes.following import options_under
from ..recipes.prior import Prior
from ..recipes.recipe import Recipe

_OF_THE_FILE = ("angles", "angle_unit", "axes", "values")  # for a scan whose file says nothing of itself


def _prior_from(stored: Any) -> Prior:
    known_penalty((prior := from_json(Prior, stored)).penalty, "penalty of the recipe")
    for name in ("p", "lam", "tau", "tv_lam", "tv_steps", "coupling"):
        positive(getattr(prior, name) or 0, f"The recipe's {name}", or_zero=True)
    return prior


def recipe_from(stored: Any) -> Recipe:
    """It may come from anywhere, and holds no code: a correction or a penalty is only named."""
    try:
        kind = Scanner if "geometry" in stored["instrument"] else Camera if stored["operator"] == "blur" else Instrument
        corrections = restored(stored["instrument"]["corrections"])
        instrument = replace(from_json(kind, stored["instrument"]), corrections=corrections)
        options = from_keywords(Options, stored["options"]).reusable()
        parts = tuple(map(recipe_from, stored.get("parts", ())))
        window = interval_of(stored.get("window") and Interval().checked(stored["window"]))
        coupled = stored.get("coupled") and _prior_from(stored["coupled"])
        weighted = bool(stored.get("is_weighted"))
        return Recipe(
            instrument, _prior_from(stored["prior"]), stored["operator"], options, weighted, parts, window, coupled
        )
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"The recipe is damaged ({error!r}). Give --like a result that flexrecon wrote.") from error


def following(case: Case, first: Any) -> Case:
    """A time step or a height, under the stored recipe of the first. That has the strength in its λ."""
    case = replace(case, like=recipe_from(first), follows_first=True)
    return case.with_defaults(strength=1.0) if case.kept_prior else case


def _described_under(options: Options, like: Recipe, source: Source) -> Case:
    operator, is_bare = options.operator, True
    if like.operator != operator and not {like.operator, operator} <= set(CT):
        raise InputError(f"The recipe is for the operator {like.operator}, and not {operator}. Give another --like.")
    if operator in CT:
        scan = source.entry(options.data, is_scan)
        is_bare = not (scan.metadata.angles or source.angles_near(options.data, scan))
        operator = like.operator if operator == "parallel" and "source_distance" in like.options else operator
    options = options_under(replace(options, operator=operator), like, operator, () if is_bare else _OF_THE_FILE)
    return replace(described(options, source), like=like)


def _say_what_is_kept(case: Case, like: Recipe) -> None:
    prior, report, own, other = case.kept_prior, case.opener.report, case.instrument, like.instrument
    taken = f"the penalty {prior} and lambda {prior.lam or 0:.4g}, with its weights," if prior else "its weights"
    report.note("like", f"The recipe of an earlier result gave {taken} and its corrections.")
    if prior and isinstance(own, Scanner) and isinstance(other, Scanner) and own.geometry.pixel != other.geometry.pixel:
        sizes = f"pixels of {other.geometry.pixel:g}, and these are of {own.geometry.pixel:g}"
        report.warn("like-other-pixels", f"The recipe's lambda is for {sizes}. --lambda auto chooses it anew.")


def read_case(options: Options, source: Source) -> Case:
    """Raises InputError for all that can be found wrong without reading the data themselves."""
    if options.like is None:
        return described(options, source).staged()
    if (stored := source.recipe(options.like)) is None:
        raise InputError("That result holds no recipe. Run its job again, to its end.")
    whole = recipe_from(stored)
    like = replace(whole.parts[(options.part or 0) % len(whole.parts)], window=whole.window) if whole.parts else whole
    case = _described_under(options, like, source)
    if whole.parts and len(whole.parts) != (count := case.parts.count if case.parts else 1):
        raise InputError(f"The recipe is for {len(whole.parts)} channels or frames, not {count}. Give another --like.")
    _say_what_is_kept(case, like)
    return case.staged()
