"""A model of AᵀA for a scan: a convolution of each slice, since a view blurs along its rays and nowhere else."""

import math

import numpy as np
import scipy.fft

from ...native.fft import fft_threads, in_place, over_pairs
from ...native.jit import kernel
from ...native.simd import aligned_zeros
from ..base import NormalModel
from .geometry import SliceGeometry

_LINE_WIDTH = 2.0  # half of that of a view's line in the spectrum, in samples
_BATCH_CELLS = 1 << 15  # small slices are transformed several at a time
_FLOOR = 0.05  # of the mean: what a frequency that no view measures is taken to weigh


def _views_per_radian(angles: np.ndarray, directions: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The mean within `reach` of each direction. Opposite views count alike."""
    knots = 4096
    counts = np.bincount((angles % np.pi * knots / np.pi).astype(int) % knots, minlength=knots)
    below = np.append(0, np.cumsum(np.tile(counts, 3)))

    def count_below(values: np.ndarray) -> np.ndarray:
        return np.interp(values, np.linspace(-np.pi, 2 * np.pi, 3 * knots + 1), below)

    return (count_below(directions + reach) - count_below(directions - reach)) / (2 * reach)


def fast_length(size: int) -> int:
    return scipy.fft.next_fast_len(size, real=True) or 1


def symbol(geometry: SliceGeometry, length: int, bin_width: float) -> np.ndarray:
    """The eigenvalues on the half plane of a real transform: the density of views over |k|, times the boxes'.

    `bin_width` is that of the bins' boxes, in pixels: zero for rays.
    """
    across, up = np.fft.rfftfreq(length), -np.fft.fftfreq(length)[:, None]
    radius = np.maximum(np.hypot(across, up), 1 / (np.pi * geometry.size))
    half_fan = math.atan(geometry.spread * geometry.size / 2)
    reach = np.clip(_LINE_WIDTH / (geometry.size * radius), half_fan / 2, np.pi / 2)
    density = _views_per_radian(geometry.angles, np.arctan2(up, across) % np.pi, reach)
    boxes = (np.sinc(across) * np.sinc(up) * np.sinc(radius * bin_width)) ** 2
    values = geometry.pixel_size**2 / geometry.pitch * density / radius * boxes
    return values + _FLOOR * values.mean()


@kernel
def _pack(slices: np.ndarray, grids: np.ndarray) -> np.ndarray:
    """Each pair as one complex grid. Returns 1 for each slice, or 0 if it is all zero."""
    size, filled = slices.shape[1], np.zeros(len(slices), slices.dtype)
    for pair in range(len(grids)):
        grids[pair, size:] = 0
        for row in range(size):
            first, second, target = slices[2 * pair, row], slices[2 * pair + 1, row], grids[pair, row]
            for i in range(size):
                target[2 * i], target[2 * i + 1] = first[i], second[i]
            target[2 * size :] = 0
    for number in range(len(slices)):
        filled[number] = slices[number, size // 2].any() or slices[number].any()
    return filled


@kernel
def _unpack(grids: np.ndarray, filled: np.ndarray, slices: np.ndarray) -> None:
    """A slice of zeros must give zeros, and not its partner's rounding errors."""
    for pair in range(len(grids)):
        one, other = filled[2 * pair], filled[2 * pair + 1]
        for row in range(slices.shape[1]):
            first, second, source = slices[2 * pair, row], slices[2 * pair + 1, row], grids[pair, row]
            for i in range(len(first)):
                first[i], second[i] = one * source[2 * i], other * source[2 * i + 1]


@kernel
def _multiply(grids: np.ndarray, factors: np.ndarray) -> None:
    for pair in range(len(grids)):
        for row in range(len(factors)):
            target, own = grids[pair, row], factors[row]
            for i in range(len(own)):
                target[2 * i] *= own[i]
                target[2 * i + 1] *= own[i]


class Circulant(NormalModel):
    """A periodic convolution of each slice, padded to the length of `eigenvalues`: the half plane of `symbol`."""

    def __init__(self, size: int, eigenvalues: np.ndarray, dtype: np.dtype, steps: int) -> None:
        length = len(eigenvalues)
        self.size, self.length, self.steps, half = size, length, steps, eigenvalues / length**2
        mirrored = np.roll(half[::-1], 1, axis=0)[:, (length - 1) // 2 : 0 : -1]
        whole = np.concatenate([half, mirrored], axis=1)
        self.symbol = ((whole + np.roll(whole[::-1, ::-1], 1, axis=(0, 1))) / 2).astype(dtype)

    def _one(self, image: np.ndarray) -> np.ndarray:
        shape, threads = self.symbol.shape, fft_threads(image.size)
        spectrum = np.asarray(scipy.fft.rfft2(image, shape, workers=threads))
        spectrum *= self.symbol[:, : spectrum.shape[1]]
        image = np.asarray(scipy.fft.irfft2(spectrum, shape, norm="forward", overwrite_x=True, workers=threads))
        return image[: self.size, : self.size]

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        x, out = (vector.reshape(-1, self.size, self.size) for vector in (x, out))
        paired, length = len(x) // 2 * 2, self.length
        if paired < len(x):
            out[-1] = self._one(x[-1])

        def work(pairs: list[slice]) -> None:
            batch = min(max(_BATCH_CELLS // length**2, 1), len(pairs))
            grids = aligned_zeros((batch, length, length + 8), np.result_type(x.dtype, np.complex64))
            for first in range(pairs[0].start, pairs[-1].stop, 2 * batch):
                own = slice(first, min(first + 2 * batch, pairs[-1].stop))
                used = grids[: (own.stop - own.start) // 2]
                reals, cells = used.view(x.dtype), used[..., :length]
                filled = _pack(x[own], reals)
                in_place(in_place(cells, 2), 1)
                _multiply(reals, self.symbol)
                in_place(in_place(cells, 1, inverse=True), 2, inverse=True)
                _unpack(reals, filled, out[own])

        if paired:
            over_pairs(work, paired)
