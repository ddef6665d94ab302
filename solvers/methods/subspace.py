"""The relation AZ = UT of one cycle, with the residual held as its coordinates in U."""

import numpy as np

from ..algebra.space import Basis, Space


class Subspace:
    def __init__(self, images: Space, measurements: Space, capacity: int) -> None:
        self.search = Basis(images, capacity)  # Z
        self.range = Basis(measurements, capacity + 1)  # U
        self._hessenberg = np.zeros((capacity + 1, capacity))  # T
        self._residual = np.zeros(capacity + 1)  # Uᵀr, and r = UUᵀr

    @property
    def hessenberg(self) -> np.ndarray:
        return self._hessenberg[: self.range.count, : self.search.count]

    @property
    def residual(self) -> np.ndarray:
        return self._residual[: self.range.count]

    @property
    def residual_norm(self) -> float:
        return float(np.linalg.norm(self.residual))

    def residual_vector(self) -> np.ndarray:
        return self.range.combine(self.residual)

    def clear(self) -> None:
        self.search.clear()
        self.range.clear()
        self._hessenberg.fill(0)
        self._residual.fill(0)

    def set_residual(self, residual: np.ndarray) -> None:
        """Bring r into the span of U. This uses `residual` up."""
        coordinates = self.range.extend(residual)
        self._residual[: len(coordinates)] = coordinates

    def add_product(self, product: np.ndarray) -> bool:
        """Record A times the newest vector of Z, and say whether U grew. This uses `product` up."""
        before = self.range.count
        coordinates = self.range.extend(product)
        self._hessenberg[: len(coordinates), self.search.count - 1] = coordinates
        return self.range.count > before

    def advance(self, coefficients: np.ndarray, x: np.ndarray) -> float:
        """x += Zy and r −= UTy. Returns the relative change in x."""
        self.residual[:] -= self.hessenberg @ coefficients
        step, size = self.search.space.add_combination(self.search.rows, coefficients, x)
        return float(step / size) if size else float(step > 0)
