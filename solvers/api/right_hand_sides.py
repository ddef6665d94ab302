"""For `solve`: a complex operator, or a matrix with several right-hand sides, as one real problem for each side."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.report import Report
from ..operators.user import real_form
from ..problem.result import Result
from ..recipes.recipe import Recipe


@dataclass(frozen=True)
class RightHandSides:
    matrix: Any
    data: np.ndarray  # with a column for each
    given: dict[str, Any]  # the arrays that go with a side
    is_vector: bool

    @classmethod
    def of(cls, A: Any, b: Any, weights: Any, x0: Any, x_true: Any) -> "RightHandSides | None":
        """None for any other problem."""
        is_matrix = (hasattr(A, "nnz") or isinstance(A, np.ndarray)) and A.ndim == 2
        if not (is_matrix or hasattr(A, "matvec")) or not isinstance(b, np.ndarray):
            return None
        rows, is_complex = A.shape[0], np.iscomplexobj(A) or np.iscomplexobj(b)
        if not ((is_matrix and b.ndim == 2 and len(b) == rows and b.shape[1] > 1) or (is_complex and b.size == rows)):
            return None
        return cls(A, b.reshape(rows, -1), {"weights": weights, "x0": x0, "x_true": x_true}, b.size == rows)

    def solve(self, solve: Callable[..., Result], options: dict[str, Any], like: Recipe | None) -> Result:
        """The history, λ and settings are those of the side that took longest."""
        is_complex = np.iscomplexobj(self.matrix) or np.iscomplexobj(self.data)
        if is_complex and (
            any(options.get(name) is not None for name in ("L", "bounds", "support", "shape"))
            or options.get("nonnegative")
            or options.get("likelihood") == "poisson"
        ):
            raise InputError("A complex system takes no L, bounds, support, shape or counts. Leave those out.")
        matrix, results, report = real_form(self.matrix) if is_complex else self.matrix, [], Report()
        for number, side in enumerate(self.data.T):
            own = {
                name: self._own(np.asarray(values), number) for name, values in self.given.items() if values is not None
            }
            if is_complex:
                side = np.stack([side.real, side.imag], axis=1).ravel()
                own = {
                    name: np.repeat(np.broadcast_to(values, len(self.data)), 2)
                    if name == "weights"
                    else np.r_[np.real(values).ravel(), np.imag(values).ravel()]
                    for name, values in own.items()
                }
            own_like = like.parts[number % len(like.parts)] if like and like.parts else like
            results.append(result := solve(matrix, side, **own, **options, like=own_like))
            label = "" if self.is_vector else f"Right-hand side {number}: "
            report.add(*(replace(finding, message=label + finding.message) for finding in result.findings))
        x = np.stack([result.x for result in results], axis=-1)
        x = x[: len(x) // 2] + 1j * x[len(x) // 2 :] if is_complex else x
        totals = {
            name: sum(getattr(result, name) for result in results)
            for name in ("seconds", "forward_products", "adjoint_products")
        }
        return max(results, key=lambda result: result.iterations).reporting(
            report,
            x=x[..., 0].reshape(getattr(self.matrix, "dims", x.shape[:-1])) if self.is_vector else x,
            residual_norm=math.hypot(*(result.residual_norm for result in results)),
            recipe=replace(results[0].recipe, parts=tuple(result.recipe for result in results)),
            **totals,
        )

    def _own(self, values: np.ndarray, number: int) -> np.ndarray:
        has_columns = values.ndim > 1 and values.shape[-1] == self.data.shape[1]
        return values[..., number] if has_columns else values
