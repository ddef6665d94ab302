"""`solve`: the library's front door."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, DTypeLike

from . import checks, driver
from .algebra.communicator import Block, Communicator
from .errors import InputError
from .native.blas import blas_threads
from .native.threads import use_threads
from .operators.base import Shape, shaped
from .operators.user import as_operator, require_adjoint
from .penalties.transforms import UserTransform
from .problem import Inputs
from .result import Result, Row
from .settings import Request, Settings, Traits, resolve


def solve(
    A: Any,
    b: ArrayLike,
    method: str = "auto",
    *,
    penalty: str | None = None,
    p: float = 1.0,
    nonnegative: bool | None = None,
    lam: str | float | None = None,
    noise_norm: float | None = None,
    noise_level: float | None = None,
    noise_sigma: float | None = None,
    safety: float = 1.0,
    tau: float | None = None,
    max_basis: int | None = None,
    iterations: int | None = None,
    tol: float | None = None,
    restart_tol: float = 0.01,
    x0: ArrayLike | None = None,
    x_true: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    L: Any = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    support: ArrayLike | None = None,
    shape: Shape | None = None,
    dtype: DTypeLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    callback: Callable[[int, np.ndarray], bool | None] | None = None,
) -> Result:
    """Minimise Σ wᵢ(Ax − b)ᵢ² + λ (2/p) Σ (|Lx|ᵢ² + τ²)^(p/2).

    Args:
        A: A built-in operator, a dense or SciPy sparse matrix, a LinearOperator or a PyLops operator.
        b: The data. NaN and infinite values are masked.
        method: A name from the table in docs/methods.md, or "auto".
        penalty: "l1", "wavelet" or "tv". The default is TV for CT and blur under `cir-fgks`, and otherwise ℓ1.
        p: The exponent, 0 < p ≤ 2.
        nonnegative: Keep x ≥ 0. The default is on where the default penalty is TV, unless `bounds` are given.
        lam: A number, or "auto", "discrepancy", "optimal", "gcv" or "wgcv". The default is "discrepancy" if one of
            the next three is given, and otherwise "auto".
        noise_norm: ‖e‖, under the weights.
        noise_level: ‖e‖/‖b − e‖.
        noise_sigma: The standard deviation of one value.
        safety: The discrepancy rule aims the residual at this times ‖e‖.
        tau: The smoothing of |Lx| at zero. The default follows the size of x.
        max_basis: The most search vectors that a restarted method holds.
        iterations: The most iterations.
        tol: Stop when x changes by less than this fraction three times running. 0 runs every iteration.
        restart_tol: Restart when an automatic λ changes by at most this fraction twice running. 0 turns that off.
        x0: The first iterate.
        x_true: The truth, for the history's `error` and the rule "optimal".
        weights: Inverse variances of the data, broadcast to its shape. Zero masks a value.
        L: Your own transform, in any form that A may take. Only `cir-fgks` and `irn-refine` take a singular one.
        bounds: (lower, upper): numbers, images or None.
        support: An image that is False where x must be zero.
        shape: The image's shape, where A is a matrix and the penalty needs one.
        dtype: The precision of long vectors: float32 for built-in operators, and a matrix's own, unless given.
        seed: Chooses the data that the rule "auto" holds out.
        threads: The default is every core.
        callback: Called as `callback(iteration, x)` after each iteration. Returning True cancels the solve.

    Raises:
        InputError: Before any work, if the input cannot be used.
    """
    operator, data = as_operator(A), checks.real_array(b, "The data")
    image_shape, data_shape = operator.shapes_for(data.shape)
    image_shape = _image_shape(image_shape, shape, x0, x_true)
    request = Request(
        method, penalty, p, nonnegative, lam, noise_norm, noise_level, noise_sigma, safety, tau, max_basis,
        iterations, tol, restart_tol, dtype, seed,
    )  # fmt: skip
    unknowns = math.prod(image_shape)
    traits = Traits(
        operator.kind, unknowns == data.size, operator.dtype.name, x_true is not None, L is not None,
        bounds is not None, support is not None,
    )  # fmt: skip
    settings = resolve(request, traits)
    _require_memory(settings, unknowns, data.size)
    if settings.recipe.direction != "arnoldi":
        require_adjoint(operator)

    def image(values: ArrayLike | None, name: str) -> np.ndarray | None:
        return None if values is None else shaped(checks.finite_array(values, name), image_shape, name)

    lower, upper = image_bounds(bounds, image(support, "support"), image_shape, settings.nonnegative)
    inputs = Inputs(
        operator,
        Block.even(Communicator(), image_shape),
        Block.even(Communicator(), data_shape),
        data,
        None if weights is None else data_weights(weights, data.shape),
        image(x0, "x0"),
        image(x_true, "x_true"),
        lower,
        upper,
        None if L is None else UserTransform(L, unknowns, np.dtype(settings.dtype), settings.recipe.inverts_transform),
    )
    threads = None if threads is None else checks.count(threads, "threads")
    with use_threads(threads), blas_threads(threads if operator.kind == "matrix" else 1):
        return driver.run(inputs, settings, _Callback(callback) if callback else None)


class _Callback(driver.Monitor):
    def __init__(self, callback: Callable[[int, np.ndarray], bool | None]) -> None:
        self.callback = callback

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        return bool(self.callback(iteration, x()))


def _image_shape(own: Shape, asked: Shape | None, *examples: ArrayLike | None) -> Shape:
    """A matrix's unknowns take the shape asked for, or else that of x₀ or the truth."""
    if asked is not None:
        asked = tuple(checks.count(length, "shape") for length in np.atleast_1d(asked))
        if asked != own and (len(own) > 1 or math.prod(asked) != math.prod(own)):
            raise InputError(f"shape is {asked}, but the operator's unknowns have shape {own}.")
        return asked
    shapes = [np.squeeze(example).shape for example in examples if example is not None and len(own) == 1]
    return next((found for found in shapes if found and math.prod(found) == own[0]), own)


def data_weights(weights: ArrayLike, shape: Shape) -> np.ndarray:
    """Inverse variances in the data's shape. NaN and infinity mask their values, as zero does."""
    array = checks.real_array(weights, "weights")
    if (array < 0).any():
        raise InputError("weights has negative values. Weights are inverse variances: use zero to mask a value.")
    if not np.isfinite(array).all():
        array = np.where(np.isfinite(array), array, 0)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        return shaped(array, shape, "weights")


def image_bounds(
    bounds: Any, support: np.ndarray | None, shape: Shape, nonnegative: bool
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Lower and upper bounds, each a single number or an image. Outside the support both are zero."""
    if bounds is not None and (not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2):
        raise InputError("bounds must be a pair (lower, upper), with None for a side that is open.")
    sides: list[np.ndarray | None] = []
    for side, open_end in zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True):
        values = checks.real_array(open_end if side is None else side, "bounds")
        values = values.reshape(()) if values.size == 1 else shaped(values, shape, "A bound")
        if support is not None:
            values = np.where(support != 0, values, 0).astype(np.float32 if side is None else values.dtype)
        sides.append(None if (values == open_end).all() else values)
    lower, upper = (open_end if side is None else side for side, open_end in zip(sides, (-np.inf, np.inf), strict=True))
    if not np.all((np.maximum(lower, 0) if nonnegative else lower) <= upper):
        raise InputError("No image meets these bounds. The lower must not be NaN or above the upper.")
    return sides[0], sides[1]


def _require_memory(settings: Settings, unknowns: int, measurements: int) -> None:
    needed, available = settings.memory(unknowns, measurements), psutil.virtual_memory().available
    if needed > available:
        cure = (
            "a smaller max_basis" if settings.recipe.restart != "never" else "fewer iterations, or a restarted method"
        )
        raise InputError(
            f"{settings.method} needs {needed / 1e9:.3g} GB of memory for {settings.basis_capacity} basis vectors, "
            f"and {available / 1e9:.3g} GB is free. Use {cure}."
        )
