"""Planting features in an image, and measuring what a solve gives back of them."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.optimize import least_squares

from ..reading.psf import FWHM_OF_SIGMA

_FINE = 4  # samples along a pixel's side, for a ball's share of it
_RIM = 3  # pixels around a feature that belong to its response, and that no other feature takes
_ALIKE = 0.2  # of the main material, within which a pixel is of it
_BINS, _PEAK_BINS = 48, 2.5  # of the histogram of values, and to each side of its peak
_TOP, _HEADROOM = 99.5, 1.05  # the percentile that ends the histogram, and the room above that
_CALMING = 1.5  # pixels, over which the image is smoothed so that its noise makes no edges
_NEARLY_HALF = 0.45  # that the largest feature must keep
_STEEPNESS = 1, 3, 12  # of recovery against the logarithm of size: the least, the usual and the most
_TRIED = 4000  # places, for all the features


@dataclass(frozen=True, eq=False)
class Feature:
    size: float  # a diameter, or a point's flux
    box: tuple[slice, ...]
    change: np.ndarray  # in that box
    is_void: bool = False

    @property
    def outline(self) -> list[float]:
        """The y, x and radius of a circle around it."""
        y, x = ((own.start + own.stop - 1) / 2 for own in self.box[-2:])
        return [y, x, (self.box[-1].stop - self.box[-1].start - 1) / 2]

    def kept(self, response: np.ndarray) -> float:
        """The share of its depth that came back, as a mean over the feature."""
        return float(np.vdot(response[self.box], self.change) / (np.vdot(self.change, self.change) or 1))

    def flux_kept(self, response: np.ndarray) -> float:
        return float(response[self.box].sum() / self.change.sum())


def main_level(image: np.ndarray) -> float:
    """The value at which most of the mass lies, with its sign."""
    smooth = ndimage.gaussian_filter(image, 1.0).ravel()
    sign = 1.0 if smooth.sum() >= 0 else -1.0
    values = smooth[sign * smooth > 0] * sign
    if not len(values):
        return 0.0
    mass, edges = np.histogram(values, _BINS, (0, np.percentile(values, _TOP) * _HEADROOM), weights=values)
    peak = int(np.argmax(ndimage.gaussian_filter1d(mass.astype(float), 1.0)))
    return sign * float(
        np.median(values[np.abs(values - (edges[peak] + edges[peak + 1]) / 2) <= _PEAK_BINS * edges[1]])
    )


def room_in(image: np.ndarray, level: float, inside: np.ndarray) -> np.ndarray:
    """How far each pixel is from any that is not of the main material. Outside the places allowed, it is negative."""
    smooth = ndimage.gaussian_filter(image, _CALMING) / level
    is_main = np.abs(smooth - 1) < _ALIKE
    room = np.inf if is_main.all() else np.asarray(ndimage.distance_transform_edt(is_main))
    is_solid = np.minimum(smooth, ndimage.median_filter(image, 3, axes=(-2, -1)[-image.ndim :]) / level) > 0.5
    return np.where(inside & is_solid, room, -1)


def _ball(diameter: float, shape: list[int], middle: np.ndarray) -> np.ndarray:
    axes = [
        ((np.arange(_FINE * length) + 0.5) / _FINE - 0.5 - at) ** 2 for length, at in zip(shape, middle, strict=True)
    ]
    fine = sum(np.ix_(*axes)) < diameter**2 / 4
    return np.reshape(fine, [n for length in shape for n in (length, _FINE)]).mean(
        axis=tuple(range(1, 2 * len(shape), 2))
    )


def _places(room: np.ndarray, reaches: list[float], random: np.random.Generator) -> list[tuple[slice, ...] | None]:
    """A box for each that can have one, in order. They take the room that they need, or else the most that is left."""
    spots = np.argwhere(room >= 0)
    spots = spots[random.permutation(len(spots))[:_TRIED]]
    rooms, taken, boxes = room[tuple(spots.T)], np.zeros(room.shape, bool), []
    for reach in reaches:
        half = [min(math.ceil(reach) + _RIM, (length - 1) // 2) for length in room.shape]
        is_free = np.asarray(np.all((spots >= half) & (spots < np.subtract(room.shape, half)), axis=1))
        order = np.argsort(-np.minimum(rooms, reach + 1), kind="stable")
        near = (
            tuple(slice(at - by, at + by + 1) for at, by in zip(spots[n], half, strict=True))
            for n in order[is_free[order]]
        )
        box = next((box for box in near if not taken[box].any()), None)
        if box:
            taken[
                tuple(slice(own.start + (by > _RIM), own.stop - (by > _RIM)) for own, by in zip(box, half, strict=True))
            ] = True
        boxes.append(box)
    return boxes


def balls(image: np.ndarray, room: np.ndarray, wanted: list[tuple[float, float]], seed: int) -> list[Feature]:
    """For each diameter and sign that finds a place. A void takes away what is there, and a grain doubles it."""
    random, found = np.random.default_rng(seed), []
    for (diameter, sign), box in zip(wanted, _places(room, [size / 2 for size, _ in wanted], random), strict=True):
        if box:
            shape = [own.stop - own.start for own in box]
            middle = (np.array(shape) - 1) / 2 + random.uniform(-0.5, 0.5, len(shape))
            change = sign * _ball(diameter, shape, middle) * image[box].mean(where=room[box] >= 0)
            found.append(Feature(diameter, box, change, is_void=sign < 0))
    return found


def points(room: np.ndarray, fluxes: list[float], reach: float, seed: int) -> list[Feature]:
    found = []
    for flux, box in zip(fluxes, _places(room, [reach] * len(fluxes), np.random.default_rng(seed)), strict=True):
        if box:
            change = np.zeros([own.stop - own.start for own in box])
            change[tuple(length // 2 for length in change.shape)] = flux
            found.append(Feature(flux, box, change))
    return found


def planted(features: list[Feature], like: np.ndarray) -> np.ndarray:
    change = np.zeros_like(like)
    for feature in features:
        change[feature.box] += feature.change
    return change


def half_way(sizes: list[float], kept: list[float]) -> float | None:
    """The size at which half comes back, by a logistic curve in its logarithm. None if even the largest loses more."""
    logs, shares = np.log(sizes), np.clip(kept, 0, 1)
    if not len(logs) or shares[logs >= logs.max() - 0.01].mean() < _NEARLY_HALF:
        return None

    def misses(terms: np.ndarray) -> np.ndarray:
        curve = 1 / (1 + np.exp(np.clip(terms[1] * (terms[0] - logs), -50, 50)))
        return (curve - shares) * np.exp(-((logs - start) ** 2))  # the curve need hold only near there

    start = logs[np.argmin([np.mean((shares > 0.5) != (logs >= own)) for own in logs])]
    least, usual, most = _STEEPNESS
    bounds = [logs.min() - 1, least], [logs.max() + 1 / usual, most]
    return float(np.exp(least_squares(misses, [start, usual], bounds=bounds).x[0]))


def widths(features: list[Feature], response: np.ndarray, turn: float = 0.0) -> list[float]:
    """The FWHM along each axis of the Gaussian that turns the features into their response, with a pixel's own width.

    The last two axes are turned by this angle.
    """
    spectra = []
    for feature in features:
        axes = list(np.meshgrid(*map(np.fft.fftfreq, feature.change.shape), indexing="ij"))
        if turn:
            y, x = axes[-2:]
            axes[-2:] = y * math.cos(turn) + x * math.sin(turn), x * math.cos(turn) - y * math.sin(turn)
        given, made = (np.ravel(np.asarray(scipy.fft.fftn(it))) for it in (feature.change, response[feature.box]))
        spectra.append(
            (
                np.square(axes).reshape(len(axes), -1),
                np.abs(given) ** 2,
                np.real(given.conj() * made),
                np.vdot(made, made).real or 1,
            )
        )

    def misses(variances: np.ndarray) -> list[float]:
        """Of each, under its own best contrast."""
        blurs = [np.exp(-2 * np.pi**2 * variances @ squares) for squares, *_ in spectra]
        return [
            math.sqrt(max(1 - (blur @ cross) ** 2 / (blur**2 @ power) / size, 0))
            for blur, (_, power, cross, size) in zip(blurs, spectra, strict=True)
        ]

    variances = least_squares(misses, np.full(response.ndim, 0.3), bounds=(0, 50), max_nfev=30).x
    return np.sqrt(FWHM_OF_SIGMA**2 * variances + 1).tolist()
