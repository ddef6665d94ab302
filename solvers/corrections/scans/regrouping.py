"""Sinograms in other arrangements: binned, in order of angle, or with a fan's rays grouped by direction."""

import numpy as np

from ...operators.projection.geometry import SliceGeometry, is_full_turn


def binned(values: np.ndarray, factor: int) -> np.ndarray:
    """Along the last axis. What is left over at its end is dropped."""
    end = values.shape[-1] // factor * factor
    return sum((values[..., first:end:factor] for first in range(1, factor)), values[..., :end:factor]) / factor


def binned_geometry(geometry: SliceGeometry, factor: int, angles: np.ndarray) -> SliceGeometry:
    """Of such bins, with pixels that are as wide and as many."""
    bins, pixel = geometry.bins // factor, geometry.pitch * factor
    centre = (geometry.centre - (factor - 1) / 2) / factor
    return SliceGeometry(bins, angles, bins, centre, 1.0, geometry.spread * pixel, geometry.pixel_size * pixel)


def in_order(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The views' order around the circle from the end of the widest gap, and their angles, which rise in that order."""
    ordered = np.sort(angles % (2 * np.pi))
    first = ordered[(np.argmax(np.diff(ordered, append=ordered[0] + 2 * np.pi)) + 1) % len(angles)]
    rising = first + (angles % (2 * np.pi) - first) % (2 * np.pi)
    order = np.argsort(rising, kind="stable")
    return order, rising[order]


def as_parallel(
    sinograms: np.ndarray, angles: np.ndarray, directions: np.ndarray, centre: float, fan: float
) -> np.ndarray:
    """The rays in these directions, from (view, ..., column) at rising angles. `fan` is the angle of a central bin.

    Columns stay where they are, which keeps their symmetry about the axis.
    """
    views, bins = len(angles), sinograms.shape[-1]
    wanted = directions[:, None] + np.arctan((np.arange(bins) - centre) * fan)
    middle = (angles[0] + angles[-1]) / 2
    places = np.interp((wanted - middle + np.pi) % (2 * np.pi) + middle - np.pi, angles, np.arange(views))
    places = places.reshape(len(directions), *[1] * (sinograms.ndim - 2), bins)
    before = np.minimum(places.astype(np.intp), views - 2)
    low, high = (np.take_along_axis(sinograms, before + step, 0) for step in (0, 1))
    return low + (places - before).astype(sinograms.dtype) * (high - low)


def regrouped(sinograms: np.ndarray, angles: np.ndarray, centre: float, fan: float) -> tuple[np.ndarray, np.ndarray]:
    """The parallel views in those of the scan's directions that every column has measured, and their angles."""
    order, angles = in_order(angles)
    tilts, directions = np.arctan((np.array([0, sinograms.shape[-1] - 1]) - centre) * fan), angles
    if is_full_turn(angles):
        order, angles = np.r_[order[-1], order, order[0]], np.r_[angles[-1] - 2 * np.pi, angles, angles[0] + 2 * np.pi]
    else:
        directions = angles[(angles + tilts[0] >= angles[0]) & (angles + tilts[1] <= angles[-1])]
    return as_parallel(sinograms[order], angles, directions, centre, fan), directions
