"""The pull of each pixel towards the nearest of a few levels.

It is the slope of a potential with a well at each level. That is not convex and would fix a wrong shape in place, so it
sets in slowly, once the image has had time to form. It is weak beside the data and the penalty, and needs no curvature.
"""

import numpy as np

from ..native.jit import kernel
from ..problem.problem import Problem

_STRENGTH = 0.2  # beside the pull of an edge under TV
_WAIT, _RISE = 3, 4.5  # iterations after λ is settled, for each unit of the operator's patience
_WELL = 0.1  # of the gap between two levels, within which the pull fades


@kernel
def _add_pull(
    x: np.ndarray, levels: np.ndarray, force: float, descent: np.ndarray, start: int, stop: int
) -> np.ndarray:
    for i in range(start, stop):
        upper = 1
        while upper < len(levels) - 1 and x[i] > levels[upper]:
            upper += 1
        place = (x[i] - levels[upper - 1]) / (levels[upper] - levels[upper - 1])
        from_level = place - (place > 0.5)
        descent[i] -= force * min(max(from_level / _WELL, -1.0), 1.0) * min(abs(2 * place - 1), 1.0)
    return np.zeros(1)


def risen(problem: Problem, iterations: int) -> float:
    """How much of the pull acts, so many iterations after λ was settled."""
    if problem.levels is None:
        return 1.0
    return min(max((iterations / problem.operator.traits.patience - _WAIT) / _RISE, 0.0), 1.0)


def add_pull(problem: Problem, x: np.ndarray, lam: float, descent: np.ndarray) -> None:
    if problem.levels is not None and lam:
        force = _STRENGTH * lam * float(np.diff(problem.levels).mean()) ** (problem.units.p - 1)
        problem.images.local_sum(_add_pull, 8, x, problem.levels, force, descent)
