"""`solve`: the library's door for any operator."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike

from ..algebra.communicator import Block, Communicator
from ..common import validation
from ..common.errors import InputError
from ..common.report import Report
from ..data.arrays import Shape, data_weights, finite_array, real_array, shaped
from ..instruments.instrument import Instrument
from ..methods import driver
from ..native.blas import blas_threads
from ..native.threads import use_threads
from ..operators.user import as_operator, require_adjoint, stacked
from ..options.declaration import declared, from_keywords
from ..options.job import LIKELIHOODS
from ..options.keywords import with_keywords
from ..options.solver import SolverOptions
from ..penalties.transforms import UserTransform
from ..problem.bounds import image_bounds
from ..problem.counts import Counts
from ..problem.problem import Inputs
from ..problem.result import UNSETTLED, Result
from ..problem.settings import ProblemSummary, Settings, resolve
from ..recipes.following import kept_prior, options_under, recipe_of
from ..recipes.prior import Prior
from ..recipes.recipe import Recipe
from ..selection.choose import choose
from ..selection.scans import solve_choosing
from ..selection.wild import wild_in
from .right_hand_sides import RightHandSides


@with_keywords(SolverOptions, declared(SolverOptions))
def solve(
    A: Any,
    b: ArrayLike,
    method: str = "auto",
    *,
    x0: ArrayLike | None = None,
    x_true: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    L: Any = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    support: ArrayLike | None = None,
    shape: Shape | None = None,
    threads: int | None = None,
    callback: driver.Callback | None = None,
    like: Any = None,
    likelihood: str | None = None,
    gain: float | None = None,
    **options: Any,
) -> Result:
    """Minimise Σ wᵢ(Ax − b)ᵢ² + λ (2/p) Σ (|Lx|ᵢ² + τ²)^(p/2).

    Args:
        A: A built-in operator, a dense or SciPy sparse matrix, a LinearOperator or a PyLops operator.
        b: The data. NaN and infinite values are masked. Both may be complex. For a matrix, b may have a column for
            each of several right-hand sides.
        method: A name from the table in docs/methods.md, or "auto".
        x0: The first iterate.
        x_true: The truth, for the history's `error` and the rule "optimal".
        weights: Inverse variances of the data, broadcast to its shape. Zero masks a value.
        L: Your own transform, in any form that A may take. Only `cir-fgks` and `irn-refine` take a singular one.
            A list of several adds their penalties up. Scale one to weight it.
        bounds: (lower, upper): numbers, images or None.
        support: An image that is False where x must be zero.
        shape: The image's shape, where A is a matrix and the penalty needs one.
        threads: The default is every core.
        callback: Called as `callback(iteration, x)` after each iteration. Returning True cancels the solve.
        like: An earlier result or its recipe, whose penalty, λ and options hold unless others are given.
        likelihood: "poisson" for counts, each of which is `gain`, or "robust" where some values are wild. By default
            it is Gaussian, or robust where the penalty is open and the residual shows wild values.
        gain: What one count adds to the data.

    Raises:
        InputError: Before any work, if the input cannot be used.
    """
    if (system := RightHandSides.of(A, b, weights, x0, x_true)) is not None:
        others = {"L": L, "bounds": bounds, "support": support, "shape": shape, "threads": threads}
        others |= options | {"method": method, "callback": callback, "likelihood": likelihood, "gain": gain}
        return system.solve(solve, others, recipe_of(like))

    operator, data = as_operator(A), real_array(b, "The data")
    image_shape, data_shape = operator.shapes_for(data.shape)
    image_shape = _image_shape(image_shape, shape, x0, x_true)
    unknowns = math.prod(image_shape)
    summary = ProblemSummary(
        operator.traits,
        square=unknowns == data.size,
        dtype=operator.dtype.name,
        has_truth=x_true is not None,
        has_transform=L is not None,
        has_bounds=bounds is not None,
        has_support=support is not None,
        may_choose=x0 is None,
    )
    likelihood, gain = (
        likelihood and validation.one_of(likelihood, "likelihood", LIKELIHOODS),
        gain and validation.positive(gain, "gain"),
    )
    if likelihood == "poisson" or (gain and likelihood != "gaussian"):
        options = {"nonnegative": True} | {name: value for name, value in options.items() if value is not None}
    asked, like = from_keywords(SolverOptions, options | {"method": method}), recipe_of(like)
    settings = resolve(asked := options_under(asked, like, operator.kind) if like else asked, summary)
    if prior := kept_prior(asked, like, Prior.of(settings)):
        settings = prior.applied(settings).with_fixed_rule()
    if settings.algorithm.refines:
        raise InputError(f"{settings.method} works through a scan by tiles. Call reconstruct, or use cir-fgks.")
    _require_memory(settings, unknowns, data.size)
    if settings.algorithm.direction != "arnoldi":
        require_adjoint(operator)

    def image(values: ArrayLike | None, name: str) -> np.ndarray | None:
        return None if values is None else shaped(finite_array(values, name), image_shape, name)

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
        None
        if L is None
        else UserTransform(stacked(L), unknowns, np.dtype(settings.dtype), settings.algorithm.inverts_transform),
        counts=Counts.asked(likelihood, gain, settings.algorithm.direction),
    )
    threads = None if threads is None else validation.count(threads, "threads")
    with use_threads(threads), blas_threads(threads if operator.traits.uses_blas else 1):
        result = _run(inputs, settings, likelihood, driver.Watching(callback) if callback else None)
    found = replace(result.settings, lam=result.lam, tau=result.tau)
    prior = Prior.of(settings if result.reason in UNSETTLED else found)
    return replace(result, recipe=Recipe(Instrument(counts=inputs.counts), prior, operator.kind, asked.reusable()))


def _run(inputs: Inputs, settings: Settings, likelihood: str | None, monitor: driver.Monitor | None) -> Result:
    began, report = time.perf_counter(), Report()
    decision = choose(inputs, settings) if settings.chooses_penalty else None
    if wild := wild_in(inputs, settings, decision, likelihood):
        inputs = wild.applied(inputs)
        decision = decision and choose(inputs, settings)
        report.add(*wild.findings())
    if decision:
        inputs = replace(inputs, start=decision.start) if inputs.start is None else inputs
        report.add(*decision.findings())
    result = solve_choosing(inputs, decision.prior.applied(settings) if decision else settings, monitor).result
    report.add(*result.findings)
    return result.reporting(report, seconds=time.perf_counter() - began)


def _image_shape(own: Shape, asked: Shape | None, *examples: ArrayLike | None) -> Shape:
    """A matrix's unknowns take the shape asked for, or else that of x₀ or the truth."""
    if asked is not None:
        asked = tuple(validation.count(length, "shape") for length in np.atleast_1d(asked))
        if asked != own and (len(own) > 1 or math.prod(asked) != math.prod(own)):
            raise InputError(f"shape is {asked}, but the operator's unknowns have shape {own}.")
        return asked
    shapes = [np.squeeze(example).shape for example in examples if example is not None and len(own) == 1]
    return next((found for found in shapes if found and math.prod(found) == own[0]), own)


def _require_memory(settings: Settings, unknowns: int, measurements: int) -> None:
    needed, available = settings.memory(unknowns, measurements), psutil.virtual_memory().available
    if needed > available:
        cure = (
            "a smaller max_basis"
            if settings.algorithm.restart != "never"
            else "fewer iterations, or a restarted method"
        )
        raise InputError(
            f"{settings.method} needs {needed / 1e9:.3g} GB of memory for {settings.basis_capacity} basis vectors, "
            f"and {available / 1e9:.3g} GB is free. Use {cure}."
        )
