"""`--support auto`: the rays that graze the object enclose it, and may show that it is round.

One outline serves all rows, so for a volume it is that of the upright prism which holds the object.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...algebra.statistics import fill_gaps, noise_level
from ...common.errors import InputError
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...operators.projection.geometry import SliceGeometry
from ...reading.scan import Scan

_FAINTEST = 0.04  # of the longest line integrals, below which a ray counts as air
_ROUND = 0.4  # bins by which the grazing rays may miss one circle
_MOST_SIDES = 360
_ROWS = 4  # that are averaged against the noise


def ray_lines(geometry: SliceGeometry, views: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """(..., [a, b, d]): each ray is the line aX + bY = d, whose unit normal points towards higher bins."""
    along = (bins - geometry.centre) * geometry.pitch
    tilt, (cos, sin) = along * geometry.spread, np.moveaxis(geometry.axes[views], -1, 0)
    parts = np.broadcast_arrays(cos + tilt * sin, sin - tilt * cos, along)
    return np.stack(parts, axis=-1) / np.hypot(1, tilt)[..., None]


def _grazing(shadow: np.ndarray, level: float, geometry: SliceGeometry) -> np.ndarray:
    """Rows of [a, b, d], with the object where aX + bY ≤ d. A side that the detector cuts off gives none."""
    found, last = [], geometry.bins - 1
    for sign, values in ((-1, shadow), (1, shadow[:, ::-1])):
        first = np.argmax(minimum_filter1d(values, 3, axis=1, origin=-1) > level, axis=1)
        views = np.flatnonzero(first)
        inner, outer = values[views, first[views]], values[views, first[views] - 1]
        places = first[views] - (inner - level) / (inner - outer)
        found.append(sign * ray_lines(geometry, views, places if sign < 0 else last - places))
    return np.concatenate(found)


def _circle(sides: np.ndarray) -> tuple[np.ndarray, float]:
    """X, Y and the radius, and how far most sides are from touching it."""
    design, kept = np.c_[sides[:, :2], np.ones(len(sides))], np.ones(len(sides), bool)
    circle = misses = np.zeros(3)
    for _ in range(3):
        circle = np.linalg.lstsq(design[kept], sides[kept, 2])[0]
        misses = np.abs(design @ circle - sides[:, 2])
        kept = misses <= np.percentile(misses, 95)
    return circle, float(np.sqrt(np.mean(misses[kept] ** 2)))


@dataclass(frozen=True)
class Outline(Correction):
    """Lengths are in pixels of the image, and places are measured from the axis."""

    disc: list[float] = field(default_factory=list)  # X, Y and radius
    sides: list[list[float]] = field(default_factory=list)  # or else as `_grazing` gives them
    slack: float = 0.0  # by which the object may reach past them, being too thin there to show

    @classmethod
    def own_sample(cls, case: Scan, corrected: Callable[[slice], Measurements]) -> Measurements | None:
        """The shadow of every row at once, since the usual few may miss where the object is widest."""
        if not case.options.fits_support:
            return None
        shadow = np.array(-np.inf)
        for first in range(0, case.data.shape[1], 8 * _ROWS):
            values = case.instrument.sign * fill_gaps(corrected(slice(first, first + 8 * _ROWS)).values)
            for rows in np.array_split(values, -(-values.shape[1] // _ROWS), axis=1):
                shadow = np.maximum(shadow, rows.mean(axis=1, keepdims=True))
        return Measurements(shadow)

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self | None:
        if not case.options.fits_support:
            return None
        if not case.traits.back_projects:
            raise InputError("--support auto needs a circular orbit. Give the support as a file.")
        shadow, geometry = sample.values[:, 0], case.geometry.plane
        longest, noise = float(np.percentile(shadow, 99)), noise_level(sample.values)
        level = max(_FAINTEST * longest, 4 * noise)
        sides = _grazing(shadow, level, geometry)
        if len(sides) < max(1.5 * len(shadow), 6) or level > 0.5 * longest:
            return cls()
        circle, miss = _circle(sides)
        # A disc's chord reaches that level only so far inside its edge.
        slack = abs(circle[2]) * (level / longest) ** 2 / 2
        if miss < _ROUND * geometry.pitch + slack / 2:
            return cls(disc=circle.tolist(), slack=slack)
        return cls(sides=sides[:: -(-len(sides) // _MOST_SIDES)].tolist(), slack=2 * slack + geometry.pitch)

    def mask(self, size: int, pixel: float = 1.0) -> np.ndarray:
        """Of a slice whose pixels are `pixel` of the image's."""
        across = (np.arange(size) - (size - 1) / 2) * pixel
        upwards, slack = -across[:, None], self.slack + 0.3 * pixel
        if self.disc:
            return np.hypot(across - self.disc[0], upwards - self.disc[1]) <= self.disc[2] + slack
        a, b, d = np.array(self.sides).T
        limits = (d + slack - b * upwards) / np.where(np.abs(a) < 1e-9, 1e-9, a)
        left = limits.max(axis=1, keepdims=True, where=a <= -1e-9, initial=-np.inf)
        return (left <= across) & (across <= limits.min(axis=1, keepdims=True, where=a > -1e-9, initial=np.inf))

    def adjust(self, case: Scan) -> Scan:
        return case.with_prior(outline=self) if self.disc or self.sides else case

    def findings(self) -> list[Finding]:
        if self.disc:
            x, y, radius = self.disc
            message = (
                f"The views agree with a disc of radius {radius:.1f} pixels, centred at X = {x:.1f}, Y = {y:.1f}. "
                "The image is zero outside it, also in the directions that no view shows."
            )
            return [note("support", message, self.disc)]
        if self.sides:
            return [note("support", "The object is not round. The image is zero outside the rays that graze it.")]
        message = "The views do not show both edges of the object clearly, so no support was used. Give it as a file."
        return [warning("no-support", message)]
