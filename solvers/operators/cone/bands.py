"""A cone beam on several ranks. Each holds some layers of the volume, and some rows of the detector.

A rank's layers meet only a band of rows. The parts of that band which other ranks hold are all that crosses.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.communicator import Block
from ...data.arrays import Shape
from ..base import NormalModel, Operator, Window, hann
from ..projection.ramp import Ramp
from .engines import engine_for
from .feldkamp import feldkamp
from .geometry import ConeGeometry


def _shared(rows: range, others: list[range]) -> dict[int, slice]:
    """For each of the others that overlaps these rows: where among them."""
    spans = (range(max(rows.start, other.start), min(rows.stop, other.stop)) for other in others)
    return {rank: slice(span.start - rows.start, span.stop - rows.start) for rank, span in enumerate(spans) if span}


class SplitBands(Operator):
    def __init__(self, whole: Operator, geometry: ConeGeometry, images: Block, data: Block) -> None:
        self.whole, self.communicator, self.traits = whole, images.communicator, whole.traits
        self.image_shape, self.data_shape = images.shape, data.shape
        bands = [geometry.band(range(*ends)) for ends in pairwise(images.edges)]
        held = [range(*ends) for ends in pairwise(data.edges)]
        self.layers, self.band = range(images.start, images.stop), bands[self.communicator.rank]
        self.geometry, self.engine = geometry, engine_for(geometry.part(self.layers, self.band))
        self.band_shape = len(geometry.vectors), len(self.band), geometry.columns
        self.holders = _shared(self.band, held)  # of this rank's band
        self.users = _shared(held[self.communicator.rank], bands)  # of this rank's rows

    def _trade(self, views: np.ndarray, given: dict[int, slice], taken: dict[int, slice], shape: Shape) -> np.ndarray:
        outgoing = {rank: np.ascontiguousarray(views[:, rows]) for rank, rows in given.items()}
        total = np.zeros(shape, views.dtype)
        for rows, part in zip(taken.values(), self.communicator.exchange(outgoing, list(taken)), strict=True):
            total[:, rows] += part
        return total

    def _band(self, y: ArrayLike) -> np.ndarray:
        return self._trade(np.reshape(y, self.data_shape), self.users, self.holders, self.band_shape)

    def forward(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x)
        self.engine.forward(x.reshape(self.image_shape), band := np.empty(self.band_shape, x.dtype))
        return self._trade(band, self.holders, self.users, self.data_shape)

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        band = self._band(y)
        self.engine.adjoint(band, x := np.empty(self.image_shape, band.dtype))
        return x

    def filtered_backprojection(self, y: np.ndarray, window: Window = hann) -> np.ndarray | None:
        return feldkamp(self._band(y), self.band, self.layers, self.geometry, window)

    @property
    def ramp(self) -> Ramp:
        return self.whole.ramp

    def field_of_view(self) -> np.ndarray | None:
        return self.whole.field_of_view()

    def full_exposure(self) -> float | None:
        return self.whole.full_exposure()

    def mean_column_square(self, shape: Shape) -> float | None:
        return self.whole.mean_column_square(shape)

    def normal_model(self, dtype: np.dtype) -> NormalModel | None:
        return self.whole.normal_model(dtype)
