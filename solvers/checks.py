"""Checks of the arrays and numbers that callers pass in."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .errors import InputError


def require_real(dtype: np.dtype, shape: tuple[int, ...], name: str) -> None:
    """Refuse complex, text and empty arrays by name."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass its real part or its magnitude.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds text or objects ({dtype}). Pass an array of real numbers.")
    if 0 in shape:
        raise InputError(f"{name} is empty (shape {shape}). Pass at least one value.")


def real_array(values: ArrayLike, name: str, dtype: DTypeLike | None = None) -> np.ndarray:
    """Return a C-ordered native float array: `dtype`, or else float32 for narrow input and float64 for wide."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a regular array: {error}") from error
    require_real(array.dtype, array.shape, name)
    if dtype is None:
        dtype = np.float64 if array.dtype.itemsize >= 8 else np.float32
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, dtype)


def finite_array(values: ArrayLike, name: str, dtype: DTypeLike | None = None) -> np.ndarray:
    array = real_array(values, name, dtype)
    if bad := array.size - np.count_nonzero(np.isfinite(array)):
        raise InputError(f"{name} holds NaN or infinity in {bad} of its {array.size} values. Replace them.")
    return array


def count(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def finite(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = finite(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {value!r}.")
    return number
