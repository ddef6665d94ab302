"""Blurring by a point spread function (PSF), or by a grid of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..algebra.communicator import Block, Communicator
from ..common import validation
from ..common.errors import InputError, unknown
from ..data.arrays import Shape, finite_array, shaped
from ..data.boxes import Box
from .base import NormalModel, Operator, PlannedOperator, Share, Traits
from .blur_models import BlockwiseModel, OperatorModel, PeriodicModel, autocorrelation
from .convolution import Blockwise, Convolution, extend, fold

BOUNDARIES = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant", "thin": "symmetric"}
_STRAY_LIGHT = 0.002
_AWKWARD = 2.0  # by so many times more, a transform costs more where its length has a large prime factor
_SECONDS_PER_VALUE = 4e-8  # of the extended image, both ways


def _centred(grid: np.ndarray, rank: int) -> tuple[np.ndarray, Shape]:
    """The grid, unwrapped if its peak lies in a corner as an FFT expects, and the place of the peak."""
    for axis in range(-rank, 0):
        total = grid.sum(axis=tuple(range(rank)))
        profile = np.moveaxis(total, axis, 0).reshape(total.shape[axis], -1).max(axis=1)
        # A one-sided PSF falls all the way. A wrapped one rises again.
        if len(profile) > 2 and profile[0] == profile.max() and profile[-1] > profile.min() + 1e-3 * profile[0]:
            grid = np.fft.fftshift(grid, axis)
    total = grid.sum(axis=tuple(range(rank)))
    peaks = np.argwhere(total >= total.max() - 1e-7 * np.ptp(total))
    # Of a flat top, take the middle, and of two middles the later, as scipy.ndimage does.
    distances = np.sum((peaks - peaks.mean(axis=0) - 1e-6) ** 2, axis=1)
    return grid, tuple(map(int, peaks[np.argmin(distances)]))


class Blur(PlannedOperator):
    """Blurs an image of 1, 2 or 3 dimensions. The PSF is never rescaled.

    Args:
        shape: The image's shape.
        psf: One PSF, or a grid of them, with one leading axis per dimension. PSF i of n along an axis of length N is
            centred on pixel (i + ½)N/n − ½, and the blurred images are mixed with bilinear weights.
        origin: The PSF's pixel that a point source stays on. The default is its peak.
        boundary: What lies past the edge: "reflect" (c b a | a b c), "zero" or "periodic". "thin" is zero
            along the first axis, and reflects along the others.
    """

    kind = "blur"
    traits = Traits(imaging=True, uses_blas=False)

    def __init__(
        self,
        shape: int | Sequence[int],
        psf: ArrayLike,
        origin: int | Sequence[int] | None = None,
        boundary: str = "reflect",
    ) -> None:
        self.image_shape = self.data_shape = tuple(validation.count(length, "shape") for length in np.atleast_1d(shape))
        rank, grid = len(self.image_shape), finite_array(psf, "The PSF", np.float64).copy()
        if not 1 <= rank <= 3:
            raise InputError(f"The image has shape {self.image_shape}. Blur works in 1, 2 or 3 dimensions.")
        if grid.ndim not in (rank, 2 * rank):
            raise InputError(
                f"The PSF has shape {grid.shape}, but the image has {self.image_shape}. Give a PSF of {rank} "
                f"dimensions, or a grid of PSFs with {2 * rank}."
            )
        if boundary not in BOUNDARIES:
            raise unknown("boundary", boundary, BOUNDARIES)
        grid = grid.reshape((1,) * (2 * rank - grid.ndim) + grid.shape)
        if origin is None:
            grid, origin = _centred(grid, rank)
        self.origin = tuple(validation.count(place, "The PSF's origin", 0) for place in np.atleast_1d(origin))
        if len(self.origin) != rank or any(np.greater_equal(self.origin, grid.shape[rank:])):
            raise InputError(f"The origin {self.origin} is not a pixel of a PSF of shape {grid.shape[rank:]}.")
        self.grid, self.boundary = grid, boundary
        modes: Any = [BOUNDARIES["zero" if boundary == "thin" else boundary], *[BOUNDARIES[boundary]] * (rank - 1)]
        # For each axis, the image layer that each layer of the extended image repeats.
        self.sources = [
            np.pad(np.arange(1, length + 1), (size - 1 - place, place), mode) - 1
            for length, size, place, mode in zip(self.image_shape, grid.shape[rank:], self.origin, modes, strict=True)
        ]
        self.convolution = Convolution(self.image_shape, grid, range(self.image_shape[0]))

    def forward(self, x: ArrayLike) -> np.ndarray:
        values = shaped(x, self.image_shape, "The image")
        for axis, sources in enumerate(self.sources):
            values = extend(values, axis, sources)
        return self.convolution.apply(values, adjoint=False)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        values = self.convolution.apply(shaped(y, self.data_shape, "The data"), adjoint=True)
        for axis, sources in enumerate(self.sources):
            values = fold(values, axis, sources, self.image_shape[axis])
        return values

    @property
    def reach(self) -> list[int]:
        """Along each axis, how far from its origin the PSF holds all but a small share of its light."""
        psf, found = np.abs(self.grid).sum(axis=tuple(range(len(self.origin)))), []
        for axis, origin in enumerate(self.origin):
            profile = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
            within = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - origin), profile))
            found.append(int(np.searchsorted(within, (1 - _STRAY_LIGHT) * within[-1])))
        return found

    def part(self, box: Box) -> "Blur":
        """Of a box alone, for one PSF. Where the box ends inside the image, the scene is taken to be mirrored."""
        part = Blur(box.shape, self.grid, self.origin)
        for axis, span in enumerate(box.spans):
            own = self.sources[axis][span.start :][: len(part.sources[axis])]
            part.sources[axis][own < 0] = -1
        return part

    def power_at(self, frequencies: np.ndarray) -> np.ndarray:
        transfer = self.grid.mean(axis=tuple(range(len(self.image_shape))))
        for length in transfer.shape:
            transfer = np.tensordot(transfer, np.exp(1j * np.outer(np.arange(length), frequencies)), (0, 0))
        return np.abs(transfer) ** 2

    def normal_blur(self) -> "Blur":
        """A periodic blur by the autocorrelation of the mean PSF."""
        kernel = autocorrelation(self.grid.mean(axis=tuple(range(len(self.image_shape)))))
        return Blur(self.image_shape, kernel, [length // 2 for length in kernel.shape], "periodic")

    @property
    def inner_steps(self) -> int:
        return 5 if len(self.convolution.regions) == 1 else 8

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        blur = self.normal_blur()
        kernel = blur.grid.reshape(blur.grid.shape[len(self.image_shape) :])
        if Blockwise.pays(self.image_shape, kernel.shape):
            return BlockwiseModel(self.image_shape, kernel, self.inner_steps)
        awkward = np.mean([scipy.fft.next_fast_len(length) != length for length in self.image_shape])
        if (1 + _AWKWARD * awkward) * math.prod(self.image_shape) <= blur._transformed_values():
            return PeriodicModel(self.image_shape, kernel, dtype, self.inner_steps)
        return OperatorModel(blur, self.inner_steps)

    def _transformed_values(self) -> int:
        return sum(math.prod(region.fft_shape) for region in self.convolution.regions)

    def seconds(self, shape: Shape) -> float:
        return _SECONDS_PER_VALUE * self._transformed_values()

    def memory(self, shape: Shape, ranks: int) -> int:
        layers, reach = self.image_shape[0], self.convolution.reach[0]
        return int(40 * self._transformed_values() * (layers / ranks + reach) / (layers + reach))

    def separable(self, shape: Shape) -> bool:
        """A stack of frames that are all blurred alike."""
        return len(shape) == 3 and self.grid.shape[0] == self.grid.shape[3] == 1

    def share(self, shape: Shape, communicator: Communicator) -> Share:
        blur = self if shape == self.image_shape else Blur(shape, self.grid, self.origin, self.boundary)
        block = Block.even(communicator, shape)
        return Share(blur if communicator.size == 1 else SplitBlur(blur, block), block, block)


class SplitBlur(Operator):
    """Each rank blurs its own layers, and trades with the others only the halo that the PSF reaches."""

    kind, traits = Blur.kind, Blur.traits

    def __init__(self, blur: Blur, block: Block) -> None:
        self.blur, self.block = blur, block
        self.image_shape = self.data_shape = block.shape
        self.convolution = Convolution(blur.image_shape, blur.grid, range(block.start, block.stop))
        communicator, reach = block.communicator, self.convolution.reach[0]

        def needed(rank: int) -> np.ndarray:
            sources = blur.sources[0][block.edges[rank] : block.edges[rank + 1] + reach]
            return np.unique(sources[sources >= 0])

        def owned(layers: np.ndarray, rank: int) -> np.ndarray:
            return (layers >= block.edges[rank]) & (layers < block.edges[rank + 1])

        mine, ranks = needed(communicator.rank), range(communicator.size)
        self.lent: dict[int, np.ndarray] = {}  # the layers of this block that each rank needs
        self.borrowed: dict[int, np.ndarray] = {}  # the places among `mine` that each rank fills
        for rank in ranks:
            theirs = needed(rank)
            if len(layers := theirs[owned(theirs, communicator.rank)]):
                self.lent[rank] = layers - block.start
            if len(places := np.flatnonzero(owned(mine, rank))):
                self.borrowed[rank] = places
        sources = blur.sources[0][block.start : block.stop + reach]
        self.sources = [np.where(sources < 0, -1, np.searchsorted(mine, sources)), *blur.sources[1:]]
        self.held_shape = (len(mine), *block.shape[1:])

    def forward(self, x: ArrayLike) -> np.ndarray:
        outgoing = {rank: np.asarray(x)[layers] for rank, layers in self.lent.items()}
        values = np.concatenate(self.block.communicator.exchange(outgoing, list(self.borrowed)))
        for axis, sources in enumerate(self.sources):
            values = extend(values, axis, sources)
        return self.convolution.apply(values, adjoint=False)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        values = self.convolution.apply(np.asarray(y), adjoint=True)
        for axis, sources in enumerate(self.sources):
            values = fold(values, axis, sources, self.held_shape[axis])
        outgoing = {rank: values[places] for rank, places in self.borrowed.items()}
        result = np.zeros(self.image_shape, values.dtype)
        for layers, part in zip(
            self.lent.values(), self.block.communicator.exchange(outgoing, list(self.lent)), strict=True
        ):
            result[layers] += part
        return result

    def power_at(self, frequencies: np.ndarray) -> np.ndarray:
        return self.blur.power_at(frequencies)

    def normal_model(self, dtype: np.dtype) -> NormalModel:
        return OperatorModel(SplitBlur(self.blur.normal_blur(), self.block), self.blur.inner_steps)
