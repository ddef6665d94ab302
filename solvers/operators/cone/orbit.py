"""The simple orbit that a geometry is nearest to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..projection.geometry import SliceGeometry
from .geometry import ConeGeometry


@dataclass(frozen=True, eq=False)
class Orbit:
    """The circle or helix about Z that comes nearest to a geometry, for the formulas that hold only on those."""

    fan: SliceGeometry  # of the source's own plane
    row_pitch: float  # as seen at the axis, in voxels, and negative if the rows run upwards
    centre_row: float
    mirrored: bool  # whether the columns run against the fan's bins
    rise: float  # of the source in one turn
    seen_share: float  # of the views, in which the beam holds a point of the axis
    fits: bool  # whether the geometry is near enough to it

    @classmethod
    def of(cls, geometry: ConeGeometry) -> "Orbit":
        source, _, column, row = geometry.vectors.transpose(1, 0, 2)
        radii, angles = np.maximum(np.hypot(*source[:, :2].T), 1e-9), np.arctan2(source[:, 0], -source[:, 1])
        # Each view is looked at as if its source were at the height of the origin.
        level = replace(geometry, vectors=geometry.vectors - source[:, None] * [0, 0, 1] * [[1], [1], [0], [0]])
        rows, columns, shares = (values[:, 0] for values in level.on_detector(np.zeros((1, 3))))
        along = column[:, 0] * np.cos(angles) + column[:, 1] * np.sin(angles)
        widths, heights = np.linalg.norm(column, axis=1), np.linalg.norm(row, axis=1)
        fits = bool(
            shares.min() > 0
            and abs(np.mean(along / widths)) > 0.9
            and abs(np.mean(row[:, 2] / heights)) > 0.9
            and np.ptp(radii) < 0.3 * radii.mean()
        )
        if not fits:
            rows, columns, shares = (values[:, 0] for values in geometry.on_detector(np.zeros((1, 3))))
            radii = np.linalg.norm(source, axis=1)
        mirrored, centre = bool(along.mean() < 0), float(np.nan_to_num(np.median(columns)))
        fan = SliceGeometry(
            max(geometry.shape[1:]),
            angles,
            geometry.columns,
            geometry.columns - 1 - centre if mirrored else centre,
            float(np.median(np.abs(shares) * widths)),
            1 / float(radii.mean()),
            geometry.voxel_size,
        )
        turns = np.unwrap(angles) / (2 * np.pi)
        is_helix = len(turns) > 2 and np.ptp(source[:, 2]) > 1 and np.ptp(turns) > 0.5
        is_helix = is_helix and abs(np.corrcoef(turns, source[:, 2])[0, 1]) > 0.95
        rise = abs(float(np.polyfit(turns, source[:, 2], 1)[0])) if is_helix else 0.0
        row_pitch = math.copysign(float(np.median(np.abs(shares) * heights)), -row[:, 2].mean())
        seen_share = min(max(geometry.rows, 1) * abs(row_pitch) / np.ptp(source[:, 2]), 1) if rise else 1
        return cls(fan, row_pitch, float(np.nan_to_num(np.median(rows))), mirrored, rise, float(seen_share), fits)
