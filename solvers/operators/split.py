"""Operators whose image and data are cut among the ranks. Each maps this rank's image block to its data block."""

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.communicator import Block
from .base import Operator
from .blur import Blur, Convolution, extend, fold


class SplitRows(Operator):
    """For an operator in which any datum may depend on any pixel: one CT slice, or a matrix.

    Each rank holds some of its rows. The image is joined for the moment of a product, and the partial
    back-projections are summed by the ranks that own them.
    """

    def __init__(self, rows: Operator, block: Block) -> None:
        self.rows, self.block = rows, block
        self.kind, self.image_shape, self.data_shape = rows.kind, block.shape, rows.data_shape

    def forward(self, x: ArrayLike) -> np.ndarray:
        return self.rows.forward(self.block.whole(np.asarray(x)))

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        return self._summed(self.rows.adjoint(y))

    def prefilter(self, y: np.ndarray) -> np.ndarray | None:
        return self.rows.prefilter(y)

    def column_squares(self, weights: np.ndarray | None) -> np.ndarray | None:
        squares = self.rows.column_squares(weights)
        return None if squares is None else self._summed(squares)

    def _summed(self, image: np.ndarray) -> np.ndarray:
        communicator, image = self.block.communicator, image.reshape(self.block.whole_shape)
        parts = communicator.exchange(
            dict(enumerate(np.split(image, self.block.edges[1:-1]))), list(range(communicator.size))
        )
        return np.sum(parts, axis=0)


class SplitBlur(Operator):
    """Each rank blurs its own layers, and trades with the others only the halo that the PSF reaches."""

    kind = "blur"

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
        lent = {rank: (layers := needed(rank))[owned(layers, communicator.rank)] - block.start for rank in ranks}
        self.lent = {rank: layers for rank, layers in lent.items() if len(layers)}
        self.borrowed = {rank: places for rank in ranks if len(places := np.flatnonzero(owned(mine, rank)))}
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
