"""The constant that registration or a mosaic leaves where nothing was measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ...algebra.statistics import window
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values, masked, quantum

_FEWEST = 12  # pixels along the border


@dataclass(frozen=True)
class Blank(Correction):
    value: float
    share: float

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        """A dark sky is reached gradually, through the blur. A border is reached in one step."""
        given, values, axes = case.options.blank, known_values(sample), case.wide_axes
        if isinstance(given, float):
            return cls(given, float(np.mean(values == given)))
        if not case.options.automatic(given) or not axes:
            return None
        rim = np.concatenate([values.take([0, -1], axis).ravel() for axis in axes])
        levels, counts = np.unique(rim[np.isfinite(rim)], return_counts=True)
        if not len(counts) or counts.max() < min(_FEWEST, len(rim) // 2):
            return None
        value = float(levels[np.argmax(counts)])
        inside = np.ones(values.shape, bool)
        inside[tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(values.ndim))] = False
        region = ndimage.binary_propagation(inside & (values == value), mask=values == value)
        grown = [ndimage.maximum_filter(region, window(values, axes, width)).astype(bool) for width in (1, 3, 5, 7)]
        rings = [np.abs(values[outer & ~inner] - value) for inner, outer in (grown[:2], grown[2:])]
        first, third = (ring[np.isfinite(ring)] for ring in rings)
        _, pieces = ndimage.label(region)  # pyright: ignore[reportGeneralTypeIssues]
        is_whole = pieces <= np.count_nonzero(region) / _FEWEST  # and not a common reading, here and there
        if not len(first) or not len(third) or not region.any() or not is_whole:
            return None
        is_abrupt = np.median(first) > 0.4 * np.median(third) > 0 and np.median(first) >= 4 * quantum(values)
        is_measured = len(np.unique(third)) > min(8, len(third) // 2)  # and not a flat part of a drawing
        is_clipped = np.mean(values[~grown[2]] == value) > 0.02 if (~grown[2]).any() else True  # noise cut off at zero
        return cls(value, float(np.mean(values == value))) if is_abrupt and is_measured and not is_clipped else None

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        """Interpolation has mixed the constant into the pixels beside it."""
        blank, size = block.values == self.value, window(block.values, case.wide_axes, 3)
        in_company = blank & (ndimage.uniform_filter(blank.astype(np.float32), size) > 1.5 / np.prod(size))
        return masked(block, blank | ndimage.maximum_filter(in_company, size))

    def halo(self, case: Picture) -> int:
        return 2 * (0 in case.wide_axes)

    def findings(self) -> list[Finding]:
        message = f"{self.share:.1%} of the frame is a blank border of {self.value:g}, and was masked."
        return [note("blank", f"{message} The image is a guess there. --blank off keeps it.", self.share)]
