"""How far one volume lies from another that it overlaps along the first axis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .resampling import shrunk

_COARSE = 96  # pixels along a side of the slices that are compared with all others
_FEWEST = 3  # layers that overlap
_SMOOTHING = 1.0  # pixels, which keeps noise and ringing out of the comparison
_FINE_LAYERS, _FINE_SIDE, _FINE_STEPS = 32, 384, 4
_RIM = 4  # pixels that a shifted window has no values for
_SUREST = 0.999
_CANDIDATES = 5  # coarse offsets that are looked at closely


@dataclass(frozen=True)
class Match:
    shift: np.ndarray  # (z, y, x) at which the second volume's first voxel lies in the first
    likeness: float  # the correlation, over the overlap, of what changes from layer to layer
    layers: int = 0  # that overlap

    @property
    def evidence(self) -> float:
        return _evidence(self.likeness, self.layers)


def _evidence(correlation: float, layers: int) -> float:
    """Fisher's measure. A few layers may agree by chance."""
    return math.atanh(min(max(correlation, 0), _SUREST)) * math.sqrt(layers)


def _changing(layers: np.ndarray) -> np.ndarray:
    """A wall or a ring is the same in all layers, and says nothing of the height."""
    return layers - layers.mean(axis=0)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def _thumbnails(volume: Any) -> np.ndarray:
    factor = -(-max(volume.shape[1:]) // _COARSE)
    small = np.array([shrunk(volume[z], factor) for z in range(volume.shape[0])])
    return ndimage.gaussian_filter(small, (0, _SMOOTHING, _SMOOTHING)).reshape(len(small), -1)


def _overlap(first: int, second: int, offset: int) -> tuple[slice, slice]:
    """Of volumes with so many layers."""
    start, stop = max(offset, 0), min(first, offset + second)
    return slice(start, stop), slice(start - offset, stop - offset)


def _coarse(first: Any, second: Any, offsets: list[int]) -> list[int]:
    """The likeliest few."""
    one, other = _thumbnails(first), _thumbnails(second)
    usual = np.concatenate([one, other]).mean(axis=0)
    one, other = one - usual, other - usual
    products, squares = one @ other.T, [np.einsum("ij,ij->i", own, own) for own in (one, other)]

    def evidence(offset: int) -> float:
        here, there = _overlap(len(one), len(other), offset)
        size = math.sqrt(float(squares[0][here].sum()) * float(squares[1][there].sum())) or 1
        return _evidence(float(np.trace(products[here, there])) / size, here.stop - here.start)

    values = np.array([evidence(offset) for offset in offsets])
    peaks = np.flatnonzero(values >= ndimage.maximum_filter1d(values, 3))
    return [offsets[at] for at in peaks[np.argsort(-values[peaks])][:_CANDIDATES]]


def _across(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The whole pixels by which the second's slices lie beside the first's."""
    spectrum = np.sum(np.fft.rfft2(one) * np.fft.rfft2(other).conj(), axis=0)
    peak = np.unravel_index(np.argmax(np.fft.irfft2(spectrum, one.shape[1:])), one.shape[1:])
    return np.array(
        [0, *((at + length // 2) % length - length // 2 for at, length in zip(peak, one.shape[1:], strict=True))], float
    )


def _fine(first: Any, second: Any, offset: int) -> Match:
    """By Gauss and Newton, in the middle of the overlap, with each volume moved half of the way."""
    here, there = _overlap(first.shape[0], second.shape[0], offset)
    skip = max(here.stop - here.start - _FINE_LAYERS, 0) // 2
    window = [slice(at := max(length - _FINE_SIDE, 0) // 2, at + _FINE_SIDE) for length in first.shape[1:]]
    one, other = (
        ndimage.gaussian_filter(
            np.asarray(volume[span.start + skip : span.stop - skip, *window]), _SMOOTHING, mode="nearest"
        )
        for volume, span in ((first, here), (second, there))
    )
    shift, ends = _across(_changing(one), _changing(other)), (len(one) - _FEWEST) // 4
    rim = min(_RIM + int(np.abs(shift).max()), min(one.shape[1:]) // 4)
    inner, likeness = np.s_[min(ends, 2) : len(one) - min(ends, 2), rim:-rim, rim:-rim], 0.0
    for _ in range(_FINE_STEPS):
        a, b = (ndimage.shift(own, way * shift / 2, order=1, mode="nearest") for own, way in ((one, -1), (other, 1)))
        slopes = np.array([np.asarray(slope)[inner].ravel() for slope in np.gradient((a + b) / 2)], np.float64)
        shift += np.clip(np.linalg.lstsq(slopes @ slopes.T, slopes @ (b - a)[inner].ravel())[0], -1, 1)
        likeness = _correlation(_changing(a[inner]), _changing(b[inner]))
    return Match(shift + np.array([offset, 0, 0]), likeness, here.stop - here.start)


def matched(first: Any, second: Any, near: tuple[float, float] | None = None) -> Match | None:
    """Of arrays with slices of one size, which may be on disk. `near` is a distance, up or down, and its error."""
    offsets = list(range(_FEWEST - second.shape[0], first.shape[0] - _FEWEST + 1))
    offsets = [offset for offset in offsets if not near or abs(abs(offset) - near[0]) <= near[1]]
    if not offsets or min(first.shape[0], second.shape[0]) < _FEWEST:
        return None
    return max((_fine(first, second, offset) for offset in _coarse(first, second, offsets)), key=lambda it: it.evidence)
