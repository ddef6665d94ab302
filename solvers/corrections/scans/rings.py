"""Measuring the offsets o[column] of one row of the detector, in p = Ax + o.

No misfit can judge them, since an image absorbs an offset as a ring. Two priors do:

1. An object has few edges, so what is left of a ring's slope without its outliers is the offset's (Sijbers and
   Postnov, 2004). Groups of directions each give a measurement, and their scatter is its error.
2. A wall or a wire on the axis is even about it, while a detector's faults are as much odd as even. So the odd part
   tells how strong the offsets are, and an even part far beyond that is the object's.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ...algebra.resampling import blurred_lines, resample
from ...algebra.statistics import MEDIAN_OF_NORMAL, medians, noise_level, running_median
from ...native.jit import kernel
from ...operators.projection.geometry import SliceGeometry
from .columns import some_views
from .regrouping import as_parallel, binned, binned_geometry, in_order

_POLAR_BINS = 320  # the most across the image in which broad offsets are measured, which sets the time
_FINE = 0.8  # bins of that image: the deviation of the Gaussian that parts fine offsets from broad ones
_OCTAVES = 4  # of widths from there up, in each of which the prior gives offsets the same variance
_BROADEST, _NARROW = 16.0, 12  # in those bins, and in parts of the detector: anything broader is the object's shading
_GROUPS = 6  # of directions in half a turn, so wide that a feature of the object lies in only one or two
_EDGE = 4.685  # deviations from the median at which a value has no say: Tukey's, which costs 5% on pure noise
_FOR_MEDIANS, _REWEIGHINGS = 96, 3  # directions that give a median, and Tukey's steps from there
_JUMP = 5.0  # deviations of the steps between neighbouring offsets, from which one is the edge of a blot
_TINY = 1e-40  # which keeps data without any noise from dividing by zero
_CHANCE = 3.0  # how many times its expected power a stretch of the detector can have by chance

# These were set on simulated cores, tubes and cables of 96 to 256 bins, and on two real sinograms.
_CLEAR = 7.0  # times the variance between the groups, at which offsets are half believed
_FEW = 16  # widths of a band across the detector, at which that is doubled, since so few can stand out by chance
_SHARPNESS = 4  # of the step from doubt to belief there
_REACH = 3.0  # widths of a band, over which its power is averaged
_TYPICAL = 2.25  # times the median power, which stands for the mean where a few offsets have most of it
_WALL_IN_BAND, _WALL_IN_SLOPE = 2.0, 5.0  # times the odd power, from which an even part is a wall
_WALL_WIDTH = 11  # columns in which a wall that is a little off the axis has an odd part too
_WALL_ERROR = 12.0  # times a wall's power, that is the variance of the slope there
_SLOPE_REACH, _BLOT_REACH = 1.3, 5.0  # rings over which a slope's power is averaged, and the prior follows it
_EXACT = 0.01  # of the typical power: the least variance of a slope


@kernel
def _reweigh(values: np.ndarray, middle: np.ndarray, reach: np.ndarray, means: np.ndarray) -> None:
    """One of Tukey's steps from `middle`, for each group of directions."""
    totals, one, zero = np.zeros_like(middle), np.float32(1), np.float32(0)
    means[:] = 0
    for group in range(_GROUPS):
        for direction in range(group * len(values) // _GROUPS, (group + 1) * len(values) // _GROUPS):
            line, sums = values[direction], means[group]
            for i in range(len(line)):
                miss = line[i] - middle[i]
                root = max(one - (miss / reach[i]) * (miss / reach[i]), zero)
                sums[i] += root * root * miss
                totals[i] += root * root
    for group in range(_GROUPS):
        for i in range(len(middle)):
            means[group, i] = middle[i] + means[group, i] * _GROUPS / totals[i]


def _group_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (direction, column): means (group, column) without the outliers, and each column's robust variance."""
    values = np.ascontiguousarray(values, np.float32)
    some = values[:: -(-len(values) // _FOR_MEDIANS)]
    middle, means = medians(some), np.empty((_GROUPS, values.shape[1]), np.float32)
    scale = medians(np.abs(some - middle)) / MEDIAN_OF_NORMAL + 1e-6 * np.abs(some).max() + 1e-15
    for _ in range(_REWEIGHINGS):
        _reweigh(values, middle, (_EDGE * scale).astype(np.float32), means)
        middle = means.mean(axis=0)
    return means, scale.astype(np.float64) ** 2


class _Parity:
    """A profile's even and odd parts about the axis, and their powers over some `reach` of columns."""

    def __init__(self, profile: np.ndarray, centre: float, reach: float) -> None:
        self.opposite, self.reach = 2 * centre - np.arange(len(profile)), reach
        self.is_paired = (self.opposite >= 0) & (self.opposite <= len(profile) - 1)
        # A column with no opposite is all even, so that only its size can give a wall away.
        self.odd = self.is_paired * (profile - resample(profile, self.opposite)) / 2
        self.even = profile - self.odd
        self.odd_power, self.even_power = self.local(self.odd**2), self.local(self.even**2) / (2 - self.is_paired)
        self.usual = np.where(self.is_paired, self.odd_power, self.even_power)

    def local(self, values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, self.reach, mode="nearest")

    def shared(self, variance: np.ndarray) -> np.ndarray:
        """What each part has of the columns' own variances."""
        variance = self.local(variance)
        return (variance + np.interp(self.opposite, np.arange(len(variance)), variance)) / 4


def _believed(measured: np.ndarray, centre: float, width: float) -> np.ndarray:
    """The offsets in one band of widths, from its measurements (group, column), as far as they are sure."""
    parts = _Parity(measured.mean(axis=0), centre, _REACH * width)
    # In a full turn the object is even in each group, so the odd part is then known far better than the rest.
    odd = (measured - resample(measured, parts.opposite)) / 2
    errors = [np.var(it, axis=0, ddof=1) / len(measured) for it in (odd, measured - odd, measured / math.sqrt(2))]
    odd_error, even_error = (parts.local(np.where(parts.is_paired, it, errors[2])) + _TINY for it in errors[:2])
    noise = _CLEAR * (1 + _FEW * width / measured.shape[1]) * odd_error
    typical = max(float(np.median(_TYPICAL * parts.usual - noise)), 0.0)
    power = np.maximum(parts.odd_power - _CHANCE * noise, typical)
    wall = maximum_filter1d(np.maximum(parts.even_power / (_WALL_IN_BAND * (power + noise)), 1), _WALL_WIDTH)
    even = parts.even * power / (power + even_error)
    return (parts.odd + even) / wall**2 * (1 - 1 / (1 + (power / noise) ** _SHARPNESS))


@kernel
def _back_project(filtered: np.ndarray, places: np.ndarray, polar: np.ndarray) -> None:
    """From (column, view) to (signed radius, direction). `places[radius, k]` is the column k views from the tangent."""
    views, last = filtered.shape[1], len(filtered) - 1
    for radius in range(len(polar)):
        for turn in range(1 - views, views):
            place = min(max(places[radius, abs(turn)], 0), last)
            column = min(int(place), last - 1)
            share, first, count = np.float32(place - column), max(turn, 0), views - abs(turn)
            left, right = filtered[column, first:], filtered[column + 1, first:]
            sums = polar[radius, first - turn :]
            for view in range(count):
                sums[view] += left[view] + share * (right[view] - left[view])


def _radii(bins: int, centre: float, fan: float) -> np.ndarray:
    """How far from the axis each column's ray passes, in bins and with its sign."""
    along = np.arange(bins) - centre
    return along / np.hypot(1, along * fan)


def _ramped(views: np.ndarray, radii: np.ndarray) -> np.ndarray:
    bins = views.shape[1]
    padded = np.pad(views, ((0, 0), (bins // 2, bins - bins // 2)), "edge")
    ramped = np.fft.irfft(np.fft.rfft(padded) * np.fft.rfftfreq(2 * bins))[:, bins // 2 :][:, :bins]
    return ramped / np.gradient(radii)


class _Polar:
    """Back-projects up to half a turn of parallel views onto rings, and knows what an offset does to their slopes."""

    def __init__(self, bins: int, centre: float, fan: float, views: int, step: float) -> None:
        self.radii = radii = _radii(bins, centre, fan)
        places = np.interp(np.outer(radii, np.cos(step * np.arange(views))), radii, np.arange(bins))
        self.places, middles = places.astype(np.float32), (radii[1:] + radii[:-1]) / 2
        # An offset's ring fades as the root of its radius. With the sign, a wall's slope is even.
        self.scales = np.where(middles < 0, -1, 1) * np.sqrt(np.abs(middles) + 1)
        counts = np.append(1, 2 * (1 - np.arange(1, views) / views))
        left = np.minimum(places.astype(np.intp), bins - 2)
        cells, shares = (left + bins * np.arange(bins)[:, None]).ravel(), places - left
        mean = sum(
            np.bincount(cells + k, (counts * w).ravel(), bins * bins) for k, w in enumerate((1 - shares, shares))
        )
        response = np.diff(np.reshape(mean, (bins, bins)), axis=0) @ _ramped(np.eye(bins), radii).T
        response *= self.scales[:, None]
        apart, widths = np.arange(bins) - np.arange(bins)[:, None], _FINE * 2.0 ** np.arange(_OCTAVES)
        prior = sum(np.exp(-((apart / (2 * width)) ** 2)) for width in widths)
        self.response, self.prior = response, prior / np.median(np.sum(response @ prior * response, axis=1))

    def slopes(self, views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        polar = np.zeros((len(self.radii), len(views)), np.float32)
        _back_project(np.ascontiguousarray(_ramped(views, self.radii).T, np.float32), self.places, polar)
        return _group_means(np.diff(polar, axis=0).T * self.scales.astype(np.float32))

    def offsets(self, slopes: np.ndarray, scatter: np.ndarray, centre: float) -> np.ndarray:
        """The posterior mean. A slope says nothing at a wall, or where most directions meet an edge."""
        radii, parts = np.maximum(self.scales**2, 1), _Parity(slopes.mean(axis=0), centre - 0.5, _SLOPE_REACH)
        edges = maximum_filter1d(np.maximum(scatter / _CHANCE - radii * np.percentile(scatter / radii, 25), 0), 3)
        typical = float(np.median(parts.usual)) + _TINY
        odd = np.maximum(parts.odd_power - _CHANCE * parts.shared(edges), typical)
        walls = np.maximum(parts.even_power - _WALL_IN_SLOPE * odd, 0)
        errors = (edges + _WALL_ERROR * walls) / typical + _EXACT
        strength = np.sqrt(1 + _CHANCE * gaussian_filter1d(np.append(odd, odd[-1]) / typical - 1, _BLOT_REACH))
        cross = (self.response * strength) @ self.prior * strength
        covariance = cross @ self.response.T
        covariance += np.diag(errors + _EXACT**4 * covariance.max())  # which keeps it regular in float64
        return np.linalg.solve(covariance, slopes.T).T @ cross


_polar = lru_cache(maxsize=2)(_Polar)


def _broad(sinogram: np.ndarray, geometry: SliceGeometry) -> np.ndarray:
    """(group, column), from an image in polar coordinates for each half turn. The views are in order of angle."""
    bins, centre, fan = geometry.bins, geometry.centre, geometry.pitch * geometry.spread
    angles = geometry.angles
    together = max(1, round(np.pi * len(angles) / np.ptp(angles) / bins))
    sinogram, angles = binned(sinogram.T, together).T, binned(angles, together)
    count = max(round(np.pi * (len(angles) - 1) / np.ptp(angles)), _GROUPS)
    step, span = np.pi / count, np.ptp(angles) + np.pi / count
    length = max(min(count, round(span / step)), _GROUPS)
    firsts = angles[0] + (span - length * step) * np.array([0, 1] if span > 1.5 * np.pi else [0.5])
    polar = _polar(bins, round(centre, 1), fan, length, step)
    halves = [polar.slopes(as_parallel(sinogram, angles, it + step * np.arange(length), centre, fan)) for it in firsts]
    slopes, scatter = (np.mean(values, axis=0) for values in zip(*halves, strict=True))
    return polar.offsets(slopes, scatter, centre)


def _measured(sinogram: np.ndarray, geometry: SliceGeometry) -> np.ndarray:
    order, angles = in_order(geometry.angles)
    bins, factor = geometry.bins, math.ceil(geometry.bins / _POLAR_BINS)
    sinogram = sinogram[order].astype(np.float32)
    smooth = blurred_lines(sinogram, _FINE * factor)
    small, places = binned_geometry(geometry, factor, angles), (np.arange(bins) - (factor - 1) / 2) / factor
    broad = np.array([np.interp(places, np.arange(small.bins), it) for it in _broad(binned(smooth, factor), small)])
    rest, offsets, width = broad + _group_means(sinogram - smooth)[0], np.zeros(bins), 1.0
    while width <= min(_BROADEST * factor, bins / _NARROW):
        smooth = gaussian_filter1d(rest, width, mode="nearest")
        offsets += _believed(rest - smooth, geometry.centre, width)
        rest, width = smooth, 2 * width
    return offsets


def jumps_in(profiles: np.ndarray) -> np.ndarray:
    """How far each column lies above the one before, beyond the slope around it."""
    steps = np.diff(profiles, prepend=profiles[..., :1])
    return steps - running_median(steps, 5)


def _blots(offsets: np.ndarray, sinogram: np.ndarray) -> np.ndarray:
    """The level stretches between sharp jumps, whose broad part no band holds. Each group of jumps ends at zero."""
    believed, steps = jumps_in(offsets), medians(jumps_in(some_views(sinogram)))
    usual = np.median(np.abs(believed)) / MEDIAN_OF_NORMAL
    is_sharp = np.abs(believed) > max(_JUMP * usual, np.abs(believed).max() / _JUMP)
    places = np.flatnonzero(is_sharp & (believed * steps > steps**2 / 2))  # of a wall's jump, next to none is believed
    jumps = np.zeros(len(offsets))
    for own in np.split(places, np.flatnonzero(np.diff(places) > max(_BROADEST, len(offsets) / _NARROW)) + 1):
        sizes = np.abs(steps[own])
        jumps[own] = steps[own] - steps[own].sum() * sizes / (sizes.sum() or 1)
    return np.cumsum(jumps)


def measure_offsets(sinogram: np.ndarray, geometry: SliceGeometry) -> np.ndarray:
    """For (view, column) with no gaps. Blots that stand out of the noise are taken off, and the rest measured again."""
    offsets = _measured(sinogram, geometry)
    blots = _blots(offsets, sinogram)
    if not blots.any() or np.abs(blots).max() < _CHANCE * noise_level(sinogram):
        return offsets
    return blots + _measured(sinogram - blots, geometry)
