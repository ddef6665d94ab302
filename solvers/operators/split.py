"""Operators whose image and data are cut among a team. Each maps this member's image block to its data block."""

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.team import Block
from .base import Operator
from .blur import Blur, Convolution, extend, fold


class SplitRows(Operator):
    """For an operator in which any datum may depend on any pixel: one CT slice, or a matrix.

    Each member holds some of its rows. The image is joined for the moment of a product, and the partial
    back-projections are summed by the members that own them.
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
        team, image = self.block.team, image.reshape(self.block.whole_shape)
        parts = team.exchange(dict(enumerate(np.split(image, self.block.edges[1:-1]))), list(range(team.size)))
        return np.sum(parts, axis=0)


class SplitBlur(Operator):
    """Each member blurs its own layers, and trades with the others only the halo that the PSF reaches."""

    kind = "blur"

    def __init__(self, blur: Blur, block: Block) -> None:
        self.blur, self.block = blur, block
        self.image_shape = self.data_shape = block.shape
        self.convolution = Convolution(blur.image_shape, blur.grid, range(block.start, block.stop))
        team, reach = block.team, self.convolution.reach[0]

        def needed(member: int) -> np.ndarray:
            sources = blur.sources[0][block.edges[member] : block.edges[member + 1] + reach]
            return np.unique(sources[sources >= 0])

        def owned(layers: np.ndarray, member: int) -> np.ndarray:
            return (layers >= block.edges[member]) & (layers < block.edges[member + 1])

        mine, members = needed(team.rank), range(team.size)
        lent = {member: (layers := needed(member))[owned(layers, team.rank)] - block.start for member in members}
        self.lent = {member: layers for member, layers in lent.items() if len(layers)}
        self.borrowed = {member: places for member in members if len(places := np.flatnonzero(owned(mine, member)))}
        sources = blur.sources[0][block.start : block.stop + reach]
        self.sources = [np.where(sources < 0, -1, np.searchsorted(mine, sources)), *blur.sources[1:]]
        self.held_shape = (len(mine), *block.shape[1:])

    def forward(self, x: ArrayLike) -> np.ndarray:
        outgoing = {member: np.asarray(x)[layers] for member, layers in self.lent.items()}
        values = np.concatenate(self.block.team.exchange(outgoing, list(self.borrowed)))
        for axis, sources in enumerate(self.sources):
            values = extend(values, axis, sources)
        return self.convolution.apply(values, adjoint=False)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        values = self.convolution.apply(np.asarray(y), adjoint=True)
        for axis, sources in enumerate(self.sources):
            values = fold(values, axis, sources, self.held_shape[axis])
        outgoing = {member: values[places] for member, places in self.borrowed.items()}
        result = np.zeros(self.image_shape, values.dtype)
        for layers, part in zip(self.lent.values(), self.block.team.exchange(outgoing, list(self.lent)), strict=True):
            result[layers] += part
        return result
