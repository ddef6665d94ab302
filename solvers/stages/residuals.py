"""How a residual looks, in sums that can be added over ranks and slabs."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..algebra.statistics import fine_detail
from ..reading.case import Case
from .correct import Corrected

_ROWS = 8  # of a scan that are looked at
_STEPS = 32  # into which the detector is divided, to see broad errors


@dataclass(frozen=True)
class ResidualSums:
    """Sums of squares."""

    image: float = 0.0  # but a count of the pixels that are not zero
    data: float = 0.0
    residual: float = 0.0
    noise: float = 0.0  # what the residual would have if it were all like its finest detail
    broad: float = 0.0  # of the residual smoothed along the detector, beyond what that noise leaves there

    def __add__(self, other: Self) -> "ResidualSums":
        return ResidualSums(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def of_sinogram(data: np.ndarray, residual: np.ndarray) -> ResidualSums:
    def squares(values: np.ndarray) -> float:
        return float(np.sum(np.square(values, dtype=np.float64)))

    bins, width = residual.shape[1], max(5, residual.shape[1] // _STEPS)
    detail = fine_detail(residual, [1]) if bins > 4 else residual
    noise = squares(detail) * residual.size / detail.size
    return ResidualSums(
        data=squares(data),
        residual=squares(residual),
        noise=noise,
        broad=squares(uniform_filter1d(residual, width, axis=1)) - noise / width,
    )


def measure_fit(case: Case, corrected: Corrected, x: np.ndarray, residual: np.ndarray) -> ResidualSums:
    """Of all ranks together. Of a volume's scan, only some rows are read."""
    inputs, block = corrected.inputs, corrected.inputs.data_block
    total = ResidualSums(image=float(np.count_nonzero(x)))

    def weighted(values: np.ndarray, index: tuple[slice | int, ...]) -> np.ndarray:
        weights = 1 if inputs.weights is None else inputs.weights[index]
        return np.where(weights > 0, values[index], 0) * np.sqrt(weights)

    if case.row_axis != 1:
        data, misses = (weighted(values, (slice(None),)) for values in (inputs.data, residual))
        total += of_sinogram(*(values.reshape(-1, values.shape[-1]) for values in (data, misses)))
    elif len(block.whole_shape) == 2:
        data, misses = (block.whole(weighted(values, (slice(None),))) for values in (inputs.data, residual))
        total += of_sinogram(data, misses) if block.communicator.rank == 0 else ResidualSums()
    else:
        used = case.rows_within(range(case.solve_shape[0]))
        step = -(-len(used) // _ROWS)
        for number, row in enumerate(corrected.rows):
            if (row - used.start) % step == step // 2:
                total += of_sinogram(*(weighted(values, (slice(None), number)) for values in (inputs.data, residual)))
    return ResidualSums(*block.communicator.sum(astuple(total)).tolist())
