"""The small problem of a method whose penalty is on the coefficients themselves, or is absent:

minimise over y   ‖Ty − c‖² + λ‖y + g‖²

From one iteration to the next T only gains a column, so for a fixed λ its factorisation is updated.
"""

import math

import numpy as np

from .projected import Distance, Projected

_SAFETY = 40  # how far above their rounding error the singular values of T must stay


class GrowingLeastSquares:
    """Holds Q and R⁻¹ of [T; √λ I] = QR. A column costs O(k²), where a fresh factorisation costs O(k³)."""

    def __init__(self, capacity: int, lam: float, precision: float) -> None:
        self.root, self.precision = math.sqrt(lam), precision
        # Row j is column j of Q. Its entries alternate between the rows of T and of √λ I, so those in use come first.
        self._q = np.zeros((capacity, 2 * capacity + 2))
        self._inverse = np.zeros((capacity, capacity))  # row j is column j of R⁻¹
        self.count, self.reliable = 0, True
        self._squares = self._inverse_squares = 0.0  # of the entries of R and of R⁻¹

    @staticmethod
    def _stacked(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        vector = np.zeros(2 * len(lower) + 2)
        vector[: 2 * len(upper) : 2], vector[1 : 2 * len(lower) : 2] = upper, lower
        return vector

    def _add(self, column: np.ndarray) -> None:
        """Gram-Schmidt, repeated if it cancelled much."""
        k = self.count
        vector = self._stacked(column[: k + 2], np.append(np.zeros(k), self.root))
        square = vector @ vector
        self._squares += square
        q, coordinates = self._q[:k, : len(vector)], np.zeros(k)
        for _ in range(2):
            parts = q @ vector
            vector -= parts @ q
            coordinates += parts
            if vector @ vector > 0.1 * square:
                break
        # A column that is not Hessenberg, or that adds nothing, is left to the general factorisation.
        if column[k + 2 :].any() or not (norm := math.sqrt(vector @ vector)):
            self.reliable = False
            return
        self._q[k, : len(vector)] = vector / norm
        inverse = np.append(-coordinates @ self._inverse[:k, :k], 1) / norm
        self._inverse[k, : k + 1] = inverse
        self._inverse_squares += inverse @ inverse
        self.count += 1
        condition = math.sqrt(self._squares / self.count * self._inverse_squares)
        self.reliable = _SAFETY * self.precision * condition < 1

    def solve(self, hessenberg: np.ndarray, residual: np.ndarray, shift: np.ndarray) -> np.ndarray | None:
        """None once T is so near singular that its weakest directions must be left out."""
        while self.reliable and self.count < hessenberg.shape[1]:
            self._add(hessenberg[:, self.count])
        if not self.reliable:
            return None
        k, target = self.count, self._stacked(residual, -self.root * shift)
        return (self._q[:k, : len(target)] @ target) @ self._inverse[:k, :k]


class StandardProjected(Projected):
    """The same problem for every λ at once, from a single SVD of T."""

    def __init__(
        self, hessenberg: np.ndarray, residual: np.ndarray, shift: np.ndarray, precision: float, distance: Distance
    ) -> None:
        self.rows, self.distance = len(hessenberg), distance
        left, singular, right = np.linalg.svd(hessenberg)
        self.unit = float(singular @ singular) / len(right) or 1.0
        singular = np.pad(singular, (0, len(right) - len(singular)))
        lengths = np.sqrt(singular**2 + self.unit)
        self.basis, self.sin2 = right.T / lengths, self.unit / lengths**2
        self._set_misfit(left.T @ residual, (singular / lengths)[: self.rows], precision)
        self.slope = self.unit * (self.basis.T @ shift)
