"""Measures of the detector's columns in one sinogram (view, column), for the steps that keep rings out."""

import numpy as np
from scipy.ndimage import maximum_filter1d

_VIEWS = 192  # enough for the medians
FEWEST_VIEWS = 12  # below which a stripe cannot be told from the object


def some_views(sinogram: np.ndarray) -> np.ndarray:
    return sinogram[:: -(-len(sinogram) // _VIEWS)]


def curvature_of(sinogram: np.ndarray) -> np.ndarray:
    return np.diff(np.pad(sinogram, ((0, 0), (1, 1)), "edge"), 2, axis=1)


def mirror_maximum(values: np.ndarray, centre: float, width: int = 3) -> np.ndarray:
    """The largest value in so many columns about each one's mirror image in the axis."""
    columns = np.arange(len(values))
    return np.interp(2 * centre - columns, columns, maximum_filter1d(values, width), 0, 0)
