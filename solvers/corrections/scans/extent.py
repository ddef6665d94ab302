"""Whether the object reaches past the image. What lies outside would otherwise pile up as a bright rim.

Where the detector cuts it off, it is taken for a disc. A disc whose chord at the detector's reach R is a share s of its
diameter has the radius R/√(1 − s²). The grid is widened to hold that, and the solve starts from it. The data leave the
level of such an image open, so that start, or a given diameter, is what sets it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter

from ...algebra.statistics import noise_level
from ...common.errors import InputError
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import Scan
from .outline import Outline

_BEYOND_DETECTOR = 1.6  # the most by which the grid's half-width exceeds the detector's reach, which sets the cost
_WIDEST_GIVEN = 8  # the same for a diameter that is given, beyond which it is probably in another unit
_SPARE = 1.08  # times the disc's radius, since no object is quite round
_SOLID, _SURE = 0.08, 5.0  # of the longest paths, and times the noise, from which a ray meets the object
_OFTEN = 0.05  # of the views, in which the object must reach a place for that to count
_ASIDE = 0.5  # the detector's near side beside its far one, below which that cuts the object by design
_SMOOTHING = 5, 3  # views and bins
_FEWEST = 8  # of either


class _Reach(NamedTuple):
    """Of the object from the axis, in pixels."""

    usual: float  # in the median view, where the detector cuts that off, and else zero
    most: float  # where that is beyond the image, and else zero


def _reach(sinograms: np.ndarray, geometry: SliceGeometry) -> _Reach:
    size, order = geometry.size, np.argsort(geometry.angles % (2 * np.pi))
    if min(len(order), geometry.bins) < _FEWEST:
        return _Reach(0, 0)
    smooth = uniform_filter(sinograms[order], _SMOOTHING, mode="nearest", axes=(0, 2))  # pyright: ignore[reportArgumentType]
    peak, noise = np.percentile(smooth, 99), noise_level(sinograms) / math.sqrt(math.prod(_SMOOTHING))
    solid = (smooth > max(_SOLID * peak, _SURE * noise)).max(axis=1)
    along = (np.arange(geometry.bins) - geometry.centre) * geometry.pitch
    distances = np.abs(along) / np.hypot(1, along * geometry.spread)
    reach, far = distances.max(), int(distances[-1] > distances[0])
    sides = [-far] if distances[[0, -1]].min() < _ASIDE * reach else [0, -1]
    if np.mean(solid[:, sides].any(axis=1)) > _OFTEN:
        ends = smooth[..., sides].max(axis=1)
        shares = np.median(ends) / np.median(smooth.max(axis=(1, 2))), np.quantile(ends.max(axis=1), 1 - _OFTEN) / peak
        usual, most = reach / np.sqrt(np.maximum(1 - np.square(shares), _BEYOND_DETECTOR**-2))
        return _Reach(usual * solid[:, sides].all(axis=1).mean().round(), min(_SPARE * most, _BEYOND_DETECTOR * reach))
    # A square image holds whatever stays within its shadow in each view, which a fan magnifies.
    radii, shadows = np.where(solid, distances, 0).max(axis=1), size / 2 * np.abs(geometry.axes[order]).sum(axis=1)
    is_outside = radii > shadows + 2 * max(geometry.pitch, 1) + geometry.spread * size**2 / 4
    return _Reach(0, np.quantile(radii, 1 - _OFTEN) if is_outside.mean() > _OFTEN / 2 else 0)


def _margin(radius: float, geometry: SliceGeometry) -> int:
    return max(math.ceil(min(radius, geometry.widest_image / 2) + 1 - geometry.size / 2), 0) if radius else 0


def needed_size(sinograms: np.ndarray, geometry: SliceGeometry) -> int:
    """A grid that holds the object in (view, row, column), with the parity of the geometry's own."""
    return geometry.size + 2 * _margin(_reach(sinograms, geometry).most, geometry)


@dataclass(frozen=True)
class Extent(Correction):
    size: int  # of the image that the user gets
    margin: int
    radius: float = 0.0  # of the disc that the solve starts from, in pixels
    given: bool = False

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        own, diameter = case.geometry, case.options.diameter
        if diameter is not None:
            radius, seen = diameter / 2 / own.pixel, own.plane.seen_radius
            if not seen / 2 < radius < _WIDEST_GIVEN * seen:
                field = f"the field of view is {2 * seen * own.pixel:.4g} wide"
                raise InputError(f"--diameter {diameter:g} is out of proportion: {field}. Use the pixel size's unit.")
            return cls(own.size, _margin(radius, own.plane), radius, given=True)
        if case.options.widen is False or not case.traits.back_projects:
            return None
        views = sample.usable_views()
        usual, most = _reach(case.instrument.sign * sample.filled()[views], own.plane[views])
        margin = _margin(most, own.plane)
        return cls(own.size, margin, float(usual) if case.options.automatic(None) else 0.0) if margin or usual else None

    def adjust(self, case: Scan) -> Scan:
        case = case.with_geometry(margin=self.margin, disc=self.radius)
        return case.with_prior(outline=Outline(disc=[0, 0, self.radius], slack=1)) if self.given else case

    def findings(self) -> list[Finding]:
        solved = self.size + 2 * self.margin
        how = f"it was solved on {solved} pixels and cropped to {self.size}"
        if self.given:
            return [note("widened", f"The sample was taken to lie within the given diameter, and {how}.", solved)]
        if not self.radius:
            message = f"The object reaches past the image in some views, so {how}. A larger --size shows more of it."
            return [note("widened", f"{message} --no-widen turns this off.", solved)]
        message = f"The object is wider than the field of view, so {how}. Its values may be off by 10%, and more at the"
        return [warning("widened", f"{message} rim. If it is round, --diameter settles them.", solved)]
