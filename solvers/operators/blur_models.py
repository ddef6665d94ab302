"""Models of AᵀA for a blur: a periodic convolution with the PSF's autocorrelation."""

import numpy as np
import scipy.fft

from ..data.arrays import Shape
from ..native.fft import fft_threads
from .base import NormalModel, Operator
from .convolution import Blockwise

_WINGS = 0.01  # of a PSF's light on each side, which the model leaves out


def core(psf: np.ndarray, wings: float = _WINGS) -> tuple[slice, ...]:
    spans = []
    for axis in range(psf.ndim):
        light = np.cumsum(np.abs(np.moveaxis(psf, axis, 0)).reshape(psf.shape[axis], -1).sum(axis=1))
        first, last = np.searchsorted(light, [wings * light[-1], (1 - wings) * light[-1]])
        spans.append(slice(int(first), int(last) + 1))
    return tuple(spans)


def autocorrelation(psf: np.ndarray) -> np.ndarray:
    """Of the PSF's core, with the origin in the middle."""
    psf, axes = psf[core(psf)], range(psf.ndim)
    shape = [2 * length - 1 for length in psf.shape]
    return np.fft.fftshift(np.fft.irfftn(np.abs(np.fft.rfftn(psf, shape, axes)) ** 2, shape, axes))


class PeriodicModel(NormalModel):
    """By one unpadded transform each way, where that is quicker than padding."""

    def __init__(self, shape: Shape, kernel: np.ndarray, dtype: np.dtype, steps: int) -> None:
        self.shape, self.steps = shape, steps
        wrapped = np.zeros(shape, dtype)
        places = [(np.arange(width) - width // 2) % length for width, length in zip(kernel.shape, shape, strict=True)]
        np.add.at(wrapped, np.ix_(*places), kernel.astype(dtype))
        self.symbol = np.asarray(scipy.fft.rfftn(wrapped)).view(dtype)[..., ::2].copy()  # its real part

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        threads = fft_threads(x.size)
        spectrum = np.asarray(scipy.fft.rfftn(x.reshape(self.shape), workers=threads))
        spectrum *= self.symbol
        out.reshape(self.shape)[...] = scipy.fft.irfftn(spectrum, self.shape, overwrite_x=True, workers=threads)


class BlockwiseModel(NormalModel):
    """The same for a small kernel on a large picture."""

    def __init__(self, shape: Shape, kernel: np.ndarray, steps: int) -> None:
        self.shape, self.steps, self.blockwise = shape, steps, Blockwise(kernel)

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        x = x.copy() if np.may_share_memory(x, out) else x
        middle = [width // 2 for width in self.blockwise.kernel.shape]
        self.blockwise.apply(x.reshape(self.shape), out.reshape(self.shape), middle, wraps=True)


class OperatorModel(NormalModel):
    """By a symmetric operator, which may be cut among ranks."""

    def __init__(self, operator: Operator, steps: int) -> None:
        self.operator, self.steps = operator, steps

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        shape = self.operator.image_shape
        out.reshape(shape)[...] = self.operator.forward(x.reshape(shape))
