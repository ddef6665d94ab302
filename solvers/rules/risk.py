"""The rule `auto` for `smooth` on counts. A tenth of a few photons says too little, but their variance is known.

The score is the misfit of all the data plus twice the fit's degrees of freedom, as in Mallows' criterion.
Those are counted pixel by pixel, as if the weights there held for the whole image.
"""

from functools import reduce

import numpy as np

from ..penalties.faint_light import FaintSmoothness
from ..problem.diagonal import NormalDiagonal
from ..problem.problem import Problem
from .search import LambdaSearch

_FIRST = 4.0  # times the usual first λ
_CLEAR = 4.0  # a rise of the score
_FREQUENCIES = {1: 256, 2: 24, 3: 10}  # along each axis
_EDGES = np.geomspace(1e-12, 1e12, 241)


class RiskSearch(LambdaSearch):
    least_trial = 7

    def __init__(self, problem: Problem, normal: NormalDiagonal) -> None:
        super().__init__(problem, normal)
        self.first = self.state.lam = _FIRST * self.first
        # The image's error lies mostly where it is bright, so each pixel counts by its variance.
        self.emphasis = normal.weight / normal.coverage
        rank = len(problem.images.block.shape)
        frequencies = (np.arange(_FREQUENCIES[rank]) + 0.5) * np.pi / _FREQUENCIES[rank]
        passed = problem.operator.power_at(frequencies).ravel()
        bends = reduce(np.add.outer, [2 - 2 * np.cos(frequencies)] * rank).ravel() ** 2
        ratios = np.sqrt(_EDGES[1:] * _EDGES[:-1])[:, None] * bends / bends.mean()
        self.freedoms = np.mean(passed / (passed + ratios), axis=1)  # of one pixel, by how stiff its penalty is

    def score(self, x: np.ndarray, residual: np.ndarray) -> float:
        problem, normal = self.problem, self.normal
        assert problem.counts and isinstance(problem.penalty, FaintSmoothness)
        stiffness = np.clip(self.state.lam * problem.penalty.diagonal() / normal.coverage, _EDGES[0], _EDGES[-1])
        variances, weights = self.emphasis, np.asarray(problem.measurements.weights)
        freedom = np.histogram(stiffness, _EDGES, weights=variances.astype(np.float64))[0] @ self.freedoms
        known = weights > 0
        losses = problem.counts.deviances(problem.data[known], (problem.data - residual)[known])
        misfit = losses @ variances[known]
        return float(problem.communicator.sum(misfit * problem.units.residual**2 + 2 * freedom))

    def costs(self, lams: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return scores / _CLEAR

    def finish(self) -> None:
        super().finish()
        if self.state.final and self.state.trials:
            lam = self.state.lam * self.problem.units.lam
            message = (
                f"Lambda {lam:.4g} was chosen from {len(self.state.trials)} trials, by the counts' known variance."
            )
            self.problem.report.note("lambda", message)
