"""The whole path of ℓ1 solutions of a small dense problem. It is straight between the values of λ at which an unknown
joins or leaves the support (Osborne, Presnell and Turlach, 2000).
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve, qr_delete, solve_triangular  # pyright: ignore[reportAttributeAccessIssue]

_LEAST_LAMBDA = 1e-11  # of the first
_DEPENDENT = 1e-13  # of a column's square, that is left outside the span of the support


def lasso_path(
    matrix: np.ndarray, data: np.ndarray, most: int, *, positive: bool
) -> Iterator[tuple[float, np.ndarray]]:
    """Each corner's λ and x, for ½‖Ax − b‖² + λ‖x‖₁, until `most` unknowns are in the support."""
    x, slopes, columns = np.zeros(matrix.shape[1]), matrix.T @ data, np.asfortranarray(matrix)
    joining: int | None = int(np.argmax(slopes if positive else np.abs(slopes)))
    lam = first = float(slopes[joining] if positive else abs(slopes[joining]))
    support, factor, barred = [], np.zeros((0, 0)), np.zeros(len(x), bool)  # factorᵀ factor = the support's Gram matrix
    for _ in range(4 * most + 20):
        if lam <= _LEAST_LAMBDA * first or len(support) > most:
            return
        if joining is not None:
            column = columns[:, joining]
            along = (
                solve_triangular(factor, column @ columns[:, support], trans=1, check_finite=False)
                if support
                else np.zeros(0)
            )
            barred[joining], rest = True, column @ column - along @ along
            if rest > _DEPENDENT * (column @ column):
                factor = np.block([[factor, along[:, None]], [np.zeros(len(along)), np.sqrt(rest)]])
                support.append(joining)
        way = cho_solve((factor, False), np.sign(slopes[support]), check_finite=False)
        turn = (columns[:, support] @ way) @ columns
        with np.errstate(divide="ignore", invalid="ignore"):
            meets = np.stack([(lam - slopes) / (1 - turn), (lam + slopes) / (1 + turn)][: 2 - positive])
            zeros = -x[support] / way
        meets = np.where((meets > 1e-12 * lam) & ~barred, meets, np.inf).min(axis=0)
        zeros = np.where(zeros > 0, zeros, np.inf)
        step = min(meets.min(), zeros.min(), lam)
        x[support] += step * way
        slopes, lam, joining = slopes - step * turn, lam - step, int(np.argmin(meets))
        if zeros.min() <= step:
            left = support.pop(place := int(np.argmin(zeros)))
            x[left], barred[left], joining = 0, False, None
            factor = qr_delete(np.eye(len(factor)), factor, place, which="col", check_finite=False)[1][:-1]
        yield float(lam), x.copy()
        if not support:
            return
