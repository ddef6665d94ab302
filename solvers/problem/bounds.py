"""The bounds on an image, from a user's pair and support."""

from typing import Any

import numpy as np

from ..common.errors import InputError
from ..data.arrays import Shape, real_array, shaped


def _side(given: Any, open_end: float, support: np.ndarray | None, shape: Shape) -> np.ndarray:
    values = real_array(open_end if given is None else given, "bounds")
    values = values.reshape(()) if values.size == 1 else shaped(values, shape, "A bound")
    if support is None:
        return values
    return np.where(support != 0, values, 0).astype(np.float32 if given is None else values.dtype)


def image_bounds(
    bounds: Any, support: np.ndarray | None, shape: Shape, nonnegative: bool
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Lower and upper bounds, each a single number, an image, or None. Outside the support both are zero."""
    if bounds is None:
        bounds = None, None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper), with None for a side that is open.")
    lower = _side(bounds[0], -np.inf, support, shape)
    upper = _side(bounds[1], np.inf, support, shape)
    if not np.all((np.maximum(lower, 0) if nonnegative else lower) <= upper):
        raise InputError("No image meets these bounds. The lower must not be NaN or above the upper.")
    return None if (lower == -np.inf).all() else lower, None if (upper == np.inf).all() else upper
