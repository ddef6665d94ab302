"""The network may move detail about, but not change how much there is: over some 24 pixels, the data know that better.

Nor may the bound at zero, which would otherwise add a little to every pore.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from ...data.boxes import Box
from ...native.jit import kernel
from ...native.threads import spread
from .noise import CELL, POOLED, cells_of

_ROUNDS = 3  # of raising or lowering, of which the bound undoes a part each time


@kernel
def _shift(x: np.ndarray, target: np.ndarray, shifts: np.ndarray, least: float, lacking: np.ndarray) -> None:
    """Add each cell's shift to a slice, interpolated between the cells, and sum what the cells then lack."""
    real, (lines, pixels), last = x.dtype.type, x.shape, len(shifts) - 1
    across, middles = np.empty((len(shifts), pixels), x.dtype), np.arange(shifts.shape[1]) * CELL + (CELL - 1) / 2
    for cell in range(len(shifts)):
        across[cell] = np.interp(np.arange(pixels), middles, shifts[cell])
    sums = np.zeros_like(across)
    for line in range(lines):
        place = min(max((line + 0.5) / CELL - 0.5, 0), last)
        above, below, share = across[int(place)], across[min(int(place) + 1, last)], real(place - int(place))
        own, wanted, total = x[line], target[line], sums[line // CELL]
        for i in range(pixels):
            own[i] = max(own[i] + above[i] + share * (below[i] - above[i]), real(least))
            total[i] += wanted[i] - own[i]
    for cell in range(len(shifts)):
        for first in range(0, pixels, CELL):
            lacking[cell, first // CELL] = sums[cell, first : first + CELL].sum() / CELL**2


def keep_means(x: np.ndarray, target: np.ndarray, least: float) -> None:
    """Give the volume x the local means of the target, in place, with no value below `least`."""
    shifts = np.zeros(cells_of(Box.of(x.shape)).shape[:-1], x.dtype)
    lacking = np.empty_like(shifts)

    def work(start: int, stop: int) -> None:
        for z in range(start, stop):
            _shift(x[z], target[z], shifts[z], least, lacking[z])

    for _ in range(1 + _ROUNDS):
        spread(work, len(x))
        shifts = uniform_filter(lacking, POOLED, mode="nearest")
