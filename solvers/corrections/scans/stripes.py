"""Columns whose gain the flat did not correct, and which would draw rings. Each row is fitted by itself.

The offsets o minimise ‖o‖² + Σ trust × (D²o − k)², where D² takes second differences along the detector, and k is their
median over the views. The prior decides here: an image would absorb an offset as a ring, and fit as well.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ...algebra.statistics import MEDIAN_OF_NORMAL, fill_gaps, median
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .columns import FEWEST_VIEWS, curvature_of, mirror_maximum, some_views

_ROUGHNESS = 1.25 / 1.83  # with some leeway
_GROUPS = 6  # of neighbouring views
_STRIPE_WIDTH = 2.0  # bins: the scale above which offsets are left to the object


@dataclass(frozen=True)
class Stripes(Correction):
    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        asked = case.options.remove_stripes
        wanted = case.instrument.values == "counts" if asked is None else asked
        return cls() if wanted else None

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        for sinogram, centre in case.sinograms(block):
            sinogram -= stripe_offsets(sinogram, centre)
        return block


def _spikes(means: np.ndarray, centre: float) -> np.ndarray:
    """Lone columns that stand far off their neighbours in all groups of views, and whose mirror image does not."""
    deviations = means - median_filter(means, 5, mode="nearest", axes=[1])
    offsets = np.median(deviations, axis=0)
    level = np.median(np.abs(curvature_of(means.mean(axis=0, keepdims=True))))
    lone = np.abs(offsets) > np.maximum(3 * level, 2 * deviations.std(axis=0))
    return np.where(lone & (mirror_maximum(offsets, centre) <= 0.4 * np.abs(offsets)), offsets, 0)


def stripe_offsets(sinogram: np.ndarray, centre: float | None) -> np.ndarray:
    """What to subtract from each column, for gains that the flat did not correct.

    Offsets are fitted to the curvature along the detector that all views share. The object's edges curve it too. So
    a column counts for less where its curvature changes with the angle, and not at all where it is far above the usual.
    """
    sample, columns = some_views(sinogram), sinogram.shape[1]
    if len(sample) < FEWEST_VIEWS or columns < 16:
        return np.zeros(columns, sinogram.dtype)
    groups = np.array_split(fill_gaps(sample), _GROUPS)
    spikes = _spikes(
        np.array([group.mean(axis=0) for group in groups]), (columns - 1) / 2 if centre is None else centre
    )
    curvatures = np.array([median(curvature_of(group - spikes), 0) for group in groups], np.float64)
    curvature = np.median(curvatures, axis=0)
    # A round object on few bins curves all views alike too, but smoothly. Offsets change 1.83 times as much again.
    sizes = np.median(np.abs(curvature)), _ROUGHNESS * np.median(np.abs(np.diff(curvature)))
    if not (level := min(sizes) / MEDIAN_OF_NORMAL):
        return spikes.astype(sinogram.dtype)
    # Independent offsets have a sixth of the variance of their second differences.
    trust = 1 / (_STRIPE_WIDTH**-4 + 3 * uniform_filter1d(curvatures.var(axis=0), 3) / level**2)
    trust[maximum_filter1d(np.abs(curvature) > 3.5 * level, 3)] = 0
    trust[[0, -1]] = 0
    # The five diagonals of I + Dᵀ diag(trust) D, where D takes second differences.
    before, after = np.roll(trust, 1), np.roll(trust, -1)
    bands = np.array([1 + before + 4 * trust + after, -2 * (trust + after), after])
    fitted = solveh_banded(bands, np.convolve(trust * curvature, [1, -2, 1], "same"), lower=True)
    return (spikes + fitted).astype(sinogram.dtype)
