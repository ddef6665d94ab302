"""Convolution with a point spread function (PSF), or with a grid of them, by real FFTs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft

from ..data.arrays import Shape
from ..data.boxes import Box
from ..native.threads import deal, spread, thread_count

_THREAD_WORK = 1 << 18  # values in a transform below which more threads do not pay
_BLOCK_VALUES, _BLOCK_WIDTHS = 1 << 16, 6  # of a block at least, and its side in widths of the kernel
_FEWEST_BLOCKS = 4  # along each axis, below which the cache holds the whole


@dataclass(frozen=True)
class _Region:
    """The output pixels to which one PSF contributes, and its share in each."""

    pixels: tuple[slice, ...]
    psf: np.ndarray
    shares: np.ndarray | None
    fft_shape: Shape


def _tent(length: int, count: int, number: int) -> np.ndarray:
    """The bilinear weight of one of `count` PSFs along an axis, constant past the outer centres."""
    centres = (np.arange(count) + 0.5) * length / count - 0.5
    return np.interp(np.arange(length), centres, np.arange(count) == number)


class Convolution:
    """From an image already extended by the PSF's reach, to the output rows `rows` of an image of `shape`."""

    def __init__(self, shape: Shape, grid: np.ndarray, rows: range) -> None:
        rank = len(shape)
        self.reach = tuple(length - 1 for length in grid.shape[rank:])
        self.shape = (len(rows), *shape[1:])
        self.extended_shape = tuple(length + reach for length, reach in zip(self.shape, self.reach, strict=True))
        self.regions = []
        for place in itertools.product(*map(range, grid.shape[:rank])):
            tents = [_tent(*axis) for axis in zip(shape, grid.shape, place, strict=False)]
            tents[0] = tents[0][rows.start : rows.stop]
            if all(tent.any() for tent in tents):
                pixels = tuple(slice(where[0], where[-1] + 1) for where in map(np.flatnonzero, tents))
                tents = [tent[part] for tent, part in zip(tents, pixels, strict=True)]
                shares = reduce(np.multiply.outer, tents) if grid.size > grid[place].size else None
                lengths = (len(tent) + reach for tent, reach in zip(tents, self.reach, strict=True))
                fft_shape = tuple(int(scipy.fft.next_fast_len(length, real=True) or 0) for length in lengths)
                self.regions.append(_Region(pixels, grid[place], shares, fft_shape))
        self._tables: dict[np.dtype, list[tuple[np.ndarray, Any]]] = {}
        psf = self.regions[0].psf
        is_cut = grid.size == psf.size and Blockwise.pays(self.shape, psf.shape)
        self._blockwise = (Blockwise(psf), Blockwise(np.flip(psf))) if is_cut else None

    def _tables_for(self, dtype: np.dtype) -> list[tuple[np.ndarray, Any]]:
        """Each region's transfer function, and its shares."""
        if dtype not in self._tables:
            tables = []
            for region in self.regions:
                shares = None if region.shares is None else region.shares.astype(dtype)
                tables.append((_transfer(region.psf, region.fft_shape, dtype), shares))
            self._tables[dtype] = tables
        return self._tables[dtype]

    def _inputs(self, region: _Region) -> tuple[slice, ...]:
        return tuple(
            slice(part.start, part.stop + reach) for part, reach in zip(region.pixels, self.reach, strict=True)
        )

    def apply(self, values: np.ndarray, adjoint: bool) -> np.ndarray:
        if self._blockwise:
            result = np.empty(self.extended_shape if adjoint else self.shape, values.dtype)
            self._blockwise[adjoint].apply(values, result, [reach * adjoint for reach in self.reach])
            return result
        tables = self._tables_for(values.dtype)

        def work(start: int, stop: int) -> np.ndarray:
            result = np.zeros(self.extended_shape if adjoint else self.shape, values.dtype)
            for region, (transfer, shares) in zip(self.regions[start:stop], tables[start:stop], strict=True):
                inputs = self._inputs(region)
                source, target = (region.pixels, inputs) if adjoint else (inputs, region.pixels)
                part = values[source] * shares if adjoint and shares is not None else values[source]
                threads = thread_count() if len(tables) == 1 and part.size > _THREAD_WORK else 1
                part = _filter(
                    part, transfer.conj() if adjoint else transfer, region.fft_shape, result[target].shape, threads
                )
                result[target] += part * shares if not adjoint and shares is not None else part
            return result

        first, *others = spread(work, len(tables), -(-_THREAD_WORK // (2 * tables[0][0].size)))
        return sum(others, first)


def _transfer(kernel: np.ndarray, fft_shape: Shape, dtype: np.dtype) -> np.ndarray:
    """Shifted so that the outputs which need no value from beyond the input come first."""
    padded = np.zeros(fft_shape)
    padded[tuple(map(slice, kernel.shape))] = kernel
    padded = np.roll(padded, [1 - length for length in kernel.shape], range(padded.ndim))
    return np.asarray(scipy.fft.rfftn(padded), np.result_type(dtype, np.complex64))


def _block_sides(widths: Shape) -> Shape:
    least = round(_BLOCK_VALUES ** (1 / len(widths)))
    return tuple(1 << math.ceil(math.log2(max(least, _BLOCK_WIDTHS * (width - 1)))) for width in widths)


class Blockwise:
    """A small kernel on a large image, in blocks that stay in the cache. That is over twice as quick."""

    def __init__(self, kernel: np.ndarray) -> None:
        self.kernel, self.sides = kernel, _block_sides(kernel.shape)
        self._transfers: dict[np.dtype, np.ndarray] = {}

    @staticmethod
    def pays(shape: Shape, widths: Shape) -> bool:
        return len(shape) == 2 and all(np.greater_equal(shape, _FEWEST_BLOCKS * np.array(_block_sides(widths))))

    def apply(self, values: np.ndarray, out: np.ndarray, before: Sequence[int], wraps: bool = False) -> None:
        """An output's first input lies so far `before` it. Past their edges the values are zero, or wrap round."""
        if values.dtype not in self._transfers:
            self._transfers[values.dtype] = _transfer(self.kernel, self.sides, values.dtype)
        steps = [side - width + 1 for side, width in zip(self.sides, self.kernel.shape, strict=True)]
        whole, blocks = Box.of(values.shape), Box.of(out.shape).cut(steps)

        def inputs(block: Box) -> np.ndarray:
            spans = zip(block.spans, before, self.kernel.shape, strict=True)
            wanted = Box(tuple(range(span.start - by, span.stop - by + width - 1) for span, by, width in spans))
            if wanted & whole == wanted:
                return values[wanted.index]
            part = np.zeros(wanted.shape, values.dtype)
            for turns in itertools.product((-1, 0, 1) if wraps else (0,), repeat=values.ndim):
                copy = Box(tuple(range(turn * n, (turn + 1) * n) for turn, n in zip(turns, values.shape, strict=True)))
                if all((both := wanted & copy).shape):
                    part[both.within(wanted)] = values[both.within(copy)]
            return part

        def work(start: int, stop: int) -> None:
            for block in blocks[start:stop]:
                out[block.index] = _filter(inputs(block), self._transfers[values.dtype], self.sides, block.shape, 1)

        deal(work, len(blocks))


def _filter(values: Any, transfer: np.ndarray, fft_shape: Shape, wanted: Shape, threads: int) -> np.ndarray:
    """Circular convolution, axis by axis, so that no transform runs over padding or over outputs that are cut off."""
    last = len(fft_shape) - 1
    values = scipy.fft.rfft(values, fft_shape[last], workers=threads)
    for axis in reversed(range(last)):
        values = scipy.fft.fft(values, fft_shape[axis], axis, overwrite_x=True, workers=threads)
    values *= transfer
    for axis in range(last):
        values = scipy.fft.ifft(values, axis=axis, overwrite_x=True, workers=threads)
        values = values[(slice(None),) * axis + (slice(wanted[axis]),)]
    values = scipy.fft.irfft(values, fft_shape[last], workers=threads)
    return values[..., : wanted[last]]


def extend(values: np.ndarray, axis: int, sources: np.ndarray) -> np.ndarray:
    """Layer i of the result is layer `sources[i]`, or zeros where that is −1."""
    result = np.take(values, sources, axis)
    np.moveaxis(result, axis, 0)[sources < 0] = 0
    return result


def fold(values: np.ndarray, axis: int, sources: np.ndarray, length: int) -> np.ndarray:
    """The adjoint of `extend`, run by run of consecutive sources."""
    result = np.zeros((*values.shape[:axis], length, *values.shape[axis + 1 :]), values.dtype)
    layers, target = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    steps = np.diff(sources)
    breaks = (np.abs(steps) != 1) | (sources[1:] < 0) | (sources[:-1] < 0)
    breaks[1:] |= steps[1:] == -steps[:-1]
    edges = np.r_[0, np.flatnonzero(breaks) + 1, len(sources)]
    kept = sources[edges[:-1]] >= 0
    for start, stop in zip(edges[:-1][kept], edges[1:][kept], strict=True):
        first, last = sources[start], sources[stop - 1]
        target[min(first, last) : max(first, last) + 1] += layers[start:stop][:: 1 if first <= last else -1]
    return result
