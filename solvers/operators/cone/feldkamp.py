"""The formula of Feldkamp, Davis and Kress: a filter, and then the adjoint, which has their weight of 1/distance²."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base import Window, hann
from ..projection.filtering import ramp_filtered
from ..projection.redundancy import overhang, ray_shares, rising
from .engines import engine_for
from .geometry import ConeGeometry, clip_range
from .orbit import Orbit

_RUN_SHARE = 0.004  # of the distance from the source to the axis


def _helical_window(orbit: Orbit, rows: int) -> np.ndarray:
    """A weight for each row, such that the turns in which a point is seen count as one, or its half turns as two."""
    height, turns = rows * abs(orbit.row_pitch), abs(np.diff(np.unwrap(orbit.fan.angles)).sum()) / (2 * np.pi)
    period = orbit.rise if height > 1.2 * orbit.rise else orbit.rise / 2
    count = int(np.ceil(height / period))
    places = ((np.arange(rows) + 0.5) / rows)[:, None] + np.arange(-count, count + 1) * period / height
    trust = rising(4 * np.minimum(places, 1 - places))
    # The rays' shares already divide each angle among all the turns.
    return trust[:, count] / trust.sum(axis=1) * max(turns, 1) * orbit.rise / period


class Feldkamp:
    """For a geometry whose orbit `fits`. The filtered views have more columns where the axis is off the middle."""

    def __init__(self, geometry: ConeGeometry, window: Window = hann) -> None:
        self.geometry, self.orbit, self.window = geometry, Orbit.of(geometry), window
        fan, self._order = self.orbit.fan, slice(None, None, -1 if self.orbit.mirrored else 1)
        before, after = overhang(fan)[self._order]
        self.columns = range(-before, fan.bins + after)
        # The planes of a run share one weight for the height, which would show as a fine grid.
        run = min(geometry.run, max(int(_RUN_SHARE / fan.spread), 1))
        wider = geometry.part(range(geometry.shape[0]), range(geometry.rows), self.columns)
        self.rays = replace(wider, given_run=run)  # whose adjoint makes the volume of the filtered views

    @cached_property
    def _shares(self) -> np.ndarray:
        return ray_shares(self.orbit.fan)[:, None, self._order]

    def filtered(self, band: np.ndarray, rows: range, views: slice = slice(None)) -> np.ndarray:
        """Of these rows in these views."""
        orbit, fan, columns, shares = self.orbit, self.orbit.fan, self.columns, self._shares[views]
        centre = fan.bins - 1 - fan.centre if orbit.mirrored else fan.centre
        across, down = (np.array(columns) - centre) * fan.pitch, (np.array(rows) - orbit.centre_row) * orbit.row_pitch
        cosines = 1 / np.sqrt(1 + (across**2 + down[:, None] ** 2) * fan.spread**2)
        own = cosines[:, -columns.start :][:, : fan.bins]
        scale = cosines * abs(orbit.row_pitch) / self.geometry.voxel_size**2
        if orbit.rise:
            scale *= _helical_window(orbit, self.geometry.rows)[rows.start : rows.stop, None]
        beyond = -columns.start, columns.stop - fan.bins
        return ramp_filtered(band, lambda some: shares[some] * own, lambda _: scale, beyond, window=self.window)

    def rows_used(self, meeting: range) -> range:
        """On a circle, the end rows stand in for those past the detector: an object more likely goes on than ends."""
        return clip_range(meeting.start, meeting.stop, self.geometry.rows) if self.orbit.rise else meeting


def feldkamp(band: np.ndarray, rows: range, layers: range, geometry: ConeGeometry, window: Window) -> np.ndarray | None:
    """Some layers of the volume, from the band of rows that they meet. None if the orbit has no such formula."""
    if not Orbit.of(geometry).fits:
        return None
    volume, formula = np.zeros((len(layers), *geometry.shape[1:]), band.dtype), Feldkamp(geometry, window)
    if rows:
        filtered, used = formula.filtered(band, rows), formula.rows_used(geometry.rows_meeting(layers))
        used = range(min(used.start, rows.start), max(used.stop, rows.stop))
        if used != rows:
            filtered = np.pad(filtered, ((0, 0), (rows.start - used.start, used.stop - rows.stop), (0, 0)), "edge")
        engine_for(formula.rays.part(layers, used)).adjoint(filtered, volume)
    return volume
