"""Choosing by trial: each penalty finds its own λ, and then predicts data that it has not seen."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.communicator import Communicator
from ..methods.descent import Descent
from ..problem.problem import Inputs, Problem
from ..problem.result import Reason
from ..problem.settings import Settings
from ..rules.holdout import lead, losses_of
from ..rules.search import HoldOutSearch
from .choice import Choice, Prior

_CLEAR, _SURE = 1.5, 2.5  # deviations by which a penalty must beat a preferred one, and at which no more is asked
_FOLDS, _FOLD_ITERATIONS = 4, 16  # for penalties that the first held-out tenth cannot tell apart
_SEARCH_ITERATIONS = {True: 100, False: 300}  # for an image, and for a matrix
_FILLED = 0.3  # of a picture that is lit, beyond which it is no field of points
_POINTED = 0.4  # of the jumps between neighbours that lone pixels would make
_PRESSURE = 6.0  # deviations by which the data push a pixel below zero, from which that is tried
_EXACT, _PREDICTED = 1e-6, 0.25  # misfits beside the data


@dataclass
class _Entrant:
    """All in the user's units."""

    prior: Prior
    lam: float
    x: np.ndarray
    is_pressed: bool  # against x ≥ 0
    losses: list[np.ndarray] = field(default_factory=list)  # of each fold's held-out values


def _run(stepper: Descent, iterations: int, until_chosen: bool = False) -> None:
    for _ in range(iterations):
        if isinstance(stepper.step(), Reason) or (until_chosen and stepper.path.state.final):
            break


def _is_pressed(stepper: Descent) -> bool:
    problem, fitted = stepper.problem, stepper.path.fitted
    force = problem.adjoint(fitted.weigh(stepper.residual)) / np.sqrt(stepper.normal.diagonal)
    noise = fitted.norm(stepper.residual) / math.sqrt(problem.measured)
    return bool(
        np.any(
            (stepper.x <= 0) & (force < -_PRESSURE * max(noise, (problem.counts is not None) / problem.units.residual))
        )
    )


def _entered(inputs: Inputs, settings: Settings, prior: Prior) -> _Entrant:
    stepper = Descent(problem := Problem(inputs, prior.applied(settings)), None)
    _run(stepper, settings.iterations, until_chosen=True)
    units, path = problem.units, stepper.path
    entrant = _Entrant(
        prior,
        path.state.lam * units.lam,
        problem.clip(stepper.x) * units.data,
        prior.nonnegative and _is_pressed(stepper),
    )
    if isinstance(path, HoldOutSearch) and path.best:
        entrant.losses.append(path.best[1] * units.residual**2)
    return entrant


def _predict(inputs: Inputs, settings: Settings, entrant: _Entrant) -> None:
    """Add the next fold. The solve starts from nothing, since the entrant's image has seen those data."""
    whole, seed = Problem(inputs, settings), settings.seed + len(entrant.losses)
    held = HoldOutSearch.held_of(whole, seed)
    weights = np.ones(inputs.data.shape, np.float32) if inputs.weights is None else inputs.weights
    fewer = replace(inputs, weights=weights * ~held.reshape(weights.shape))
    problem = Problem(fewer, replace(entrant.prior.applied(settings), lam=entrant.lam))
    _run(stepper := Descent(problem, None), _FOLD_ITERATIONS * (2 if inputs.counts else 1))
    misses = whole.data - stepper.prediction * (problem.units.data / whole.units.data)
    entrant.losses.append(losses_of(whole, misses, held) * whole.units.residual**2)


def _lead(one: _Entrant, other: _Entrant) -> float:
    folds = min(len(one.losses), len(other.losses))
    return lead(np.concatenate(one.losses[:folds]), np.concatenate(other.losses[:folds]), Communicator())


def _better(inputs: Inputs, settings: Settings, usual: _Entrant, rival: _Entrant, folds: int) -> _Entrant:
    for fold in range(folds):
        for entrant in (entrant for entrant in (usual, rival) if len(entrant.losses) <= fold):
            _predict(inputs, settings, entrant)
        if abs(_lead(rival, usual)) > _SURE:
            break
    return rival if _lead(rival, usual) > _CLEAR else usual


def _lit_share(x: np.ndarray) -> float:
    sizes = np.abs(x).ravel()
    return float(np.mean(sizes > 0.05 * (sizes @ sizes) / (sizes.sum() or 1)))


def _is_points(x: np.ndarray) -> bool:
    """Whether the held-out data have driven a penalty that resists points to make them all the same."""
    axes = [axis for axis, length in enumerate(x.shape) if length > 4]
    jumps = min((np.sum(np.diff(x, axis=axis) ** 2) for axis in axes), default=0.0)
    return bool(jumps > 2 * _POINTED * np.sum(x**2)) and _lit_share(x) < _FILLED / 4


def _for_an_image(inputs: Inputs, settings: Settings, nonnegative: bool) -> _Entrant:
    """Steps and points that are not there hardly show in the data, so those penalties must prove themselves."""
    counts, best = bool(inputs.counts), None
    for name in ("smooth", "tv"):
        entrant = _entered(inputs, settings, Prior.named(name, nonnegative, counts=counts))
        if _is_points(entrant.x.reshape(inputs.image_block.shape)):
            return _entered(inputs, settings, Prior("l1", 1.0, nonnegative))
        best = _better(inputs, settings, best, entrant, _FOLDS if counts else _FOLDS - 1) if best else entrant
    assert best
    if _lit_share(best.x) > _FILLED:
        return best
    return _better(inputs, settings, best, _entered(inputs, settings, Prior("l1", 1.0, nonnegative)), _FOLDS)


def _for_a_matrix(inputs: Inputs, settings: Settings) -> _Entrant:
    squares, signed = (
        inputs.operator.column_squares(None),
        Prior("l1", 1.0, settings.nonnegative, settings.scale_columns),
    )
    priors = [
        signed,
        replace(signed, p=2.0),
        Prior("smooth", 2.0, settings.nonnegative),
        Prior("tv", 1.0, settings.nonnegative),
    ]
    if (
        settings.scale_columns is None
        and squares is not None
        and squares.max() > 9 * squares[squares > 0].min(initial=np.inf)
    ):
        priors += [replace(prior, scale_columns=True) for prior in priors[:2]]
    best, *others = (_entered(inputs, settings, prior) for prior in priors[: 2 if settings.scale_columns else None])
    for other in others:
        best = _better(inputs, settings, best, other, 1)
    if settings.chooses_sign and np.linalg.norm(np.minimum(best.x, 0)) < 0.2 * np.linalg.norm(best.x):
        best = _better(inputs, settings, best, _entered(inputs, settings, replace(best.prior, nonnegative=True)), 1)
    return best


def _exact_solution(inputs: Inputs, settings: Settings) -> Choice | None:
    """A square system has no data to spare. If it is quickly solved, it is so well conditioned that it needs no λ."""
    prior = Prior("l1", 2.0, settings.nonnegative)
    stepper = Descent(problem := Problem(inputs, replace(prior.applied(settings), lam=0.0)), None)
    _run(stepper, settings.iterations)
    if problem.measured < problem.images.size or problem.measurements.norm(stepper.residual) > max(
        _EXACT, 100 * problem.images.epsilon
    ) * problem.measurements.norm(problem.data):
        return None
    return Choice(
        prior, "with a lambda of zero, since the system is well conditioned", 0.0, start=stepper.x * problem.units.data
    )


def by_trial(inputs: Inputs, settings: Settings) -> Choice:
    """On one rank. If the penalty is settled already, this finds only λ."""
    imaging = inputs.operator.traits.imaging
    settings = replace(settings, iterations=_SEARCH_ITERATIONS[imaging])
    inputs, reason, doubt = replace(inputs, truth=None, start=None), "by how well it predicts held-out values", 0.0
    if not settings.chooses_penalty:
        best, reason = _entered(inputs, settings, Prior(settings.penalty, settings.p, settings.nonnegative)), ""
    elif imaging:
        best = _for_an_image(inputs, settings, settings.nonnegative)
        if settings.chooses_sign and best.is_pressed:
            best = _better(inputs, settings, best, _for_an_image(inputs, settings, False), 1)
    else:
        best, problem = _for_a_matrix(inputs, settings), Problem(inputs, settings)
        size = problem.measurements.norm(problem.data) * problem.units.residual
        doubt = math.sqrt(best.losses[0].mean() * problem.measured) / size
        if (exact := _exact_solution(inputs, settings)) and (
            doubt > _PREDICTED or problem.measured > 1.05 * problem.images.size
        ):
            return exact
        doubt *= problem.measured < 2 * problem.images.size  # with data to spare, a poor prediction is only noise
    return Choice(best.prior, reason, best.lam, start=best.x.reshape(inputs.image_block.shape), doubt=doubt)
