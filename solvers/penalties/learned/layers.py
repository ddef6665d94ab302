"""The network's layers on one tile. They go down through its slices, and hold only the few planes that they still need.

training/model.py has the same network in PyTorch.
"""

from dataclasses import dataclass

import numpy as np

from ...data.boxes import Box
from ...native.simd import aligned_zeros, lanes_for
from .kernels import GROUP, convolve
from .noise import BANDS, CELL

_LEVELS = 3  # each at half the resolution of the one before, so that a pixel of the last is a cell
_LANES = 16  # the most of any CPU
_FLOAT, _SHORT = np.dtype(np.float32), np.dtype(np.int16)
_WEIGHT_STEPS = 1 << 14  # in one, as int16. No weight between two layers reaches 2.
MOST_STEPS = int(np.iinfo(_SHORT).max)


class _Planes:
    """The latest planes of one layer's output, as (y, x, channel) within a border of zeros."""

    def __init__(self, lines: int, cells: int, channels: int, lag: int, step: float = 0.0) -> None:
        """With a `step`, they hold whole multiples of it, as int16."""
        self.lines, self.cells, self.channels, self.step = lines, cells, channels, step
        self.lag, self.count = lag, 1  # how far the newest is behind the image's, and how many are held
        self.line = (cells + 2) * channels

    def allocate(self) -> None:
        shape = self.count, self.lines + 2, self.cells + 2, self.channels
        self.values = aligned_zeros(shape, _SHORT if self.step else _FLOAT)

    def __getitem__(self, z: int) -> np.ndarray:
        return self.values[z % self.count]

    def offsets(self, line: int, cell: int, stride: int, active: np.ndarray) -> np.ndarray:
        """Of every `stride`-th pixel from this one, in the `active` cells. The border is line and cell 0."""
        lines, cells = (at + np.arange(0, count, stride) for at, count in ((line, self.lines), (cell, self.cells)))
        zoom = len(lines) // len(active)
        offsets = (lines[:, None] * self.line + cells * self.channels)[active.repeat(zoom, 0).repeat(zoom, 1)]
        return np.pad(offsets, (0, -len(offsets) % GROUP), "edge")


def _for_kernel(weights: np.ndarray, in_pairs: bool) -> np.ndarray:
    """From (z, y, x × in, out). A pair is the weights of two neighbouring inputs."""
    if in_pairs:
        pairs = np.rint(weights * _WEIGHT_STEPS).reshape(*weights.shape[:2], -1, 2, weights.shape[3]).swapaxes(3, 4)
        weights = np.ascontiguousarray(pairs, _SHORT).view(np.int32)[..., 0]
    (aligned := aligned_zeros(weights.shape, weights.dtype))[:] = weights
    return aligned


@dataclass(frozen=True)
class _Product:
    source: _Planes
    corners: np.ndarray  # in elements of the weights' type
    weights: np.ndarray
    base: _Planes | None
    terms: tuple[np.float32, ...]
    target: _Planes
    places: np.ndarray

    def run(self, z: int, depth: int, repeats_ends: bool) -> None:
        source, (taps, lines, length, channels) = self.source.values.view(self.weights.dtype), self.weights.shape
        layers = z - taps // 2 + np.arange(taps)
        used = slice(None) if repeats_ends else slice(max(-layers[0], 0), depth - layers[0])
        planes = np.clip(layers[used], 0, depth - 1) % len(source) * source[0].size
        runs, weights = np.ravel(planes[:, None] + np.arange(lines) * source[0, 0].size), self.weights[used]
        base = self.base[z] if self.base else self.target[0][:0]
        made = base, self.terms, self.target[z], self.places, lanes_for(_FLOAT)
        convolve(source, self.corners, runs, weights.reshape(-1, length, channels), *made)


class Layers:
    """Laid out for planes whose `active` cells alone hold anything. With a `step`, they work in multiples of it."""

    def __init__(self, weights: dict[str, np.ndarray], active: np.ndarray, step: float) -> None:
        self.weights, self.active, self.step, self.products = weights, active, step, []
        self.image = _Planes(CELL * len(active), CELL * active.shape[1], 1, 0)
        self.levels: list[_Planes] = []  # of the noise, for each block
        self.change = self._layer("last", self._level(0, self._layer("first", self.image)))
        for planes in {self.image, *self.levels, *(product.target for product in self.products)}:
            planes.allocate()

    def _level(self, number: int, x: _Planes) -> _Planes:
        x = self._block(f"in{number}", x)
        if (below := number + 1) < _LEVELS:
            x = self._layer(f"up{below}", self._level(below, self._layer(f"down{below}", x)), x)
        return self._block(f"out{number}", x)

    def _block(self, name: str, x: _Planes) -> _Planes:
        self.levels.append(_Planes(x.lines, x.cells, BANDS, x.lag + len(self.weights[f"{name}a"]) // 2))
        thresholds = self._layer(f"{name}n", self.levels[-1])
        return self._layer(f"{name}b", self._layer(f"{name}a", x, thresholds, least=0), x)

    def _layer(self, name: str, x: _Planes, base: _Planes | None = None, least: float = -np.inf) -> _Planes:
        """A filter of an even width halves the resolution. One that is added to a finer `base` makes 2 × 2 pixels."""
        taps, width, _, _, channels = (weights := self.weights[name]).shape
        weights = np.pad(weights.reshape(taps, width, -1, channels), [(0, 0)] * 3 + [(0, -channels % _LANES)])
        stride, first, lag = 2 - width % 2, int(width < 3), x.lag + taps // 2
        own_shape = x.lines // stride, x.cells // stride, weights.shape[3]
        target = _Planes(*((base.lines, base.cells, base.channels) if base else own_shape), lag, self.step)
        x.count = max(x.count, taps)
        if base:
            base.count = max(base.count, lag - base.lag + 1)
        most = MOST_STEPS if self.step else np.inf
        scale = 1 / (_WEIGHT_STEPS if x.step else self.step or 1)
        terms, zoom = tuple(map(_FLOAT.type, (scale, max(least, -most), most))), target.lines // own_shape[0]
        corners = x.offsets(first, first, stride, self.active) // (2 if x.step else 1)
        for line, own in enumerate(np.split(weights, zoom, axis=3)):
            places = target.offsets(1 + line, 1, zoom, self.active)
            self.products.append(_Product(x, corners, _for_kernel(own, bool(x.step)), base, terms, target, places))
        return target

    def add_changes(self, image: np.ndarray, levels: np.ndarray, kept: Box, out: np.ndarray) -> None:
        """`out` is that box of the image."""
        depth, lines, cells = image.shape
        padding = (0, self.image.lines - lines), (0, self.image.cells - cells)
        for newest in range(min(kept.spans[0].stop, depth) + self.change.lag):
            if newest < depth:
                self.image[newest][..., 0] = np.pad(np.pad(image[newest], padding, "symmetric"), 1, "edge")
            for planes in self.levels:
                if 0 <= (z := newest - planes.lag) < depth:
                    zoom = planes.lines // levels.shape[1]
                    planes[z][1:-1, 1:-1] = levels[z].repeat(zoom, 1).repeat(zoom, 0)
            for product in self.products:
                if 0 <= (z := newest - product.target.lag) < depth:
                    product.run(z, depth, repeats_ends=product.source is self.image)
            if (z := newest - self.change.lag) in kept.spans[0]:
                fours = self.change[z][1:-1, 1:-1, :4].reshape(self.change.lines, -1, 2, 2)
                change = fours.swapaxes(1, 2).reshape(self.image.lines, -1)[kept.index[1:]]
                out[z - kept.spans[0].start] += change * _FLOAT.type(self.step or 1)
