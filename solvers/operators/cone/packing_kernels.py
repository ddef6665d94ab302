"""Moving a volume and its views to and from the order of the upright kernels, which has the height fastest."""

import numpy as np

from ...native.jit import inlined, kernel
from ...native.transposing import transpose
from .upright_kernels import MARGIN


@kernel
def pack_volume(layers: np.ndarray, packed: np.ndarray, start: int, stop: int) -> None:
    """packed[y, x, layer] = layers[layer, y, x] for some y, with zeros below the last layer."""
    (depth, lines, cells), source, target = layers.shape, layers.reshape(-1), packed.reshape(-1)
    for y in range(start, stop):
        packed[y, :, depth:] = 0
        transpose(source, (y * cells, lines * cells), target, (y * packed[0].size, packed.shape[2]), depth, cells, 1.0)


@kernel
def unpack_volume(packed: np.ndarray, layers: np.ndarray, start: int, stop: int) -> None:
    (depth, lines, cells), source, target = layers.shape, packed.reshape(-1), layers.reshape(-1)
    for y in range(start, stop):
        transpose(source, (y * packed[0].size, packed.shape[2]), target, (y * cells, lines * cells), cells, depth, 1.0)


@inlined
def _ray_squares(rays: np.ndarray, voxel: float, tables: np.ndarray) -> None:
    """For each column of a view, the parts of its rays' lengths from one plane to the next: see `_lengths`."""
    for column in range(tables.shape[1]):
        down, y, x = (
            rays[1, 0] + (column + 0.5) * rays[2, 0],
            rays[1, 1] + (column + 0.5) * rays[2, 1],
            rays[1, 2] + (column + 0.5) * rays[2, 2],
        )
        scale = voxel / max(abs(y), abs(x))
        tables[0, column] = (x * x + y * y) * scale * scale
        tables[1, column], tables[2, column] = (down + 0.5 * rays[3, 0]) * scale, rays[3, 0] * scale


@inlined
def _length(tables: np.ndarray, row: np.floating, column: int) -> np.floating:
    down = tables[1, column] + row * tables[2, column]
    return np.sqrt(tables[0, column] + down * down)


@kernel
def pack_view(band: np.ndarray, rays: np.ndarray, voxel: float, lines: np.ndarray) -> None:
    """lines[column, MARGIN + row] = band[row, column] × the length of its ray from one plane to the next."""
    rows, columns = band.shape
    tables, strip = np.empty((3, columns), lines.dtype), np.empty((16, columns), lines.dtype)
    _ray_squares(rays, voxel, tables)
    for first in range(0, rows, len(strip)):
        count = min(len(strip), rows - first)
        for i in range(count):
            row, source, target = lines.dtype.type(first + i), band[first + i], strip[i]
            for column in range(columns):
                target[column] = source[column] * _length(tables, row, column)
        transpose(
            strip.reshape(-1), (0, columns), lines.reshape(-1), (MARGIN + first, lines.shape[1]), count, columns, 1.0
        )


@kernel
def unpack_view(lines: np.ndarray, rays: np.ndarray, voxel: float, band: np.ndarray) -> None:
    """The transpose of `pack_view`, added to the band."""
    rows, columns = band.shape
    tables, strip = np.empty((3, columns), lines.dtype), np.empty((16, columns), lines.dtype)
    _ray_squares(rays, voxel, tables)
    for first in range(0, rows, len(strip)):
        count = min(len(strip), rows - first)
        transpose(
            lines.reshape(-1), (MARGIN + first, lines.shape[1]), strip.reshape(-1), (0, columns), columns, count, 1.0
        )
        for i in range(count):
            row, source, target = lines.dtype.type(first + i), strip[i], band[first + i]
            for column in range(columns):
                target[column] += source[column] * _length(tables, row, column)
