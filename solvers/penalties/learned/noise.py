"""What the network is told of the noise. Left to guess, it would wipe out a dense, fine texture as noise."""

import numpy as np
from scipy.ndimage import uniform_filter

from ...data.boxes import Box

CELL = 8  # pixels along a side of the squares in which the noise is measured. They begin at multiples of it.
BANDS = 3  # in single pixels, in means of 2 × 2, and in means of 4 × 4
POOLED = 3  # cells along each axis that are averaged, which gives the level to a few percent


def cells_of(box: Box) -> Box:
    """Its part of the `noise_sizes` of a volume."""
    cells = (range(span.start // CELL, -(-span.stop // CELL)) for span in box.spans[1:])
    return Box((box.spans[0], *cells, range(BANDS)))


def _halved(planes: np.ndarray) -> np.ndarray:
    pairs = planes[:, ::2] + planes[:, 1::2]
    return (pairs[..., ::2] + pairs[..., 1::2]) / 4


def noise_sizes(twin: np.ndarray) -> np.ndarray:
    """(z, y, x, band): the root mean square in each cell, of a volume that holds noise like the image's."""
    twin = twin.reshape(-1, *twin.shape[-2:])
    sizes = np.empty(cells_of(Box.of(twin.shape)).shape, twin.dtype)
    for layer, own in zip(twin, sizes, strict=True):
        unit = np.abs(layer).max() or 1  # so that no square leaves the range of float32
        means = np.pad(layer / unit, [(0, -length % CELL) for length in layer.shape], "symmetric")[None]
        for band in range(BANDS):
            squares = means * means
            while squares.shape[1] > len(own):
                squares = _halved(squares)
            own[..., band], means = np.sqrt(squares[0]) * unit, 2 * _halved(means)
    return sizes


def noise_levels(sizes: np.ndarray) -> np.ndarray:
    """The same, over each cell and its neighbours."""
    squares = uniform_filter(np.square(sizes, dtype=np.float64), (POOLED,) * 3 + (1,), mode="nearest")  # pyright: ignore[reportArgumentType]
    return np.sqrt(np.maximum(squares, 0)).astype(np.float32)
