"""What a result keeps so that its fit can be judged by eye."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Comparison:
    """`data`, `prediction` and `correction` are one plane of the data, or all of a vector. NaN marks what is masked."""

    data: np.ndarray  # as corrected
    prediction: np.ndarray
    correction: np.ndarray | None = None  # what was added to the data, beyond flats and the logarithm
    before: np.ndarray | None = None  # the back-projection or the blurred input, on the image's grid
    first: int = 0  # of a volume, the slice at which `before` begins
    row: int | None = None  # of three-dimensional data, which plane this is
