"""The small problem of one iteration, for every λ at once:

minimise over y   ‖Ty − c‖² + λ (yᵀGy + 2 gᵀy)
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Distance = Callable[[], np.ndarray] | None
_EPSILON = float(np.finfo(np.float64).eps)


class Projected:
    """Diagonalises T and G together, as a generalised SVD does: y = X t, TX = U diag(cos), XᵀGX = diag(sin²).

    `precision` is the rounding error of the long vectors from which T and G came. Combinations of the basis that
    vanish to that precision are left out. `distance` gives the same quadratic form as `gram` for ‖x + Zy − x_true‖².
    """

    def __init__(
        self,
        hessenberg: np.ndarray,
        residual: np.ndarray,
        gram: np.ndarray,
        precision: float,
        distance: Distance = None,
    ) -> None:
        """`gram` is [[G, g], [gᵀ, ·]]."""
        self.rows, self.distance = len(hessenberg), distance
        penalty, slope = gram[:-1, :-1], gram[:-1, -1]
        misfit_sizes, penalty_sizes = np.einsum("ij,ij->j", hessenberg, hessenberg), np.diag(penalty)
        # λ is measured in a unit that makes the two terms of like size.
        self.unit = misfit_sizes.sum() / penalty_sizes.sum() if misfit_sizes.any() and penalty_sizes.any() else 1.0
        sizes = misfit_sizes + self.unit * penalty_sizes
        scales = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))

        values, vectors = np.linalg.eigh(self.unit * penalty * np.outer(scales, scales))
        noise = 4 * precision * max(values[-1], 0)
        # G is a sum of squares and so knows nothing below its rounding error. Lifting it that far damps such parts.
        factor = np.sqrt(np.maximum(values, noise))[:, None] * vectors.T
        left, singular, right = np.linalg.svd(np.vstack([hessenberg * scales, factor]), full_matrices=False)
        kept = singular > 4 * precision * singular[0]
        outer, cos, inner = np.linalg.svd(left[: self.rows, kept])
        self.basis = scales[:, None] * (right[kept].T / singular[kept]) @ inner.T
        self.sin2 = np.sum((left[self.rows :, kept] @ inner.T) ** 2, axis=0)
        self._set_misfit(outer.T @ residual, cos, precision)
        self.slope = self.unit * (self.basis.T @ slope)

    def _set_misfit(self, coordinates: np.ndarray, cos: np.ndarray, precision: float) -> None:
        """`coordinates` are those of c in U."""
        count = len(cos)
        self.cos, self.target = np.zeros((2, len(self.sin2)))
        self.cos[:count] = np.where(cos > 4 * precision, cos, 0)
        self.target[:count] = coordinates[:count]
        self.unreachable = float(np.sum(coordinates[count:] ** 2))

    def _denominators(self, lam: Any) -> np.ndarray:
        sums = self.cos**2 + np.multiply.outer(lam / self.unit, self.sin2)
        return np.where(sums > 0, sums, np.inf)

    def coordinates(self, lam: Any) -> np.ndarray:
        """t for one λ, or a row of t for each of an array of them."""
        return (self.cos * self.target - np.multiply.outer(lam / self.unit, self.slope)) / self._denominators(lam)

    def solve(self, lam: float) -> np.ndarray:
        return self.basis @ self.coordinates(lam)

    def misfit(self, lam: Any) -> Any:
        """‖Ty − c‖² at the minimiser, which grows with λ."""
        return np.sum((self.cos * self.coordinates(lam) - self.target) ** 2, axis=-1) + self.unreachable

    def freedom(self, lam: Any) -> Any:
        """The trace of the influence matrix T (TᵀT + λG)⁻¹ Tᵀ: the sum of the filter factors."""
        return np.sum(self.cos**2 / self._denominators(lam), axis=-1)

    def ratios(self) -> np.ndarray:
        """The values of λ at which each filter factor is one half."""
        active = (self.cos > 0) & (self.sin2 > _EPSILON)
        return self.unit * self.cos[active] ** 2 / self.sin2[active] if active.any() else np.array([self.unit])

    def span(self) -> tuple[float, float]:
        """The range of log λ outside which the minimiser no longer changes."""
        ratios = self.ratios()
        return float(np.log(ratios.min() * 1e-10)), float(np.log(ratios.max() * 1e6))


class NormalProjected(Projected):
    """The same problem for `cir-fgks`, from Gram matrices over the basis [Z, x].

    `springs` is the curvature that holds pixels at their bounds. `force` is minus half the gradient at y = 0, for
    the λ `lam`. `residual_products` gives the inner products of r with A[Z, x] and then with itself.
    """

    def __init__(
        self,
        misfit: np.ndarray,
        springs: np.ndarray,
        penalty: np.ndarray,
        force: np.ndarray,
        lam: float,
        precision: float,
        residual_products: Callable[[], np.ndarray],
    ) -> None:
        self._misfit, self._products, self._lam = misfit, cache(residual_products), lam
        self.unit, fixed = lam or 1.0, misfit + springs
        whole = fixed + lam * penalty
        scales = 1 / np.sqrt(np.where(np.diag(whole) > 0, np.diag(whole), np.inf))
        values, vectors = np.linalg.eigh(whole * np.outer(scales, scales))
        # Combinations that vanish to the precision of the Gram matrices are damped.
        whitening = scales[:, None] * vectors / np.sqrt(np.maximum(values, 0) + 16 * precision)
        sin2, rotation = np.linalg.eigh(whitening.T @ (lam * penalty) @ whitening)
        self.basis, self.sin2 = whitening @ rotation, np.clip(sin2, 0, 1 - precision)
        self.cos = np.sqrt(1 - self.sin2)
        self._force, self.slope = self.basis.T @ force, self.basis.T @ penalty[:, -1]

    def coordinates(self, lam: Any) -> np.ndarray:
        return (self._force - np.multiply.outer(lam - self._lam, self.slope)) / self._denominators(lam)

    def misfit(self, lam: Any) -> Any:
        updates, products = self.coordinates(lam) @ self.basis.T, self._products()
        return products[-1] + np.sum(updates * (updates @ self._misfit - 2 * products[:-1]), axis=-1)

    def span(self) -> tuple[float, float]:
        return float(np.log(self.unit / 16)), float(np.log(self.unit * 16))
