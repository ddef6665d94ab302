"""Filtered back-projection of a fan. It weights a pixel by 1/distance², where the adjoint has 1/distance."""

import numpy as np

from ...native.jit import kernel
from ...native.threads import deal
from ..base import Window
from .filtering import ramp_filtered
from .geometry import SliceGeometry
from .redundancy import overhang

_THREAD_WORK = 1_000_000


@kernel
def _back_project(
    padded: np.ndarray, axes: np.ndarray, beam: tuple[float, float, float], start: int, stop: int, image: np.ndarray
) -> None:
    """Add the views, which have a zero at each end, to some lines of the image."""
    (centre, pitch, spread), size, real = beam, len(image), image.dtype.type
    xs, last, one = (np.arange(size) - (size - 1) / 2).astype(image.dtype), real(padded.shape[1] - 1.001), real(1)
    places, weights = np.empty_like(xs), np.empty_like(xs)
    for line in range(start, stop):
        y, target = (size - 1) / 2 - line, image[line]
        for view in range(len(axes)):
            cos, sin, values = axes[view, 0], axes[view, 1], padded[view]
            depth, nearing = real(1 + y * cos * spread), real(sin * spread)
            along, step, middle = real(y * sin / pitch), real(cos / pitch), real(centre)
            for i in range(size):
                zoom = one / (depth - xs[i] * nearing)
                places[i], weights[i] = min(max(middle + (along + xs[i] * step) * zoom, real(0)), last), zoom * zoom
            for i in range(size):
                cell = np.uint32(places[i])
                left = values[cell]
                target[i] += weights[i] * (left + (places[i] - real(cell)) * (values[cell + np.uint32(1)] - left))


def fan_inverse(data: np.ndarray, geometry: SliceGeometry, shares: np.ndarray, window: Window) -> np.ndarray:
    """(row, y, x) from (view, row, column), which is NaN where masked. `shares` are the rays' arcs."""
    cosines = 1 / np.hypot(1, (np.arange(geometry.bins) - geometry.centre) * geometry.pitch * geometry.spread)
    beyond, size, scale = overhang(geometry), geometry.size, 1 / (geometry.pitch * geometry.pixel_size)
    box = 1 / geometry.pitch if geometry.pitch < 0.9 else 0.0  # a pixel that is wider than a bin takes their mean
    filtered = ramp_filtered(
        data, lambda views: (shares[views] * cosines)[:, None], lambda _: scale, beyond, box, window
    )
    images = np.zeros((data.shape[1], size, size), data.dtype)
    beam = geometry.centre + beyond[0] + 1, geometry.pitch, geometry.spread

    def back_project(padded: np.ndarray, image: np.ndarray) -> None:
        grain = _THREAD_WORK // (size * len(padded))
        deal(lambda start, stop: _back_project(padded, geometry.axes, beam, start, stop, image), size, grain)

    for row, image in enumerate(images):
        back_project(np.pad(filtered[:, row], ((0, 0), (1, 2))), image)
    return images
