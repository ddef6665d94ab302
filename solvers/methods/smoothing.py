"""How τ moves under `cir-fgks`."""

import math
from dataclasses import dataclass

import numpy as np

from ..problem.diagonal import NormalDiagonal
from ..problem.problem import Problem

_STIFFNESS = 100.0  # of the penalty where Lx is flat, beside the data's. More is sharper, and slower to converge.
# The stiffness at the start, and the factor on τ in each iteration: under the diagonal, and with the inner solver.
_GENTLE, _BRISK = (3.0, 0.7), (30.0, 0.5)
_TAU_RANGE = (1e-7, 1e-2)  # of the largest value of the first iterate


@dataclass
class SmoothingState:
    scale: float = 0.0  # the largest value of the first iterate
    excess: float | None = None  # of τ over its final value, as a factor


class Smoothing:
    """τ starts large, where the problem is easy, and falls to a final value that follows λ unless it is given."""

    def __init__(self, problem: Problem, normal: NormalDiagonal, *, brisk: bool) -> None:
        self.problem, self.normal = problem, normal
        self.first_stiffness, self.decay = _BRISK if brisk else _GENTLE
        given = problem.settings.tau
        self.given = None if given is None else given / problem.units.data
        # A start that is already good would be blurred by a large τ.
        warm = problem.start is not None and problem.images.largest(problem.start)
        self.state = SmoothingState(excess=1.0 if warm else None)

    @property
    def final(self) -> bool:
        return self.state.excess == 1

    def _natural(self, lam: float, stiffness: float) -> float:
        """The τ for which λτ^(p − 2) is `stiffness` times the data's curvature."""
        if not lam or self.normal.p == 2:
            return 0.0
        return math.exp(min(math.log(lam / (stiffness * self.normal.mean)) / (2 - self.normal.p), 50))

    def tau(self, lam: float, x: np.ndarray) -> float | None:
        self.state.scale = self.state.scale or self.problem.penalty.largest(x)
        if not self.state.scale:
            return self.given
        least, most = (share * self.state.scale for share in _TAU_RANGE)
        last = self.given or min(max(self._natural(lam, _STIFFNESS), least), most)
        if self.state.excess is None:
            self.state.excess = max(min(self._natural(lam, self.first_stiffness), 10 * most) / last, 1.0)
        return last * self.state.excess

    def advance(self) -> None:
        if self.state.excess:
            self.state.excess = max(self.state.excess * self.decay, 1.0)
