"""The way in for pictures and matrices, whose penalty is chosen before the solve: which data are looked at, and how."""

from dataclasses import replace

import numpy as np

from ..operators.blur import Blur
from ..operators.user import Matrix
from ..problem.problem import Inputs
from ..problem.settings import Settings
from .decision import Decision
from .evidence import by_evidence
from .excerpt import excerpt
from .trials import by_trial

_MOST_WORK, _MOST_ENTRIES = 1.5e9, 5e6  # of a matrix that is factorised: rows × columns × the fewer, and entries
_FEWEST_VALUES = 100  # of which a tenth says anything


def _can_be_factorised(inputs: Inputs, settings: Settings) -> bool:
    shape = inputs.data.size, inputs.image_block.size
    is_plain = inputs.lower is None and inputs.upper is None
    is_small = shape[0] * shape[1] <= min(_MOST_ENTRIES, _MOST_WORK / min(shape))
    return isinstance(inputs.operator, Matrix) and is_plain and is_small and not (settings.nonnegative or inputs.counts)


def choose(inputs: Inputs, settings: Settings, *, keeps_lambda: bool = False) -> Decision | None:
    """None where the data are too few or say nothing. A blur's `inputs` may be only the middle of its picture.

    A λ that was found on an excerpt is dropped, unless `keeps_lambda`.
    """
    operator, data = inputs.operator, inputs.data
    known = np.isfinite(data) if inputs.weights is None else np.isfinite(data) & (inputs.weights > 0)
    if not data[known].any():
        return None
    if isinstance(operator, Matrix) and _can_be_factorised(inputs, settings):
        rows, matrix = np.flatnonzero(known), operator.matrix
        roots = (
            np.ones(len(rows)) if inputs.weights is None else np.sqrt(inputs.weights.ravel()[rows], dtype=np.float64)
        )
        matrix = (matrix.toarray() if hasattr(matrix, "nnz") else matrix)[rows] * roots[:, None]
        sides = data.ravel()[rows] * roots
        if not np.any(sides @ matrix):
            return None
        return by_evidence(matrix, sides, inputs.image_block.shape, settings.scale_columns, settings.chooses_sign)
    tried = excerpt(inputs, operator) if isinstance(operator, Blur) else inputs
    seen = np.isfinite(tried.data) if tried.weights is None else np.isfinite(tried.data) & (tried.weights > 0)
    if np.count_nonzero(seen) < _FEWEST_VALUES or not tried.data[seen].any():
        return None
    decision = by_trial(tried, settings)
    prior = decision.prior if keeps_lambda or tried is inputs else replace(decision.prior, lam=None)
    return decision if tried is inputs else replace(decision, prior=prior, start=None)
