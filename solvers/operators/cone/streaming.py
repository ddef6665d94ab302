"""A cone's products a box of the volume and a group of views at a time, for scans that memory does not hold.

A box's matrix is a block of the whole one, under the same kernels, so the two products stay each other's adjoints.
"""

import numpy as np

from ...data.boxes import Box, as_slice
from .engines import engine_for
from .geometry import ConeGeometry


def shadow(geometry: ConeGeometry, box: Box, views: range) -> Box:
    """The (view, row, column) of the data that have an entry for this box. It may reach past the detector."""
    return Box((views, *geometry[as_slice(views)].shadow(box)))


def _block(geometry: ConeGeometry, box: Box, data: Box) -> ConeGeometry:
    views, rows, columns = data.spans
    return geometry[as_slice(views)].boxed(box, rows, columns)


def project(geometry: ConeGeometry, x: np.ndarray, box: Box, data: Box) -> np.ndarray:
    """What the values `x` of a box add to a part of the data."""
    engine_for(_block(geometry, box, data)).forward(x, views := np.empty(data.shape, x.dtype))
    return views


def back_project(geometry: ConeGeometry, views: np.ndarray, box: Box, data: Box) -> np.ndarray:
    """What the values `views` of a part of the data add to a box."""
    engine_for(_block(geometry, box, data)).adjoint(views, x := np.empty(box.shape, views.dtype))
    return x
