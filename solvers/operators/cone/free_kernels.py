"""Cone-beam kernels for any geometry, one ray at a time, by Joseph's method.

A ray is followed along the axis that it runs nearest to, and the volume is interpolated linearly in each plane on the
way. The volume has a border of zeros, one voxel wide. `rays` is that of the geometry.
"""

import math

import numpy as np

from ...native.jit import inlined, kernel


@inlined
def _within(place: float, slope: float, cells: int, first: float, end: float) -> tuple[float, float]:
    """Narrow the planes to those p in which 0 < place + slope × p < cells − 1."""
    if abs(slope) < 1e-12:
        return (first, end) if 0 < place < cells - 1 else (0.0, 0.0)
    one, other = -place / slope, (cells - 1 - place) / slope
    return max(first, min(one, other)), min(end, max(one, other))


@inlined
def _follow(
    padded: np.ndarray,
    flat: np.ndarray,
    rays: np.ndarray,
    view: np.ndarray,
    axis: int,
    start: int,
    stop: int,
    forward: bool,
) -> None:
    """The rays of a view that run nearest to `axis`, through the planes from `start` to `stop`."""
    real = padded.dtype.type
    second, third = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    strides = padded.shape[1] * padded.shape[2], padded.shape[2], 1
    plane_stride, down, right = np.uint64(strides[axis]), np.uint64(strides[second]), np.uint64(strides[third])
    last_a, last_b = padded.shape[second] - 2, padded.shape[third] - 2
    for row in range(view.shape[0]):
        for column in range(view.shape[1]):
            way = (
                rays[1, 0] + (column + 0.5) * rays[2, 0] + (row + 0.5) * rays[3, 0],
                rays[1, 1] + (column + 0.5) * rays[2, 1] + (row + 0.5) * rays[3, 1],
                rays[1, 2] + (column + 0.5) * rays[2, 2] + (row + 0.5) * rays[3, 2],
            )
            # The factors settle ties, which rounding would otherwise settle differently for each part of a volume.
            z, y, x = abs(way[0]), abs(way[1]) * (1 + 2e-9), abs(way[2]) * (1 + 1e-9)
            if axis != (1 if y >= max(z, x) else 2 if x >= z else 0):
                continue
            slope_a, slope_b, source = way[second] / way[axis], way[third] / way[axis], rays[0, axis] - 0.5
            a, b = rays[0, second] + 0.5 - slope_a * source, rays[0, third] + 0.5 - slope_b * source
            first, end = (max(start, source), float(stop)) if way[axis] > 0 else (float(start), min(stop, source))
            first, end = _within(a, slope_a, last_a + 2, first, end)
            first, end = _within(b, slope_b, last_b + 2, first, end)
            if first >= end:
                continue
            length = math.sqrt(1 + slope_a * slope_a + slope_b * slope_b)
            total, value = 0.0, real(view[row, column] * length)
            for plane in range(math.ceil(first), math.ceil(end)):
                place_a, place_b = a + slope_a * plane, b + slope_b * plane
                cell_a, cell_b = min(int(place_a), last_a), min(int(place_b), last_b)
                part_a, part_b = real(place_a - cell_a), real(place_b - cell_b)
                at = np.uint64(plane + 1) * plane_stride + np.uint64(cell_a) * down + np.uint64(cell_b) * right
                if forward:
                    upper = flat[at] + part_b * (flat[at + right] - flat[at])
                    lower = flat[at + down] + part_b * (flat[at + down + right] - flat[at + down])
                    total += upper + part_a * (lower - upper)
                else:
                    lower = value * part_a
                    upper = value - lower
                    flat[at] += upper - upper * part_b
                    flat[at + right] += upper * part_b
                    flat[at + down] += lower - lower * part_b
                    flat[at + down + right] += lower * part_b
            if forward:
                view[row, column] += total * length


@kernel
def project(padded: np.ndarray, rays: np.ndarray, views: np.ndarray) -> None:
    """Add the line integrals, in voxels, to (view, row, column)."""
    for view in range(len(views)):
        for axis in range(3):
            _follow(padded, padded.reshape(-1), rays[view], views[view], axis, 0, padded.shape[axis] - 2, True)


@kernel
def back_project(padded: np.ndarray, rays: np.ndarray, views: np.ndarray, axis: int, start: int, stop: int) -> None:
    """The part of the transpose that falls in some planes across `axis`, from the rays that run nearest to it."""
    for view in range(len(views)):
        _follow(padded, padded.reshape(-1), rays[view], views[view], axis, start, stop, False)
