"""What a job takes over from the one that it continues."""

from dataclasses import replace
from typing import Any

from ..common.errors import InputError
from ..data.grid import Grid
from ..options.job import Options
from .opener import Opener
from .parts import EarlierPart, Parts
from .source import EarlierResult


def earlier_result(opener: Opener, grid: Grid, parts: Parts | None) -> EarlierResult | None:
    if opener.options.continue_from is None:
        return None
    result = opener.source.result(opener.options.continue_from)
    if result.grid.shape != (shape := (parts.grid if parts else grid).shape):
        raise InputError(
            f"The result to continue has shape {result.grid.shape}, but this job makes {shape}. "
            "Use the same data and geometry."
        )
    return EarlierPart(result, parts, opener.options.part or 0, grid) if parts else result


def is_settled(summary: dict[str, Any]) -> bool:
    """False for a job that was cancelled while it searched for λ and the penalty."""
    codes = {finding["code"] for finding in summary.get("findings", ())}
    has_chosen = bool(codes & {"lambda", "pilot"}) and "search-cut-short" not in codes
    return has_chosen or summary.get("reason") != "cancelled" or summary.get("rule") != "auto"


def as_settled(options: Options, summary: dict[str, Any]) -> Options:
    """With the λ, τ and penalty that the earlier job ended on, but for what is given now."""
    if not options.leaves_lambda_open:
        return options
    was_learned, is_open = summary.get("penalty") == "learned", options.penalty in (None, "auto")
    if was_learned and is_open and options.method in ("auto", "ir-fbp"):
        options = replace(options, penalty="learned")
    if was_learned != (options.penalty == "learned"):  # whose λ is of another kind
        return options
    options = replace(options, lam=summary["lambda"], strength=1.0, tau=options.tau or summary["tau"])
    if options.penalty not in (None, "auto"):
        return options
    stated = {name for name in ("nonnegative", "scale_columns") if getattr(options, name) is not None}
    stated |= {"p"} if options.states_p else set()
    chosen = {name: value for name, value in (summary.get("chosen") or {}).items() if name not in stated}
    return replace(options, **{"penalty": None} | chosen)
