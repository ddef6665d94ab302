"""Giving small sources back the light that the penalty took from them.

Each island of the image keeps its shape and gets the flux that the data show around it, and the sky gets their level.
That is one unknown for each source, so it adds next to no noise. Large bodies lose little, and are left alone.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import ndimage

from ..operators.blur import Blur
from ..problem.counts import Counts

LARGEST = 24  # pixels along a side of an island that is refitted
_SKY = 65  # pixels along a side of the box in which the sky is level
_FAINT, _SURE = 3.0, 5.0  # signals over their noise, between which a source goes from being left to being refitted
# In deviations of the PSF. An aperture as narrow as a star would favour what the pixels' grid does to its shape.
_APERTURE, _SPECKLE = 1.7, 5.0
_SKIRT, _PEAK = 7.0, 0.7  # a source ends below the peak of one with this signal, or at this share of its own peak
_WING = 0.1  # of the noise: the light of sources from which a pixel says little of the sky
_ROUNDS = 5
_GAINS = -0.5, 2.0  # the least and the most that a source gains
_BODIES = 0.5  # of the picture, that large bodies may cover
_HIDDEN = 0.4  # of a source's light, that must fall on masked pixels for its shape to be a guess
_WINGS_FIT = 0.01  # of a source's wings, by which those of a point may miss them further


def _islands(light: np.ndarray, least: float) -> np.ndarray:
    """The small ones by their numbers, with a rim of one pixel. Zero is the sky, and −1 a large body."""
    labels, count = ndimage.label(light > least, np.ones((3,) * light.ndim))  # pyright: ignore[reportGeneralTypeIssues]
    is_large = [max(part.stop - part.start for part in box) > LARGEST for box in ndimage.find_objects(labels)]
    labels = np.where(labels, labels, ndimage.maximum_filter(labels, 3))
    return np.where([False, *is_large], -1, np.arange(count + 1))[labels]


def _deviations(psf: np.ndarray) -> np.ndarray:
    """Along each axis, those of a Gaussian whose line through the peak is as wide."""
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    lines = [psf[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(psf.ndim)]
    return np.array([line.sum() / line.max() / np.sqrt(2 * np.pi) * (len(line) > 1) for line in lines])


@dataclass
class _Scene:
    blur: Blur
    data: np.ndarray
    weights: np.ndarray
    x: np.ndarray
    counts: Counts | None

    def __post_init__(self) -> None:
        psf, self.light = self.blur.grid.mean(axis=tuple(range(self.x.ndim))), self.x - np.median(self.x)
        self.noise = float(np.median(self.weights[self.weights > 0])) ** -0.5
        self.total, self.widths, size = float(psf.sum()), _deviations(psf), float(np.linalg.norm(psf))
        self.labels = _islands(self.light, self.noise * size / self.total**2)
        self.inside, self.numbers = np.flatnonzero(self.labels > 0), np.maximum(self.labels, 0)
        self.signals = self.of_each(self.light) * size / self.noise
        self.trust = np.clip((self.signals - _FAINT) / (_SURE - _FAINT), 0, 1)

    @cached_property
    def in_aperture(self) -> np.ndarray:
        """On a dark sky, weights that follow the light would leave the flux to the faintest wings."""
        if not self.counts:
            return self.weights
        widened = ndimage.gaussian_filter(self.blur.forward(self.x), _APERTURE * self.widths)
        return np.where(self.weights > 0, self.counts.weights(widened), 0)

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers.flat[self.inside], values.flat[self.inside], self.numbers.max() + 1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From one for each island."""
        return values.astype(self.x.dtype)[self.numbers]

    def cores(self) -> np.ndarray:
        """Each island without the speckles that touch it, which would add their light to a faint source's."""
        smooth = ndimage.gaussian_filter(self.light, self.widths)
        brightest = ndimage.maximum_position(self.light, self.numbers, np.arange(len(self.trust)))
        peaks = smooth[tuple(np.transpose(brightest))]  # not the island's largest, which may be a neighbour's glow
        return smooth >= self.spread(peaks * _SKIRT / np.maximum(self.signals, _SKIRT / _PEAK))

    def left(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.weights > 0, self.data - self.blur.forward(x), 0)

    def fitted(self, rest: np.ndarray, sources: np.ndarray) -> np.ndarray:
        def in_apertures(values: np.ndarray) -> np.ndarray:
            gathered = ndimage.gaussian_filter(self.blur.adjoint(self.in_aperture * values), _APERTURE * self.widths)
            return self.of_each(sources * gathered)

        seen, limits = self.blur.forward(sources), np.finfo(np.float32)
        energies = np.maximum(in_apertures(seen), limits.tiny)  # with their neighbours'
        on_sky = np.where(self.labels >= 0, self.weights, 0) / (1 + np.square(seen / (_WING * self.noise)))
        around = np.maximum(ndimage.uniform_filter(on_sky, _SKY), limits.eps * on_sky.max()) * self.total
        gains, found = np.zeros(len(self.trust)), rest + sources
        for _ in range(_ROUNDS):
            level = ndimage.uniform_filter(on_sky * (left := self.left(found)), _SKY) / around
            gains = np.clip((gains + in_apertures(left - self.total * level) / energies) * self.trust, *_GAINS)
            rest = rest + level
            found = rest + sources * self.spread(1 + gains)
        return found

    def as_points(self, sources: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """With the light of each chosen island at its centre."""
        points, boxes = sources * self.spread(~chosen), ndimage.find_objects(self.numbers)
        for number in np.flatnonzero(chosen):
            own = np.maximum(sources[box := boxes[number - 1]], 0) * (self.numbers[box] == number)
            places = zip(own.shape, ndimage.center_of_mass(own), strict=True)
            tents = [np.maximum(1 - np.abs(np.arange(length) - at), 0) for length, at in places]
            points[box] += own.sum() * reduce(np.multiply.outer, tents)
        return points

    def with_hidden_stars(self, rest: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Under a saturated core, a ring gives the same wings as a point for less light, so the penalty prefers it."""
        lost = self.of_each(sources * self.blur.adjoint((self.weights == 0).astype(self.x.dtype)))
        fluxes = self.of_each(sources)
        is_hidden = (lost > _HIDDEN * self.total * fluxes) & (fluxes > 0) & (self.trust == 1)
        plain = self.fitted(rest, sources)
        if not is_hidden.any():
            return plain
        found = self.fitted(rest, self.as_points(sources, is_hidden))
        wings = self.blur.forward(sources) * (self.weights > 0)
        errors = self.left(found), self.left(plain), _WINGS_FIT * wings + self.noise * (wings > 0)
        misses, usual, allowed = (self.of_each(sources * self.blur.adjoint(own**2)) for own in errors)
        is_point = is_hidden & (misses < usual + allowed)
        return found if np.array_equal(is_point, is_hidden) else self.fitted(rest, self.as_points(sources, is_point))


def refitted(
    blur: Blur, x: np.ndarray, data: np.ndarray, weights: np.ndarray, counts: Counts | None, is_sparse: bool
) -> np.ndarray | None:
    """None if it has no such source. The weights are inverse variances, and zero where the data are masked.

    An image that `is_sparse` has its noise as speckles, whose light is spread out.
    """
    scene = _Scene(blur, data, weights, x, counts) if weights.any() else None
    if not (scene and scene.trust.any()) or np.mean(scene.labels < 0) > _BODIES:
        return None
    sources = scene.light * scene.spread(scene.trust)
    if not is_sparse:
        return scene.fitted(x - sources, sources)
    sources = sources * scene.cores()
    speckles = np.where(scene.labels < 0, 0, scene.light - sources)
    rest = x - sources - speckles + ndimage.gaussian_filter(speckles, _SPECKLE * scene.widths)
    return scene.fitted(rest, sources) if weights.all() else scene.with_hidden_stars(rest, sources)
