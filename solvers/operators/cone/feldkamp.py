"""The formula of Feldkamp, Davis and Kress: a filter, and then the adjoint, which has their weight of 1/distance²."""

from dataclasses import replace

import numpy as np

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


def _filtered(
    band: np.ndarray, rows: range, layers: range, geometry: ConeGeometry, orbit: Orbit
) -> tuple[np.ndarray, ConeGeometry]:
    """Views whose adjoint under the returned geometry gives some layers, from the band of rows that those meet.

    On a circle, the end rows stand in for those past the detector: an object is likelier to go on than to end there.
    """
    fan, order = orbit.fan, slice(None, None, -1 if orbit.mirrored else 1)
    shares, beyond = ray_shares(fan)[:, None, order], overhang(fan)[order]
    columns = range(-beyond[0], fan.bins + beyond[1])
    centre = fan.bins - 1 - fan.centre if orbit.mirrored else fan.centre
    across, down = (np.array(columns) - centre) * fan.pitch, (np.array(rows) - orbit.centre_row) * orbit.row_pitch
    cosines = 1 / np.sqrt(1 + (across**2 + down[:, None] ** 2) * fan.spread**2)
    own, scale = cosines[:, beyond[0] :][:, : fan.bins], cosines * abs(orbit.row_pitch) / geometry.voxel_size**2
    wanted = geometry.rows_meeting(layers)
    if orbit.rise:
        scale *= _helical_window(orbit, geometry.rows)[rows.start : rows.stop, None]
        wanted = clip_range(wanted.start, wanted.stop, geometry.rows)
    filtered = ramp_filtered(band, lambda views: shares[views] * own, lambda _: scale, (beyond[0], beyond[1]))
    wanted = range(min(wanted.start, rows.start), max(wanted.stop, rows.stop))
    if wanted != rows:
        filtered = np.pad(filtered, ((0, 0), (rows.start - wanted.start, wanted.stop - rows.stop), (0, 0)), "edge")
    # The planes of a run share one weight for the height, which would show as a fine grid.
    run = min(geometry.run, max(int(_RUN_SHARE / fan.spread), 1))
    return filtered, replace(geometry.part(layers, wanted, columns), given_run=run)


def feldkamp(band: np.ndarray, rows: range, layers: range, geometry: ConeGeometry) -> np.ndarray | None:
    """Some layers of the volume, from the band of rows that they meet. None if the orbit has no such formula."""
    if not (orbit := Orbit.of(geometry)).fits:
        return None
    volume = np.zeros((len(layers), *geometry.shape[1:]), band.dtype)
    if rows:
        filtered, wider = _filtered(band, rows, layers, geometry, orbit)
        engine_for(wider).adjoint(filtered, volume)
    return volume
