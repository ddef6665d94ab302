"""A cone's products a box of the volume and a group of views at a time, for scans that memory does not hold.

A box's matrix is a block of the whole one, under the same kernels, so the two products stay each other's adjoints.
"""

import numpy as np

from ...algebra.resampling import shrunk
from ...data.boxes import Box, as_slice
from .engines import engine_for
from .geometry import ConeGeometry


def shadow(geometry: ConeGeometry, box: Box, views: range, factor: int = 1) -> Box:
    """The (view, row, column) of the data that have an entry for this box. It may reach past the detector."""
    reach = [length + 2 * (factor - 1) * (geometry.run + 2) for length in box.shape[1:]]
    wider = box.grown([box.shape[0] + 2 * (factor - 1), *reach])
    return Box((views, *geometry[as_slice(views)].shadow(wider)))


def _block(geometry: ConeGeometry, box: Box, data: Box, factor: int) -> ConeGeometry:
    views, rows, columns = data.spans
    whole = Box(tuple(range(span.start, span.stop + -len(span) % factor) for span in box.spans))
    block = geometry[as_slice(views)].boxed(whole, rows, columns)
    if factor == 1:
        return block
    layers, lines, cells = (length // factor for length in whole.shape)
    run = min(block.run, max(block.run // factor, 1))
    vectors, voxel = block.vectors / factor, block.voxel_size * factor
    return ConeGeometry((layers, lines, cells), vectors, len(rows), len(columns), voxel, run)


def project(geometry: ConeGeometry, x: np.ndarray, box: Box, data: Box, factor: int = 1) -> np.ndarray:
    """What the values `x` of a box add to a part of the data. Cubes of `factor` voxels along a side count as one."""
    x = x if factor == 1 else shrunk(x, factor).astype(x.dtype, order="C")
    engine_for(_block(geometry, box, data, factor)).forward(x, views := np.empty(data.shape, x.dtype))
    return views


def back_project(geometry: ConeGeometry, views: np.ndarray, box: Box, data: Box, factor: int = 1) -> np.ndarray:
    """What the values `views` of a part of the data add to a box: one mean for each such cube."""
    block = _block(geometry, box, data, factor)
    engine_for(block).adjoint(views, x := np.empty(block.shape, views.dtype))
    return x if factor == 1 else x / factor**3
