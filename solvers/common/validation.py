"""Checks of the numbers and names that callers pass in."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from .errors import InputError, unknown


def count(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def finite(value: Any, name: str) -> float:
    if getattr(value, "size", None) == 1:  # a NumPy array of one value
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = finite(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {value!r}.")
    return number


def standard_word(value: Any) -> str:
    """Names are matched in any case, and with `_` for `-`."""
    return str(value).strip().lower().replace("_", "-")


def one_of(value: Any, kind: str, choices: Iterable[str]) -> str:
    word = standard_word(value)
    if word not in choices:
        raise unknown(kind, value, choices)
    return word
