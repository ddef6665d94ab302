"""Choosing for a matrix that is small enough to factorise.

Such problems have too few data to spare a tenth. So each value is held out in turn, and predicted from those before it.
The sum of those log likelihoods is the evidence for a prior, and for a Gaussian one it follows from one SVD.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.special import gammaln

from ..recipes.prior import Prior
from .decision import Decision
from .homotopy import lasso_path

_CLEAR = 3.0  # in the log of the evidence: what a prior or a λ above zero must gain to be believed
_UNEVEN = 3.0  # the ratio of the columns' norms from which they may be in different units
_ROUNDING = 1e-14  # of the largest singular value, and of the data
_MOST_SUPPORT = 400
_SMALL = (0.1, 0.03)  # beside the entries on the support
_FIXED = 0.05  # the spread of a solution that its prior hardly moves


@dataclass(frozen=True)
class _Posterior:
    prior: Prior
    evidence: float
    lam: float
    x: np.ndarray
    spread: float  # the root of the summed variances of x, under its own prior
    tau: float | None = None


@dataclass(frozen=True)
class _Basis:
    """The unknowns or their cosine transform, each with its own deviation."""

    deviations: np.ndarray
    cosines: bool = False

    @property
    def size(self) -> float:
        return float(self.deviations @ self.deviations)

    def columns(self, matrix: np.ndarray) -> np.ndarray:
        return (np.asarray(scipy.fft.dct(matrix, norm="ortho")) if self.cosines else matrix) * self.deviations

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        rows = rows * self.deviations
        return np.asarray(scipy.fft.idct(rows, norm="ortho")) if self.cosines else rows


def _gaussian(matrix: np.ndarray, data: np.ndarray, prior: Prior, basis: _Basis | None = None) -> _Posterior:
    """For x = basis z, where z has independent entries of one variance. That and the noise's are the likeliest."""
    left, values, right = np.linalg.svd(matrix if basis is None else basis.columns(matrix), full_matrices=False)
    kept, rows = values > _ROUNDING * values[0], len(data)
    values, along, right = values[kept], data @ left[:, kept], right[kept]
    outside = float(np.sum((data - left[:, kept] @ along) ** 2)) + rows * _ROUNDING**2
    lams = np.geomspace(1e-4 * values[-1] ** 2, 1e3 * values[0] ** 2, 400)[:, None]
    lams = np.vstack([1e-26 * values[0] ** 2, lams]) if lams[0, 0] > 1e-26 * values[0] ** 2 else lams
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
    return _Posterior(prior, float(evidences[best]), lam, x, spread)


def _smooth(matrix: np.ndarray, data: np.ndarray) -> _Posterior:
    """Cosines diagonalise the second differences. The constant, which those leave free, is given a wide prior."""
    count = matrix.shape[1]
    bends = 2 - 2 * np.cos(np.pi * np.maximum(np.arange(count), 0.5) / count)
    return _gaussian(matrix, data, Prior("smooth", 2.0), _Basis(1 / bends, cosines=True))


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
    spread = on_support.spread + float(np.linalg.norm(x - target))
    return _Posterior(prior, evidence, lam, x, spread, tau=1e-5 * lam / float(np.mean(np.sum(matrix**2, axis=0))))


def _fits(matrix: np.ndarray, data: np.ndarray, scaled: bool | None) -> list[_Posterior]:
    """The posterior under each candidate prior, the preferred ones first."""
    norms = np.linalg.norm(matrix, axis=0)
    norms = np.where(norms > 0, norms, 1)
    ways = [scaled] if scaled is not None else [None, True] if norms.max() > _UNEVEN * norms.min() else [None]
    fits = []
    for way in ways:
        scales = norms if way else np.ones(len(norms))
        own = matrix / scales
        found = [_with_heavy_tails(_gaussian(own, data, Prior("l1", 2.0, False, way)))]
        found += [_smooth(own, data)] if not way and len(norms) > 4 else []
        found += [_sparse(own, data, Prior("l1", 1.0, positive, way)) for positive in (False, True)]
        fits += [
            replace(
                fit, x=fit.x / scales, spread=fit.spread * np.linalg.norm(fit.x / scales) / (np.linalg.norm(fit.x) or 1)
            )
            for fit in found
            if fit
        ]
    return fits


def by_evidence(matrix: np.ndarray, data: np.ndarray, scaled: bool | None, may_be_positive: bool) -> Decision:
    """The rows carry their weights already. `scaled` is the user's word on the columns."""
    unit = float(np.sqrt(np.mean(data**2)))
    fits = [fit for fit in _fits(matrix, data / unit, scaled) if may_be_positive or not fit.prior.nonnegative]
    best = fits[0]
    for fit in fits[1:]:
        best = fit if fit.evidence > best.evidence + _CLEAR / 2 else best
    rivals = [np.linalg.norm(fit.x - best.x) for fit in fits if fit.evidence > best.evidence - _CLEAR]
    doubt = float(max(best.spread, *rivals) / (np.linalg.norm(best.x) or 1))
    reason = f"as the one of {len(fits)} that best predicts each value from the others"
    prior = replace(best.prior, lam=best.lam * unit ** (2 - best.prior.p), tau=best.tau and best.tau * unit)
    return Decision(prior, reason, best.x * unit, doubt)
