"""An orthogonal wavelet transform for any shape."""

import numpy as np
import pywt

from ..algebra.space import Space
from .penalty import Penalty
from .transforms import Transform

_WAVELET = "db2"
_SHORTEST = 8  # an axis shorter than this is not split again
_LEVELS = 5


class Wavelet(Transform):
    """Periodic Daubechies wavelets with two vanishing moments, stored in place with the coarse part first.

    Padding an odd axis would lose orthogonality, so its last layer passes through unchanged and joins the details.
    Across ranks the transform is applied to the joined image, which each rank holds for that moment.
    """

    mixes_orthogonally = True

    def __init__(self, images: Space) -> None:
        self.coefficients, self.block = images, images.block
        self.splits: list[tuple[tuple[slice, ...], int]] = []
        shape = list(self.block.whole_shape)
        for _ in range(_LEVELS):
            axes = [axis for axis, length in enumerate(shape) if length >= _SHORTEST]
            for axis in axes:
                even = (slice(length // 2 * 2 if i == axis else length) for i, length in enumerate(shape))
                self.splits.append((tuple(even), axis))
            shape = [length // 2 if axis in axes else length for axis, length in enumerate(shape)]

    def apply(self, x: np.ndarray) -> np.ndarray:
        values = self.block.whole(x).copy()
        for region, axis in self.splits:
            values[region] = np.concatenate(pywt.dwt(values[region], _WAVELET, "periodization", axis), axis)
        return self.coefficients.flat(values[self.block.index])

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        values = self.block.whole(coefficients).copy()
        for region, axis in reversed(self.splits):
            coarse, detail = np.split(values[region], 2, axis)
            values[region] = pywt.idwt(coarse, detail, _WAVELET, "periodization", axis)
        return self.coefficients.flat(values[self.block.index])


class WaveletSparsity(Penalty):
    pixelwise = local = False
    overlap = whole_vectors = 4

    @staticmethod
    def extra_vectors(basis: int) -> int:
        return basis + 2

    def __init__(self, p: float, images: Space, transform: Transform | None = None) -> None:
        super().__init__(p, images, Wavelet(images))
