"""The filter of `ir-fbp`, and the norm that goes with it.

A filtered back-projection is C⁻¹Aᵀ for a convolution C of each slice. The nearer C is to AᵀA, the fewer passes are
needed, but they diverge where it is less than half of it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import correlate1d

from ...data.arrays import Shape
from ..base import NormalModel, Operator, Traits
from .circulant import Circulant, fast_length
from .geometry import SliceGeometry, is_full_turn
from .redundancy import view_shares, view_step

_MOST_GAIN = 1.3  # of a pass, on stripes along the rays of one view. Momentum is stable up to 4/3.
_MOST_GAIN_IN_STEP = 1.8  # on the few finest stripes along the grid, which the penalty damps
_LOWEST = 1 / 16  # cycles a pixel, below which the norm is flat, so that it does not reach past a tile's halo
_LEARNED_PASSES = 2, 8  # the fewest and the most
_WIDE = 512  # pixels, from which a complete volume is spared the second pass, which gains at most 2% there
_INNER_STEPS = 6  # of conjugate gradients, which cost less than new weights for the penalty


class RampNorm(Operator):
    """C^½ for square slices, so that ‖x − y‖ under C is a misfit like any other."""

    traits = Traits(imaging=True, uses_blas=False)

    def __init__(self, side: int, eigenvalues: np.ndarray, dtype: np.dtype) -> None:
        self._root, self._square = (Circulant(side, eigenvalues**power, dtype, _INNER_STEPS) for power in (0.5, 1))
        self._mean = float(eigenvalues.mean())

    def forward(self, x: ArrayLike) -> np.ndarray:
        x = np.ascontiguousarray(x)
        self.forward_into(x, out := np.empty_like(x))
        return out

    def forward_into(self, x: np.ndarray, out: np.ndarray) -> None:
        self._root.apply(x, out)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        return self.forward(y)

    def adjoint_into(self, y: np.ndarray, out: np.ndarray) -> None:
        self.forward_into(y, out)

    def mean_column_square(self, shape: tuple[int, ...]) -> float:
        return self._mean

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        return self._square


@dataclass(frozen=True)
class Ramp:
    """It undoes the blur of the pixels, and levels off where the views lie too far apart to fill the spectrum."""

    plane: SliceGeometry
    bin_width: float  # of the projector's bins, in pixels: zero for rays
    seen_share: float = 1.0  # of the views, that see any one point
    row_pitch: float = 1.0  # in layers
    is_flat: bool = True  # a cone's passes are dear, and its projector blurs enough to let them go further

    def _sparseness(self, cycles: np.ndarray) -> np.ndarray:
        """Of the views' lines in the spectrum, at so many cycles a pixel: under 1 where they overlap."""
        plane = self.plane
        # Opposite views of a parallel beam are the same view. Those of a fan are not.
        step = math.pi / (len(plane.angles) * self.seen_share) if plane.spread else view_step(plane.angles)
        return cycles * step * plane.size

    def _gain(self, cycles: np.ndarray) -> np.ndarray:
        """Over the plain ramp, at so many cycles a pixel."""
        sparseness = self._sparseness(resolved := np.minimum(cycles, 0.5))
        along_rays = np.sinc(resolved * min(self.bin_width, 1)) ** 2 * sparseness
        gain = 1 / (np.sinc(resolved) ** 2 * np.maximum(1, along_rays / _MOST_GAIN))
        if not self.is_flat:
            return gain
        # Rays along the grid stay in step with its pixels, which then blur nothing, and aliases add up.
        aliases = 1 + (2 * resolved) ** 4
        return np.minimum(gain, _MOST_GAIN_IN_STEP / (aliases * np.maximum(1, sparseness)))

    def window(self, frequencies: np.ndarray) -> np.ndarray:
        """At so many cycles a bin."""
        return self._gain(frequencies / self.plane.pitch)

    def window_for_means(self, frequencies: np.ndarray) -> np.ndarray:
        """It undoes the blur of the bins alone, so that each pixel gets the object's mean over it.

        A cone's usual window does that already.
        """
        if not self.is_flat:
            return self.window(frequencies)
        return 1 / (np.sinc(frequencies) * np.sinc(frequencies * self.bin_width / self.plane.pitch))

    @property
    def signs(self) -> np.ndarray:
        """Turn the sign of every other view, and the object cancels in a back-projection.

        What is left is its twin: noise of the same kind as the back-projection's own, but independent of that.
        """
        angles = self.plane.angles  # Opposite views of a real scan differ a little, so each half turn cancels alone.
        ranks = np.argsort(np.argsort(angles % (2 * np.pi), kind="stable")) if self.is_flat else np.arange(len(angles))
        return np.where(ranks % 2, np.float32(-1), np.float32(1))

    def sharpened(self, projected: np.ndarray) -> np.ndarray:
        """An object's data, from the projection of its pixels' means. Each box of width w has blurred it by w²/12."""
        pitch = self.plane.pitch
        step = max(round(1 / pitch), 1)  # in bins: about a pixel
        side = (2 + self.bin_width**2 - pitch**2) / (24 * (step * pitch) ** 2)
        taps = np.zeros(2 * step + 1)
        taps[::step] = -side, 1 + 2 * side, -side
        return correlate1d(projected, taps, mode="nearest")

    def learned_passes(self, shape: Shape) -> int:
        """Each takes out more of the streaks, so the fewer the views, the more."""
        sparseness, plane = float(self._sparseness(np.array(0.5))), self.plane
        is_complete = self.is_flat and sparseness <= math.pi and is_full_turn(2 * plane.angles)
        if is_complete and len(shape) == 3 and plane.size >= _WIDE:
            return 1
        return int(np.clip(round(sparseness), *_LEARNED_PASSES))

    def norm(self, side: int, weight: float, dtype: np.dtype) -> RampNorm:
        """For data that all have this weight."""
        plane, length = self.plane, fast_length(side)
        cycles = np.hypot(np.fft.rfftfreq(length), np.fft.fftfreq(length)[:, None])
        views_per_radian = len(plane.angles) * self.seen_share / view_shares(plane.angles).sum()
        scale = weight * views_per_radian * plane.pixel_size**2 / (plane.pitch * self.row_pitch)
        return RampNorm(side, scale / (np.hypot(cycles, _LOWEST) * self._gain(cycles)), dtype)
