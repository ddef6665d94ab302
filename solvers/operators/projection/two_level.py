"""A model of AᵀA at under half the cost: a constant for fine detail, and a convolution of the slice at half its size.

With many views the spectrum is smooth, and only its low frequencies stand far above the rest.
"""

import numpy as np

from ...native.jit import kernel
from ...native.threads import spread
from ..base import NormalModel
from .circulant import Circulant, fast_length, symbol
from .geometry import SliceGeometry

_LINES = 64  # of a thread's share, at least


@kernel
def _shrink(fine: np.ndarray, coarse: np.ndarray, start: int, stop: int) -> None:
    """By the weights 1, 3, 3, 1 along both axes, with zeros past the edges."""
    size, half, three = fine.shape[1], coarse.shape[1], fine.dtype.type(3)
    zeros, sums = np.zeros(size, fine.dtype), np.zeros(2 * half + 2, fine.dtype)
    inner = sums[1:]
    for number in range(start, stop):
        layer, line = divmod(number, half)
        top = 2 * line
        a, b = fine[layer, top - 1] if top else zeros, fine[layer, top]
        c, d = fine[layer, top + 1] if top + 1 < size else zeros, fine[layer, top + 2] if top + 2 < size else zeros
        for i in range(size):
            inner[i] = a[i] + d[i] + three * (b[i] + c[i])
        target = coarse[layer, line]
        for i in range(half):
            target[i] = sums[2 * i] + sums[2 * i + 3] + three * (sums[2 * i + 1] + sums[2 * i + 2])


@kernel
def _enlarge(coarse: np.ndarray, constant: float, x: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """out = constant × x + the adjoint of `_shrink`."""
    size, half, three, factor = x.shape[1], coarse.shape[1], x.dtype.type(3), x.dtype.type(constant)
    zeros, sums, wide = np.zeros(half, x.dtype), np.zeros(half + 2, x.dtype), np.empty(2 * half, x.dtype)
    inner, ahead = sums[1:], sums[2:]
    for number in range(start, stop):
        layer, line = divmod(number, size)
        other = line // 2 + (1 if line % 2 else -1)
        near, far = coarse[layer, line // 2], coarse[layer, other] if 0 <= other < half else zeros
        for i in range(half):
            inner[i] = three * near[i] + far[i]
        for i in range(half):
            wide[2 * i], wide[2 * i + 1] = three * inner[i] + sums[i], three * inner[i] + ahead[i]
        source, target = x[layer, line], out[layer, line]
        for i in range(size):
            target[i] = factor * source[i] + wide[i]


class TwoLevel(NormalModel):
    def __init__(self, geometry: SliceGeometry, dtype: np.dtype, bin_width: float, steps: int) -> None:
        self.size, self.half, self.steps = geometry.size, (geometry.size + 1) // 2, steps
        length = fast_length(self.half)
        whole = symbol(geometry, 2 * length, bin_width)
        low = whole[np.fft.fftfreq(length, 1 / length).round().astype(int), : length // 2 + 1]
        self.constant = float((whole.sum() - low.sum()) / (whole.size - low.size))

        def undoing(frequencies: np.ndarray) -> np.ndarray:
            """The weights pass a frequency and its alias. This undoes their dimming where the alias is faint."""
            own, alias = np.cos(np.pi * frequencies / 2) ** 6, np.sin(np.pi * frequencies / 2) ** 6
            return own / (own + alias) ** 2 / 32

        factors = np.outer(undoing(np.fft.fftfreq(length)), undoing(np.fft.rfftfreq(length)))
        self.coarse = Circulant(self.half, np.maximum(low - self.constant, 0) * factors, dtype, steps)

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        x, out = (vector.reshape(-1, self.size, self.size) for vector in (x, out))
        coarse = np.empty((len(x), self.half, self.half), x.dtype)
        spread(lambda start, stop: _shrink(x, coarse, start, stop), len(x) * self.half, _LINES)
        self.coarse.apply(coarse, coarse)
        spread(lambda start, stop: _enlarge(coarse, self.constant, x, out, start, stop), len(x) * self.size, _LINES)
