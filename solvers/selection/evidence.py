"""Choosing for a matrix that is small enough to factorise.

Such problems have too few data to spare a tenth. So each value is held out in turn, and predicted from those before it.
The sum of those log likelihoods is the evidence for a prior, and for a Gaussian one it follows from one SVD.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import gammaln

from ..data.arrays import Shape
from ..recipes.prior import Prior
from .decision import Decision
from .homotopy import lasso_path
from .steps import Steps

_CLEAR = 3.0  # in the log of the evidence: what a prior or a λ above zero must gain to be believed
_UNEVEN = 3.0  # the ratio of the columns' norms from which they may be in different units
_ROUNDING = 1e-14  # of the largest singular value, and of the data
_LAMBDAS = 1e-26, 1e3, 700  # beside the square of that value: the first, which stands for zero, the last, and how many
_MOST_SUPPORT = 400
_SMALL = (0.1, 0.03)  # beside the entries on the support
_MOST_STEPPED = 1200  # unknowns
_QUIET, _LOOKS = (
    1e-6,
    3,
)  # the least variance beside the data's with which edges are sought, and how often it is revised
_EDGES = 0.15, 0.02  # of the largest difference, from which one is an edge
_SHADES = 1e-3, 0.03  # the deviation of a difference within a piece, beside that of an edge
_LEVEL = 3.0  # that of the image's mean, beside that of an edge or a pixel
_ALONG_AN_EDGE = 1.5  # the surprise at each step of an outline, which has a few ways to go on
_FLAT, _PAST = 1e-3, 1.3  # τ beside the range of x; and the distance at which the path has passed its best
_FIXED = 0.05  # the spread of a solution that its prior hardly moves


@dataclass(frozen=True)
class _Posterior:
    prior: Prior
    evidence: float
    lam: float
    x: np.ndarray
    spread: float  # the root of the summed variances of x, under its own prior
    tau: float | None = None
    variance: float = 0.0  # of the noise


@dataclass(frozen=True)
class _Basis:
    """The unknowns, their cosine transform or a mix of them, each with its own deviation."""

    deviations: np.ndarray
    cosines: Shape | None = None  # of the image
    mix: np.ndarray | None = None  # with a row for each vector

    @property
    def size(self) -> float:
        return float(
            self.deviations**2 @ (np.ones(len(self.deviations)) if self.mix is None else np.sum(self.mix**2, axis=1))
        )

    def _transformed(self, transform: Any, rows: np.ndarray) -> np.ndarray:
        if not self.cosines:
            return rows
        axes = range(1, 1 + len(self.cosines))
        return transform(rows.reshape(-1, *self.cosines), axes=axes, norm="ortho").reshape(rows.shape)

    def columns(self, matrix: np.ndarray) -> np.ndarray:
        return (
            self._transformed(scipy.fft.dctn, matrix) if self.mix is None else matrix @ self.mix.T
        ) * self.deviations

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        rows = rows * self.deviations
        return self._transformed(scipy.fft.idctn, rows) if self.mix is None else rows @ self.mix


def _gaussian(
    matrix: np.ndarray, data: np.ndarray, prior: Prior, basis: _Basis | None = None, towards: _Posterior | None = None
) -> _Posterior:
    """For x = basis z, where z has independent entries of one variance. That and the noise's are the likeliest.

    If a posterior that no penalty gives is clearly likelier, λ is where x comes nearest to it.
    """
    left, values, right = np.linalg.svd(matrix if basis is None else basis.columns(matrix), full_matrices=False)
    kept, rows = values > _ROUNDING * values[0], len(data)
    values, along, right = values[kept], data @ left[:, kept], right[kept]
    outside = float(np.sum((data - left[:, kept] @ along) ** 2)) + rows * _ROUNDING**2
    lams = np.geomspace(*_LAMBDAS)[:, None] * values[0] ** 2
    growth = 1 + values**2 / lams
    noises = ((along**2 / growth).sum(axis=1) + outside * (rows > len(values))) / rows
    evidences = -0.5 * (rows * np.log(noises) + np.log(growth).sum(axis=1))
    likeliest = int(np.argmax(evidences))
    best = 0 if evidences[0] > evidences[likeliest] - _CLEAR else likeliest
    lam, noise = float(lams[best, 0]), float(noises[best])
    directions, total = (right, matrix.shape[1]) if basis is None else (basis(right), basis.size)
    sizes = np.sum(directions**2, axis=1)
    unseen = max(total - sizes.sum(), 0) / lam if len(values) < matrix.shape[1] else 0.0
    x, rival = ((values * along / (values**2 + lams[at, 0])) @ directions for at in (best, likeliest))
    spread = max(math.sqrt(noise * (sizes @ (1 / (values**2 + lam)) + unseen)), 3 * float(np.linalg.norm(x - rival)))
    if towards and towards.evidence > evidences[best] + _CLEAR:
        path = (values * along / (values**2 + lams)) @ directions
        distances = np.linalg.norm(path - towards.x, axis=1)
        at = int(np.argmin(distances))
        return replace(
            towards, prior=prior, lam=float(lams[at, 0]), x=path[at], spread=towards.spread + float(distances[at])
        )
    return _Posterior(prior, float(evidences[best]), lam, x, spread, variance=noise)


def _smooth(matrix: np.ndarray, data: np.ndarray, shape: Shape) -> list[_Posterior]:
    """Cosines diagonalise the first and second differences. The constant, which those leave free, gets a wide prior."""
    bends = reduce(np.add.outer, [2 - 2 * np.cos(np.pi * np.arange(length) / length) for length in shape]).ravel()
    bends[0] = 2 - 2 * np.cos(np.pi / 2 / max(shape))
    smoother = _gaussian(matrix, data, Prior("smooth", 2.0), _Basis(bends**-2, shape))
    return [
        _gaussian(matrix, data, Prior("smooth", 2.0), _Basis(1 / bends, shape), smoother),
        _gaussian(matrix, data, Prior("tv", 2.0), _Basis(bends**-0.5, shape)),
    ]


def _with_edges(matrix: np.ndarray, data: np.ndarray, steps: Steps, sizes: np.ndarray) -> Iterator[_Posterior]:
    """At the larger of these differences."""
    rank = len(steps.shape)
    for count in {int(np.sum(sizes > share * sizes.max())) for share in _EDGES} - {0}:
        is_edge = sizes >= np.sort(sizes)[-count]
        surprise = float(_surprise(len(sizes), count, 2)) if rank == 1 else _ALONG_AN_EDGE * count
        for shade in _SHADES if count < len(data) / 2 * rank else ():
            stiffness = steps.stiffness(np.where(is_edge, 1, shade**-2)) + 1 / (matrix.shape[1] * _LEVEL) ** 2
            mix = scipy.linalg.solve_triangular(np.linalg.cholesky(stiffness), np.eye(len(stiffness)), lower=True)
            fit = _gaussian(matrix, data, Prior("tv"), _Basis(np.ones(len(mix)), mix=mix))
            yield replace(fit, evidence=fit.evidence - surprise)


def _stepped(matrix: np.ndarray, data: np.ndarray, shape: Shape, smooth: _Posterior, rival: float) -> _Posterior | None:
    """Its evidence is that of the likeliest set of edges. λ is where TV comes nearest to the fit with those edges."""
    steps, best, variance = Steps(matrix, data, shape), None, max(smooth.variance, _QUIET)
    for _ in range(_LOOKS):
        sizes = steps.edges(smooth.x, variance)
        fits = [*_with_edges(matrix, data, steps, sizes), *filter(None, [best])]
        if not (best := max(fits, key=lambda fit: fit.evidence, default=None)):
            return None
        if abs(math.log(max(best.variance, _QUIET) / variance)) < 1:
            break
        variance = max(best.variance, _QUIET)
    if not best or best.evidence < rival - _CLEAR:
        return None
    best = replace(best, variance=max(best.variance, _QUIET**2))
    tau, nearest = _FLAT * float(np.ptp(best.x)), (math.inf, 0.0, best.x)
    for lam, x in steps.path(best.x, best.variance, tau):
        nearest = min(nearest, (distance := float(np.linalg.norm(x - best.x)), lam, x), key=lambda own: own[0])
        if distance > _PAST * nearest[0]:
            break
    return replace(best, lam=nearest[1], x=nearest[2], spread=best.spread + nearest[0], tau=tau)


def _likeliest_support(matrix: np.ndarray, data: np.ndarray, x: np.ndarray, signs: int) -> tuple[float, np.ndarray]:
    """The evidence, roughly, for the best set of the largest entries of x; and that set."""
    rows, count = matrix.shape
    order = np.flatnonzero(x)[np.argsort(-np.abs(x[x != 0]) * np.linalg.norm(matrix[:, x != 0], axis=0))][: rows - 1]
    directions = np.linalg.qr(matrix[:, order])[0]
    squares, sizes = (along := data @ directions) ** 2, np.arange(1, len(order) + 1)
    left = (
        np.sum((data - directions @ along) ** 2) + np.append(np.cumsum(squares[::-1])[-2::-1], 0) + rows * _ROUNDING**2
    )
    fits = -0.5 * ((rows - sizes) * np.log(left / (rows - sizes)) + sizes * np.log(np.cumsum(squares) / sizes))
    best = int(np.argmax(evidences := fits - _surprise(count, sizes, signs)))
    return float(evidences[best]), order[: best + 1]


def _surprise(count: int, size: np.ndarray | int, signs: int) -> np.ndarray:
    """Minus the log of the chance of one support of this size. With one sign, the values are twice as likely."""
    choices = gammaln(count + 1) - gammaln(size + 1) - gammaln(count - size + 1)
    return choices + np.log(size + 1) + (2 - signs) * (_CLEAR - size * math.log(2))


def _with_small_entries(
    matrix: np.ndarray, data: np.ndarray, support: np.ndarray, alone: _Posterior
) -> _Posterior | None:
    """What a few large entries leave may be many small ones, and no noise at all."""
    is_large = np.isin(np.arange(matrix.shape[1]), support)
    fits = [_gaussian(matrix, data, alone.prior, _Basis(np.where(is_large, 1, share))) for share in _SMALL]
    best = max(fits, key=lambda fit: fit.evidence)
    return best if best.evidence > alone.evidence + 2 * _CLEAR else None


def _with_heavy_tails(fit: _Posterior) -> _Posterior:
    """Where the data fix x whatever its prior, it may as well have outliers. That is then no sign of sparsity."""
    if not fit.spread < _FIXED * np.linalg.norm(fit.x):
        return fit
    scales = np.median(np.abs(fit.x)) * np.geomspace(0.5, 2, 9)[:, None] + np.finfo(float).tiny
    cauchy = -np.log(np.pi * scales * (1 + np.minimum(np.abs(fit.x) / scales, 1e100) ** 2)).sum(axis=1).max()
    normal = -0.5 * len(fit.x) * math.log(2 * math.pi * math.e * np.mean(fit.x**2))
    return replace(fit, evidence=fit.evidence + max(cauchy - normal, 0))


def _movable(matrix: np.ndarray, data: np.ndarray, support: np.ndarray, variance: float) -> float:
    """The norm of those entries of a support that fit the data about as well in another place."""
    duals = np.linalg.pinv(matrix[:, support])
    x, shares, lengths = duals @ data, duals @ matrix, np.sum(duals**2, axis=1, keepdims=True)
    outside = matrix - matrix[:, support] @ shares
    sizes = np.sum(outside**2, axis=0) + shares**2 / lengths
    gains = (data @ outside + shares * x[:, None] / lengths) ** 2 / np.maximum(sizes, np.finfo(float).tiny)
    gains[:, support] = 0
    return float(np.linalg.norm(x[x**2 / lengths[:, 0] - gains.max(axis=1) < _CLEAR * variance]))


def _sparse(matrix: np.ndarray, data: np.ndarray, prior: Prior) -> _Posterior | None:
    """The support comes from the ℓ1 path, and λ is where that path comes nearest to the fit on the support."""
    most, signs = min(len(data) - 1, matrix.shape[1], _MOST_SUPPORT), 2 - prior.nonnegative
    if not (
        path := [corner for corner in lasso_path(matrix, data, most, positive=prior.nonnegative) if corner[1].any()]
    ):
        return None
    looked_at = np.unique(
        np.geomspace(1, len(path), 24).astype(int).tolist() + np.linspace(1, len(path), 10, dtype=int).tolist()
    )
    support = max(
        (_likeliest_support(matrix, data, path[at - 1][1], signs) for at in looked_at), key=lambda pair: pair[0]
    )[1]
    on_support, target = _gaussian(matrix[:, support], data, prior), np.zeros(matrix.shape[1])
    target[support] = on_support.x
    if not prior.nonnegative and (fit := _with_small_entries(matrix, data, support, on_support)):
        on_support, target = fit, fit.x
    evidence = on_support.evidence - float(_surprise(len(target), len(support), signs))
    if target.all() and on_support.lam < 1e-20 * np.sum(matrix**2):  # an exact solution, which is the path's end
        path.append((0.0, target))
    lam, x = min(path, key=lambda corner: np.linalg.norm(corner[1] - target))
    lam = max(lam, 1e-12 * path[0][0])
    spread = (
        on_support.spread + float(np.linalg.norm(x - target)) + _movable(matrix, data, support, on_support.variance)
    )
    return _Posterior(prior, evidence, lam, x, spread, tau=1e-5 * lam / float(np.mean(np.sum(matrix**2, axis=0))))


def _fits(matrix: np.ndarray, data: np.ndarray, shape: Shape, scaled: bool | None) -> list[_Posterior]:
    """The posterior under each candidate prior, the preferred ones first."""
    norms = np.linalg.norm(matrix, axis=0)
    norms = np.where(norms > 0, norms, 1)
    ways = [scaled] if scaled is not None else [None, True] if norms.max() > _UNEVEN * norms.min() else [None]
    fits = []
    for way in ways:
        scales = norms if way else np.ones(len(norms))
        own = matrix / scales
        lifted = (
            None
            if way
            else _gaussian(
                own, data, Prior("l1"), _Basis(np.r_[_LEVEL * math.sqrt(len(norms)), np.ones(len(norms) - 1)], shape)
            )
        )
        found = [_with_heavy_tails(_gaussian(own, data, Prior("l1", 2.0, False, way), towards=lifted))]
        found += (smooth := _smooth(own, data, shape) if not way and len(norms) > 4 else [])
        found += [_sparse(own, data, Prior("l1", 1.0, positive, way)) for positive in (False, True)]
        if smooth and len(norms) <= _MOST_STEPPED:
            found.append(
                _stepped(
                    own,
                    data,
                    shape,
                    max(smooth, key=lambda fit: fit.evidence),
                    max(fit.evidence for fit in found if fit),
                )
            )
        fits += [
            replace(
                fit, x=fit.x / scales, spread=fit.spread * np.linalg.norm(fit.x / scales) / (np.linalg.norm(fit.x) or 1)
            )
            for fit in found
            if fit
        ]
    return fits


def by_evidence(
    matrix: np.ndarray, data: np.ndarray, shape: Shape, scaled: bool | None, may_be_positive: bool
) -> Decision:
    """The rows carry their weights already. `scaled` is the user's word on the columns."""
    unit, lengths = float(np.sqrt(np.mean(data**2))), tuple(own for own in shape if own > 1) or (1,)
    fits = [fit for fit in _fits(matrix, data / unit, lengths, scaled) if may_be_positive or not fit.prior.nonnegative]
    best = fits[0]
    for fit in fits[1:]:
        best = fit if fit.evidence > best.evidence + _CLEAR / 2 else best
    rivals = [np.linalg.norm(fit.x - best.x) for fit in fits if fit.evidence > best.evidence - _CLEAR]
    doubt = float(max(best.spread, *rivals) / (np.linalg.norm(best.x) or 1))
    reason = f"as the one of {len(fits)} that best predicts each value from the others"
    prior = replace(best.prior, lam=best.lam * unit ** (2 - best.prior.p), tau=best.tau and best.tau * unit)
    return Decision(prior, reason, best.x.reshape(shape) * unit, doubt)
