"""Checks of the arrays that callers pass in, and the marking of their gaps."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..common.errors import InputError

Shape = tuple[int, ...]


def require_real(dtype: np.dtype, shape: tuple[int, ...], name: str) -> None:
    """Refuse complex, text and empty arrays by name."""
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass its real part or its magnitude.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds text or objects ({dtype}). Pass an array of real numbers.")
    if 0 in shape:
        raise InputError(f"{name} is empty (shape {shape}). Pass at least one value.")


def unmasked(values: np.ma.MaskedArray) -> np.ndarray:
    """NaN stands for what NumPy's mask hides."""
    if not np.ma.is_masked(values):
        return np.asarray(values)
    return np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)


def real_array(values: ArrayLike, name: str, dtype: DTypeLike | None = None) -> np.ndarray:
    """Return a C-ordered native float array: `dtype`, or else float32 for narrow input and float64 for wide."""
    try:
        array = unmasked(values) if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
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


def require_shape(found: Shape, wanted: Shape, name: str) -> None:
    """Accept the shape itself, with or without axes of length one, or its flattening."""
    axes = [length for length in found if length != 1]
    if axes in ([length for length in wanted if length != 1], [np.prod(wanted)]):
        return
    cure = "Transpose it." if found[::-1] == wanted else "Check the array and the operator's dimensions."
    raise InputError(f"{name} has shape {found}, but the operator needs {wanted}. {cure}")


def shaped(values: ArrayLike, shape: Shape, name: str) -> np.ndarray:
    array = real_array(values, name)
    if array.shape != shape:
        require_shape(array.shape, shape, name)
    return array.reshape(shape)


def data_weights(weights: ArrayLike, shape: Shape) -> np.ndarray:
    """Inverse variances in the data's shape. NaN and infinity mask their values, as zero does."""
    array = real_array(weights, "weights")
    if (array < 0).any():
        raise InputError("weights has negative values. Weights are inverse variances: use zero to mask a value.")
    if not np.isfinite(array).all():
        array = np.where(np.isfinite(array), array, 0)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        return shaped(array, shape, "weights")


def with_gaps(data: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """NaN where the weight is zero."""
    return data if weights is None else np.where(weights > 0, data, np.nan)
