"""Whether the object reaches past the image. What lies outside would otherwise pile up as a bright rim.

Where the detector cuts it off, it is taken for a disc. A disc whose chord at the detector's reach R is a share s of its
diameter has the radius R/√(1 − s²), and the grid is widened to hold that.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...algebra.statistics import fine_detail
from ...common.report import Finding, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import Scan

_BEYOND_DETECTOR = 1.6  # the most by which the grid's half-width exceeds the detector's reach


@dataclass(frozen=True)
class Extent(Correction):
    size: int  # of the image that the user gets
    margin: int

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if case.options.widen is False or not case.traits.back_projects:
            return None
        views = sample.usable_views()
        margin = (
            needed_size(case.instrument.sign * sample.filled()[views], case.geometry.plane[views]) - case.geometry.size
        ) // 2
        return cls(case.geometry.size, margin) if margin else None

    def adjust(self, case: Scan) -> Scan:
        return case.with_geometry(margin=self.margin)

    def findings(self) -> list[Finding]:
        solved = self.size + 2 * self.margin
        message = (
            f"The object seems wider than the field of view, so it was solved on {solved} pixels "
            f"and cropped to {self.size}. A larger --size shows more of it, and --no-widen turns this off."
        )
        return [warning("widened", message, solved)]


def needed_size(sinograms: np.ndarray, geometry: SliceGeometry) -> int:
    """A grid that holds the object in (view, row, column), with the parity of the geometry's own."""
    size, order = geometry.size, np.argsort(geometry.angles % (2 * np.pi))
    if min(len(order), geometry.bins) < 8:
        return size
    smooth = uniform_filter1d(uniform_filter1d(sinograms[order], 5, 0, mode="nearest"), 3, 2, mode="nearest")
    noise = np.median(np.abs(fine_detail(sinograms, [2]))) / 0.6745 / math.sqrt(15)
    peak = np.percentile(smooth, 99)
    solid = (smooth > max(0.08 * peak, 5 * noise)).max(axis=1)
    along = (np.arange(geometry.bins) - geometry.centre) * geometry.pitch
    distances = np.abs(along) / np.hypot(1, along * geometry.spread)
    radii = np.where(solid, distances, 0).max(axis=1)
    radius = np.percentile(radii, 95)
    # With the axis far to one side in a full turn, the near edge cuts the object by design.
    reach, far = distances.max(), int(distances[-1] > distances[0])
    sides = [-far] if distances[[0, -1]].min() < 0.5 * reach else [0, -1]
    if np.mean(solid[:, sides].any(axis=1)) > 0.05:
        # A disc whose chord at the detector's edge is this share of its diameter has this radius.
        share = min(float(np.percentile(smooth[..., sides].max(axis=(1, 2)), 95) / peak), 0.99)
        radius = reach * min(1.08 / math.sqrt(1 - share**2), _BEYOND_DETECTOR)
    else:
        shadows = size / 2 * np.abs(geometry.axes[order]).sum(axis=1)
        if np.mean(radii > shadows + 2 * max(geometry.pitch, 1) + size * geometry.spread * size / 4) <= 0.02:
            return size
    radius = min(radius, geometry.widest_image / 2)
    return size + 2 * max(math.ceil(radius + 1 - size / 2), 0)
