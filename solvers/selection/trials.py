"""The candidates for a picture or a large matrix. Each penalty finds its own λ, and must then beat the one before."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ..methods.descent import Descent
from ..methods.driver import Run
from ..penalties.faint_light import DIMMING_OF_STACKS
from ..penalties.table import penalty_for
from ..problem.problem import Inputs, Problem
from ..problem.settings import Settings
from ..recipes.prior import Prior
from ..rules.search import HoldOutSearch
from .decision import Decision
from .judge import Candidate, Sample, Score, score, select

_FOLDS, _FOLD_ITERATIONS = 4, 16  # for penalties that the first held-out tenth cannot tell apart
_SEARCH_ITERATIONS = {True: 100, False: 300}  # for an image, and for a matrix
_LONG_SEARCH = 300  # for `smooth` in a stack, whose λ may take a dozen halvings. Cut short, it would lose unfairly.
_FILLED = 0.3  # of a picture that is lit, beyond which it is no field of points
_POINTED = 0.4  # of the jumps between neighbours that lone pixels would make
_POINT_WIDTH = 2.5  # pixels: a blur that takes most of the energy of a spot, and little of a cell's
_PRESSURE = 6.0  # deviations by which the data push a pixel below zero, from which that is tried
_EXACT, _PREDICTED = 1e-6, 0.25  # misfits beside the data
_UNEVEN = 9  # the ratio of the columns' squares from which they may be in different units
_MOSTLY_POSITIVE = 0.2  # the most that the negative part of x is beside all of it, for x ≥ 0 to be tried


@dataclass(frozen=True, eq=False)
class _Searched(Candidate):
    x: np.ndarray = field(kw_only=True)  # in the user's units
    is_pressed: bool = False  # against x ≥ 0


def _is_pressed(stepper: Descent) -> bool:
    problem, fitted = stepper.problem, stepper.path.fitted
    force = problem.adjoint(fitted.weigh(stepper.residual)) / np.sqrt(stepper.normal.diagonal)
    noise = fitted.norm(stepper.residual) / math.sqrt(problem.measured)
    return bool(
        np.any(
            (stepper.x <= 0) & (force < -_PRESSURE * max(noise, (problem.counts is not None) / problem.units.residual))
        )
    )


def _run(sample: Sample, prior: Prior, iterations: int | None = None) -> tuple[Run, Descent]:
    iterations = iterations or _SEARCH_ITERATIONS[sample.problem.operator.traits.imaging]
    run = Run(sample.problem)
    return run, run.begin(replace(prior.applied(sample.problem.settings), iterations=iterations))


def _searched(sample: Sample, prior: Prior, iterations: int | None = None) -> _Searched:
    """The search for λ has held out the first fold, so its best score is that fold's."""
    run, stepper = _run(sample, prior, iterations)
    run.iterate(until=lambda: stepper.path.state.final and bool(run.rows))
    problem, path = stepper.problem, stepper.path
    prior = replace(prior, lam=path.state.lam * problem.units.lam)
    if isinstance(path, HoldOutSearch) and path.best:
        sample.scores[prior, 0] = Score(path.best[1] * problem.units.residual**2, problem.communicator)
    x = (problem.clip(stepper.x) * problem.units.data).reshape(problem.images.block.shape)
    return _Searched(prior, x=x, is_pressed=prior.nonnegative and _is_pressed(stepper))


def _better(sample: Sample, usual: _Searched, rival: _Searched, folds: int = 1) -> _Searched:
    return rival if select(sample, usual, [rival], folds).prior is rival.prior else usual


def _lit_share(x: np.ndarray) -> float:
    sizes = np.abs(x).ravel()
    return float(np.mean(sizes > 0.05 * (sizes @ sizes) / (sizes.sum() or 1)))


def is_of_points(x: np.ndarray) -> bool:
    """Of stars or spots on a dark ground: most of its light is in peaks a few pixels wide."""
    broad = gaussian_filter(x, _POINT_WIDTH)
    return _lit_share(x) < _FILLED / 4 and float(np.vdot(broad, broad)) < 0.5**x.ndim * float(np.vdot(x, x))


def _is_points(x: np.ndarray) -> bool:
    """Whether the held-out data have driven a penalty that resists points to make them all the same."""
    axes = [axis for axis, length in enumerate(x.shape) if length > 4]
    jumps = min((np.sum(np.diff(x, axis=axis) ** 2) for axis in axes), default=0.0)
    return bool(jumps > 2 * _POINTED * np.sum(x**2)) and _lit_share(x) < _FILLED / 4


def _for_a_stack_of_counts(sample: Sample, nonnegative: bool) -> _Searched:
    """Most of a stack is dark, where TV predicts best and an image has no error. So the bright values count more.

    One fold is large enough, and the few iterations of others would judge how quickly a penalty settles.
    """
    best = _searched(sample, Prior("smooth", 2.0, nonnegative, dimming=DIMMING_OF_STACKS), _LONG_SEARCH)
    points = Prior("l1", 1.0, nonnegative)
    if _is_points(best.x):
        return _searched(sample, points)
    sample.emphasis = np.sqrt(np.maximum(sample.problem.data[sample.held()], 0))
    for name in ("structure", "tv"):
        best = _better(sample, best, replace(_searched(sample, Prior(name, 1.0, nonnegative)), margin=0.0))
    return _better(sample, best, _searched(sample, points)) if is_of_points(best.x) else best


def _for_an_image(sample: Sample, nonnegative: bool) -> _Searched:
    """Steps and points that are not there hardly show in the data, so those penalties must prove themselves."""
    counts, best, points = bool(sample.problem.counts), None, Prior("l1", 1.0, nonnegative)
    if counts and len(sample.problem.images.block.shape) == 3:
        return _for_a_stack_of_counts(sample, nonnegative)
    for name in ("smooth", "tv"):
        own = _searched(sample, Prior(name, penalty_for(name, counts=counts).default_p, nonnegative))
        if _is_points(own.x):
            return _searched(sample, points)
        best = _better(sample, best, own, _FOLDS if counts else _FOLDS - 1) if best else own
    assert best
    return best if _lit_share(best.x) > _FILLED else _better(sample, best, _searched(sample, points), _FOLDS)


def _for_a_matrix(sample: Sample, settings: Settings) -> _Searched:
    squares, sparse = sample.problem.operator.column_squares(None), Prior("l1", 1.0, settings.nonnegative)
    priors = [replace(sparse, p=p, scale_columns=settings.scale_columns) for p in (1.0, 2.0)]
    if not settings.scale_columns:
        priors += [replace(sparse, penalty="smooth", p=2.0), replace(sparse, penalty="tv")]
    is_uneven = squares is not None and squares.max() > _UNEVEN * squares[squares > 0].min(initial=np.inf)
    if settings.scale_columns is None and is_uneven:
        priors += [replace(prior, scale_columns=True) for prior in priors[:2]]
    best = _searched(sample, priors[0])
    for prior in priors[1:]:
        best = _better(sample, best, _searched(sample, prior))
    if settings.chooses_sign and np.linalg.norm(np.minimum(best.x, 0)) < _MOSTLY_POSITIVE * np.linalg.norm(best.x):
        best = _better(sample, best, _searched(sample, replace(best.prior, nonnegative=True, lam=None)))
    return best


def _exact_solution(sample: Sample, nonnegative: bool) -> Decision | None:
    """A square system has no data to spare. If it is quickly solved, it is so well conditioned that it needs no λ."""
    problem, prior = sample.problem, Prior("l1", 2.0, nonnegative, lam=0.0)
    if problem.measured < problem.images.size:
        return None
    run, stepper = _run(sample, prior)
    run.iterate()
    size, misfit = (problem.measurements.norm(values) for values in (problem.data, stepper.residual))
    reason = "with a lambda of zero, since the system is well conditioned"
    return (
        Decision(prior, reason, stepper.x * problem.units.data)
        if misfit <= max(_EXACT, 100 * problem.images.epsilon) * size
        else None
    )


def by_trial(inputs: Inputs, settings: Settings) -> Decision:
    """On one rank. If the penalty is settled already, this finds only λ."""
    sample = Sample(Problem(inputs, settings), _FOLD_ITERATIONS * (2 if inputs.counts else 1))
    problem, doubt = sample.problem, 0.0
    if not settings.chooses_penalty:
        best = _searched(sample, Prior.of(settings))
        return Decision(best.prior, start=best.x)
    if inputs.operator.traits.imaging:
        best = _for_an_image(sample, settings.nonnegative)
        if settings.chooses_sign and best.is_pressed:
            best = _better(sample, best, _for_an_image(sample, False))
    else:
        best, size = _for_a_matrix(sample, settings), problem.measurements.norm(problem.data) * problem.units.residual
        doubt = math.sqrt(score(sample, best.prior).losses.mean() * problem.measured) / size
        is_doubtful = doubt > _PREDICTED or problem.measured > 1.05 * problem.images.size
        if is_doubtful and (exact := _exact_solution(sample, settings.nonnegative)):
            return exact
        doubt *= problem.measured < 2 * problem.images.size  # with data to spare, a poor prediction is only noise
    return replace(select(sample, best, []), start=best.x, doubt=doubt)
