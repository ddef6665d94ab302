"""What `smooth` becomes where photons are counted. Both changes follow x, as the weights do.

Counts are less sure where it is bright, so a plain penalty flattens the peaks and leaves noise in the dark. Here the
differences are those of about a root of x. And in a picture, a thread is smoothed more along itself.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..algebra.space import Space
from ..native.jit import kernel
from .smoothness import Smoothness

_DARK = 0.025  # x is divided by (x / its typical value + _DARK) ** dimming
DIMMING, DIMMING_OF_STACKS = 0.75, 0.5  # the latter only where the data choose the penalty
_REGION, _REACH = 5.0, 12  # pixels: the deviation and the radius of the region in which a direction is measured
_LEAST_RATIO = 0.01  # of the slopes' energy along a thread to that across it
_EASING = 0.3  # the power by which the penalty across a thread falls as that along it rises


@kernel
def _add_along(z: np.ndarray, rows: np.ndarray, pairs: np.ndarray, result: np.ndarray, start: int, stop: int) -> None:
    """result += RᵀRz. `rows` holds, for each pixel, the factors of Hyy, Hxx and Hxy in its row of R."""
    size, s = len(z), pairs[0, 0]
    first, count = max(start - s - 1, s + 1), min(stop + s + 1, size - s - 1) - max(start - s - 1, s + 1)
    yy, xx, xy = rows[first:], rows[size + first :], rows[2 * size + first :]
    up, here, down = z[first - s - 1 :], z[first - 1 :], z[first + s - 1 :]
    sums = np.zeros(count + 2 * s + 2, z.dtype)
    above, level, below, along = sums, sums[s:], sums[2 * s :], np.empty(count, z.dtype)
    for i in range(count):
        twice, mixed = here[i + 1] + here[i + 1], (up[i] - up[i + 2]) - (down[i] - down[i + 2])
        along[i] = yy[i] * (up[i + 1] + down[i + 1] - twice) + xx[i] * (here[i] + here[i + 2] - twice) + xy[i] * mixed
    for line, place, factors, sign in (
        (above, 0, xy, 1), (above, 1, yy, 1), (above, 2, xy, -1),
        (level, 0, xx, 1), (level, 1, xx, -2), (level, 1, yy, -2), (level, 2, xx, 1),
        (below, 0, xy, -1), (below, 1, yy, 1), (below, 2, xy, 1),
    ):  # fmt: skip
        target, factor = line[place:], z.dtype.type(sign)
        for i in range(count):
            target[i] += factor * factors[i] * along[i]
    result[start:stop] += sums[start - (first - s - 1) : stop - (first - s - 1)]


def _directions(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How thread-like each pixel's region is, and the factors of Hyy, Hxx and Hxy in the bend along the thread."""
    down, across = np.gradient(gaussian_filter(x, 1.0))
    yy, xx, xy = (gaussian_filter(part, _REGION, radius=_REACH) for part in (down**2, across**2, down * across))
    total, spread = yy + xx + np.finfo(x.dtype).tiny, np.hypot(yy - xx, 2 * xy) + np.finfo(x.dtype).tiny
    ratio = (total + spread) / (np.maximum(total - spread, 0) + _LEAST_RATIO * (total + spread))
    cos, sin = (yy - xx) / spread, 2 * xy / spread  # of twice the angle across the thread
    return (ratio / 2) ** 2, np.stack([(1 - cos) / 2, (1 + cos) / 2, -sin / 4])


class FaintSmoothness(Smoothness):
    default_p, dimming = 2.0, DIMMING

    @staticmethod
    def extra_vectors(basis: int) -> int:
        return 16

    def __init__(self, p: float, images: Space, transform: None = None) -> None:
        super().__init__(p, images)
        self.scales, self.along = np.ones(images.size, images.dtype), None

    def reweigh(self, x: np.ndarray, tau: float, *, keep: bool = False) -> float:
        light, block = np.maximum(x, 0), self.block
        total, squares = block.communicator.sum([light.sum(dtype=np.float64), float(light @ light)])
        light *= total / squares if squares else 1
        self.scales = (light + x.dtype.type(_DARK)) ** x.dtype.type(-self.dimming)
        value = super().reweigh(self.scales * x, tau)
        if len(block.shape) == 2 and min(block.whole_shape) > 2:
            self._follow_threads(light)
        return value

    def _follow_threads(self, light: np.ndarray) -> None:
        block = self.block
        light, before = block.with_halo(light, _REACH + 5, _REACH + 5)
        strength, factors = (part[..., before : before + block.shape[0], :] for part in _directions(light))
        weights = self.weights[self.inside] * (1 + strength) ** light.dtype.type(-_EASING)
        lines = np.arange(block.start, block.stop)
        strength[(lines == 0) | (lines == block.whole_shape[0] - 1)] = strength[:, 0] = strength[:, -1] = 0
        self.weights = self._rimmed(weights)
        self.along = np.stack([self._rimmed(part * np.sqrt(weights * strength)) for part in factors])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        rimmed = self._rimmed(self.scales * x)
        gradient = self._rimmed_gradient(rimmed)
        if self.along is not None:
            gradient += self._run(_add_along, self.margin, rimmed, self.along)
        return self.scales * gradient[self.inside].reshape(-1)

    def diagonal(self) -> np.ndarray:
        diagonal = super().diagonal()
        if self.along is not None:
            yy, xx, xy = self.along[(slice(None), *self.inside)]
            diagonal += (6 * yy**2 + 6 * xx**2 + 8 * xx * yy + 4 * xy**2).reshape(-1)
        return diagonal * self.scales**2
