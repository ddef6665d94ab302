"""The network, applied tile by tile. It goes down through a tile's layers, and holds only the few that it still needs.

training/model.py has the same network in PyTorch.
"""

from dataclasses import dataclass
from functools import lru_cache
from importlib import resources

import numpy as np

from ...common.errors import InputError
from ...data.boxes import Box
from ...native.simd import aligned_zeros, lanes_for
from ...native.threads import deal
from .kernels import GROUP, convolve
from .means import keep_means
from .noise import BANDS, CELL, cells_of, noise_levels

NEWEST = "fields-1"  # of the weights. Those of a release stay, so that its recipes give the same image.
STRENGTHS = 0.25, 4.0  # the least and the most that were tried
HALO = 6, 16, 16  # voxels, beyond which the image around a tile changes it by under 0.2%
_LEVELS = 3  # each at half the resolution of the one before, so that a pixel of the last is a cell
_TILE, _PIXEL_BYTES = 320, 900  # pixels along a side at most, and what a thread holds for each
_LANES = 16  # the most of any CPU
_FLOAT = np.dtype(np.float32)


@lru_cache(maxsize=2)
def weights_of(version: str) -> dict[str, np.ndarray]:
    """Each layer's, as (z, y, x, in, out)."""
    files = {file.name: file for file in (resources.files(__name__.rpartition(".")[0]) / "weights").iterdir()}
    if f"{version}.npz" not in files:
        raise InputError(
            f"The recipe needs the weights {version[:80]!r}. Install a newer flexrecon, or give --penalty."
        )
    with files[f"{version}.npz"].open("rb") as file:
        found = {name: values.astype(_FLOAT) for name, values in np.load(file).items()}
    found["first"] -= found["first"].mean(axis=(0, 1, 2))  # so that a constant passes through untouched
    return found


class _Planes:
    """The latest planes of one layer's output, as (y, x, channel) within a border of zeros."""

    def __init__(self, lines: int, cells: int, channels: int, lag: int) -> None:
        self.lines, self.cells, self.channels = lines, cells, channels
        self.lag, self.count = lag, 1  # how far the newest is behind the image's, and how many are held
        self.line = (cells + 2) * channels

    def allocate(self) -> None:
        self.values = aligned_zeros((self.count, self.lines + 2, self.cells + 2, self.channels), _FLOAT)

    def __getitem__(self, z: int) -> np.ndarray:
        return self.values[z % self.count]

    def offsets(self, line: int, cell: int, step: int) -> np.ndarray:
        """Of every `step`-th pixel from this one, where the border is line and cell 0."""
        lines, cells = (first + np.arange(0, count, step) for first, count in ((line, self.lines), (cell, self.cells)))
        offsets = np.ravel(lines[:, None] * self.line + cells * self.channels)
        return np.pad(offsets, (0, -len(offsets) % GROUP), "edge")


@dataclass(frozen=True)
class _Product:
    source: _Planes
    corners: np.ndarray
    weights: np.ndarray  # (z, y, x × in, out)
    base: _Planes | None
    least: float
    target: _Planes
    places: np.ndarray

    def run(self, z: int, depth: int, repeats_ends: bool) -> None:
        source, (taps, lines, length, channels) = self.source, self.weights.shape
        layers = z - taps // 2 + np.arange(taps)
        used = slice(None) if repeats_ends else slice(max(-layers[0], 0), depth - layers[0])
        planes = np.clip(layers[used], 0, depth - 1) % source.count * source[0].size
        runs, weights = np.ravel(planes[:, None] + np.arange(lines) * source.line), self.weights[used]
        base = self.base[z] if self.base else source[0][:0]
        made = base, _FLOAT.type(self.least), self.target[z], self.places, lanes_for(_FLOAT)
        convolve(source.values, self.corners, runs, weights.reshape(-1, length, channels), *made)


class _Tile:
    """The layers, laid out for planes of one size."""

    def __init__(self, weights: dict[str, np.ndarray], lines: int, cells: int) -> None:
        self.weights, self.products, self.image = weights, [], _Planes(lines, cells, 1, 0)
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
        step, first, lag = 2 - width % 2, int(width < 3), x.lag + taps // 2
        shape = (
            (base.lines, base.cells, base.channels) if base else (x.lines // step, x.cells // step, weights.shape[3])
        )
        target, zoom = _Planes(*shape, lag), shape[0] * step // x.lines
        x.count = max(x.count, taps)
        if base:
            base.count = max(base.count, lag - base.lag + 1)
        for line, own in enumerate(np.split(weights, zoom, axis=3)):
            (aligned := aligned_zeros(own.shape, _FLOAT))[:] = own
            places = target.offsets(1 + line, 1, zoom)
            self.products.append(_Product(x, x.offsets(first, first, step), aligned, base, least, target, places))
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
                out[z - kept.spans[0].start] += fours.swapaxes(1, 2).reshape(self.image.lines, -1)[kept.index[1:]]


def denoised(image: np.ndarray, noise: np.ndarray, version: str = NEWEST, strength: float = 1.0) -> np.ndarray:
    """Of a slice or a volume, on all threads. `noise` is the `noise_sizes` of its twin."""
    volume, weights = image.reshape(-1, *image.shape[-2:]), weights_of(version)
    levels = noise_levels(noise) * strength
    whole, out = Box.of(volume.shape), volume.copy(order="K")
    counts = [-(-max(length - 2 * HALO[1], 1) // _TILE) for length in volume.shape[1:]]
    sides = [-(-length // (count * CELL)) * CELL for length, count in zip(volume.shape[1:], counts, strict=True)]
    tiles = whole.cut((len(volume), *sides))

    def work(start: int, stop: int) -> None:
        for tile in tiles[start:stop]:
            held = tile.with_halo(HALO) & whole
            layers = _Tile(weights, *(-(-length // CELL) * CELL for length in held.shape[1:]))
            kept = Box(tuple(range(part.start, part.stop) for part in tile.within(held)))
            layers.add_changes(volume[held.index], levels[cells_of(held).index], kept, out[tile.index])

    deal(work, len(tiles))
    return out.reshape(image.shape)


@dataclass(frozen=True)
class Denoiser:
    """The inner step of a pass."""

    version: str = NEWEST
    strength: float = 1.0
    nonnegative: bool = False

    def __call__(self, target: np.ndarray, noise: np.ndarray, previous: np.ndarray | None, number: int) -> np.ndarray:
        """The volume after that pass, which goes half of the way from the one before.

        Every other pass sees the volume turned over, so that the network's own errors differ and partly cancel.
        """
        turn = (lambda values: values) if number % 2 else (lambda values: values[::-1].swapaxes(1, 2))
        x = turn(denoised(turn(target), turn(noise), self.version, self.strength))
        x = np.ascontiguousarray(x if previous is None else (x + previous) / 2)
        keep_means(x, np.ascontiguousarray(target), 0.0 if self.nonnegative else -np.inf)
        return x


def scratch_bytes(pixels: int, threads: int) -> int:
    """For slices of so many pixels."""
    return _PIXEL_BYTES * min(pixels, threads * (_TILE + 2 * HALO[1]) ** 2)
