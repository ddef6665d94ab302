"""The rays of a scan, in pixel units, and the tables that the kernels read.

In a view at angle θ let e = (cos θ, sin θ) and n = (−sin θ, cos θ). Bin j's ray passes through s·e, with
s = (j − centre) × pitch, in the direction n + s·spread·e. `spread` is 1 / source distance, and 0 for parallel rays.

A ray is steep if it is nearer the vertical; the others are steep in the transposed image. A steep ray with
slope m meets at most two pixels of a row: one whose centre is δ away along the row gets the share
clamp((½ − |δ|)/m + ½, 0, 1) of the length √(1 + m²).
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


def least_slope(dtype: np.dtype) -> float:
    """The floor under m, which keeps rounding from deciding the side for a ray along a pixel edge."""
    return 2.0**-12 if dtype == np.float32 else 2.0**-26


class Runs(NamedTuple):
    """Stretches of neighbouring rays that are all steep in the image, or all in its transpose."""

    rays: np.ndarray  # (run, [view, first bin, end bin])
    frames: np.ndarray  # (run, [e_x, e_y, n_x, n_y]) in that image


class Footprints(NamedTuple):
    """A pixel at a·e + b·n holds the length `length × clamp(reach − sharpness × |a − s(1 + b·spread)|, 0, 1)`."""

    length: np.ndarray
    reach: np.ndarray
    sharpness: np.ndarray


@dataclass(frozen=True, eq=False)
class SliceGeometry:
    """A value: two that describe the same rays are equal, and `geometry[views]` is that of some of the views."""

    size: int
    angles: np.ndarray
    bins: int
    centre: float
    pitch: float  # of the bins as seen at the axis, in pixels
    spread: float
    pixel_size: float

    def _values(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SliceGeometry) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __getitem__(self, views: slice | np.ndarray) -> "SliceGeometry":
        return replace(self, angles=self.angles[views])

    @property
    def beam(self) -> tuple[float, float, float]:
        return self.centre, self.pitch, self.spread

    @property
    def two_taps(self) -> bool:
        """Whether rays are parallel and no pixel meets more than two in a view."""
        return self.spread == 0 and self.pitch > 0.71

    @property
    def seen_radius(self) -> float:
        """Of the disc that the detector's longer side reaches."""
        reach = (max(self.centre, self.bins - 1 - self.centre) + 0.5) * self.pitch
        return reach / float(np.hypot(1, reach * self.spread))

    @property
    def widest_image(self) -> float:
        """In pixels, whose corners stay clear of a fan's source."""
        return 1.36 / self.spread - 8 if self.spread else np.inf

    @cached_property
    def axes(self) -> np.ndarray:
        """(view, [cos, sin]). Multiples of 90° become exact, also if they were once rounded to float32."""
        axes = np.stack([np.cos(self.angles), np.sin(self.angles)], axis=1)
        return np.where(np.abs(axes).min(axis=1, keepdims=True) < 4e-7, np.round(axes), axes)

    @cached_property
    def rank(self) -> np.ndarray:
        """Each view's place in order of angle."""
        return np.argsort(np.argsort(self.angles % (2 * np.pi), kind="stable"))

    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """|x| and |y| of each ray's direction: (view, bin), or (view, 1) for parallel rays."""
        tilt = (np.arange(self.bins if self.spread else 1) - self.centre) * self.pitch * self.spread
        cos, sin = self.axes[:, :1], self.axes[:, 1:]
        return np.abs(tilt * cos - sin), np.abs(tilt * sin + cos)

    @cached_property
    def runs(self) -> tuple[Runs, Runs]:
        """The runs in the image and in its transpose, ordered so that neighbours cross nearly the same pixels."""
        across, along = self._directions()
        steep = np.broadcast_to(across <= along, (len(self.angles), self.bins))
        found = []
        for transposed in (False, True):
            views, edges = np.nonzero(np.diff(steep != transposed, axis=1, prepend=False, append=False))
            rays = np.stack([views[::2], edges[::2], edges[1::2]], axis=1)
            rays = rays[np.argsort(self.rank[rays[:, 0]], kind="stable")]
            cos, sin = self.axes[rays[:, 0]].T
            frames = [-sin, -cos, -cos, sin] if transposed else [cos, sin, -sin, cos]
            found.append(Runs(np.ascontiguousarray(rays), np.stack(frames, axis=1)))
        return found[0], found[1]

    def footprints(self, dtype: np.dtype) -> Footprints:
        across, along = self._directions()
        major = np.maximum(across, along)
        slope = np.minimum(across, along) / major
        length = self.pixel_size * np.hypot(1, slope)
        slope = np.maximum(slope, least_slope(dtype))
        return Footprints(*(table.astype(dtype) for table in (length, 0.5 / slope + 0.5, 1 / (slope * major))))


def is_full_turn(angles: np.ndarray) -> bool:
    """Whether no gap between the views is wider than a twelfth of a turn."""
    ordered = np.sort(angles % (2 * np.pi))
    return bool(np.diff(ordered, append=ordered[0] + 2 * np.pi).max() < np.pi / 6)
