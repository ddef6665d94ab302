"""Giving small sources back the light that the penalty took from them.

Each island of the image keeps its shape and gets the flux that the data show around it, and the sky gets their level.
That is one unknown for each source, so it adds next to no noise. Large bodies lose little, and are left alone.
"""

import numpy as np
from scipy import ndimage

from ..operators.blur import Blur

LARGEST = 24  # pixels along a side of an island that is refitted
_SKY = 65  # pixels along a side of the box in which the sky is level
_FAINT, _SURE = 3.0, 5.0  # signals over their noise, between which a source goes from being left to being refitted
# In deviations of the PSF. An aperture as narrow as a star would favour what the pixels' grid does to its shape.
_APERTURE, _SPECKLE = 1.7, 5.0
_WING = 0.1  # of the noise: the light of sources from which a pixel says little of the sky
_ROUNDS = 5
_GAINS = -0.5, 2.0  # the least and the most that a source gains
_BODIES = 0.5  # of the picture, that large bodies may cover


def _islands(light: np.ndarray, least: float) -> np.ndarray:
    """The small ones by their numbers, with a rim of one pixel. Zero is the sky, and −1 a large body."""
    labels, count = ndimage.label(light > least, np.ones((3,) * light.ndim))  # pyright: ignore[reportGeneralTypeIssues]
    is_large = [max(part.stop - part.start for part in box) > LARGEST for box in ndimage.find_objects(labels)]
    labels = np.where(labels, labels, ndimage.maximum_filter(labels, 3))
    return np.where([False, *is_large], -1, np.arange(count + 1))[labels]


def _deviations(psf: np.ndarray) -> list[float]:
    """Along each axis, those of a Gaussian whose line through the peak is as wide."""
    peak = np.unravel_index(np.argmax(psf), psf.shape)
    lines = [psf[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(psf.ndim)]
    return [float(line.sum() / line.max()) / np.sqrt(2 * np.pi) * (len(line) > 1) for line in lines]


def refitted(blur: Blur, x: np.ndarray, data: np.ndarray, weights: np.ndarray, is_speckled: bool) -> np.ndarray | None:
    """None if it has no such source. The weights are inverse variances, and zero where the data are masked.

    A sky that `is_speckled`, as a penalty on the pixels leaves its noise, has that light spread out.
    """
    if not weights.any():
        return None
    psf, light = blur.grid.mean(axis=tuple(range(x.ndim))), x - np.median(x)
    noise, size, total = float(np.median(weights[weights > 0])) ** -0.5, float(np.linalg.norm(psf)), float(psf.sum())
    labels, widths = _islands(light, noise * size / total**2), np.array(_deviations(psf))
    inside, numbers = np.flatnonzero(labels > 0), np.maximum(labels, 0)

    def of_each(values: np.ndarray) -> np.ndarray:
        return np.bincount(numbers.flat[inside], values.flat[inside], numbers.max() + 1)

    trust = np.clip((of_each(light) * size / noise - _FAINT) / (_SURE - _FAINT), 0, 1)
    if not trust.any() or np.mean(labels < 0) > _BODIES:
        return None
    sources = light * trust.astype(x.dtype)[numbers]
    if is_speckled:
        speckles = np.where(labels < 0, 0, light - sources)
        x = x - speckles + ndimage.gaussian_filter(speckles, _SPECKLE * widths)

    def in_apertures(values: np.ndarray) -> np.ndarray:
        return of_each(sources * ndimage.gaussian_filter(blur.adjoint(weights * values), _APERTURE * widths))

    seen = blur.forward(sources)
    energies = np.maximum(in_apertures(seen), np.finfo(np.float32).tiny)  # with their neighbours'
    on_sky = np.where(labels >= 0, weights, 0) / (1 + np.square(seen / (_WING * noise)))
    around = np.maximum(ndimage.uniform_filter(on_sky, _SKY), np.finfo(np.float32).eps * on_sky.max()) * total
    gains, found, sky = np.zeros(len(trust)), x, np.zeros_like(x)
    for _ in range(_ROUNDS):
        left = np.where(weights > 0, data - blur.forward(found), 0)
        level = ndimage.uniform_filter(on_sky * left, _SKY) / around
        gains = np.clip((gains + in_apertures(left - total * level) / energies) * trust, *_GAINS)
        sky += level
        found = x + sky + sources * gains.astype(x.dtype)[numbers]
    return found
