"""Kernels for stacks of parallel-beam slices: vectors run across the slices, so one weight serves them all.

Arrays are packed with the slice as the fastest axis. Both directions sum two neighbouring taps on each of sixteen
lines (image rows forward, views back), whose places and weights are worked out as one vector.
"""

import numpy as np

from ...native.jit import inlined, kernel
from ...native.simd import (
    Lanes,
    Vec,
    convert,
    element,
    filled,
    load,
    maximum,
    minimum,
    store,
    truncate,
    vector,
    widen,
)

LINES = 16
MARGIN = 2  # zero cells on each side of a packed line
TILE = 64  # the edge of a back-projected tile, whose sums stay in the second-level cache
VIEW_BATCH, RAY_BATCH = 32, 128  # the same for the forward sums
_GROUP = 8  # rays or pixels whose taps are tabulated together, and whose cells fit the first-level cache
_LINE_NUMBERS = tuple(float(line) for line in range(LINES))


@kernel
def pack(source: np.ndarray, factors: np.ndarray, start: int, stop: int, packed: np.ndarray) -> None:
    """packed[line, MARGIN + cell, slice] = factors[line] × source[slice, line, cell], for a source of any strides."""
    slices, _, cells = source.shape
    for first_line in range(start, stop, 16):
        for first_cell in range(0, cells, 16):
            for depth in range(slices):
                for line in range(first_line, min(first_line + 16, stop)):
                    factor = factors[line]
                    for cell in range(np.uintp(first_cell), np.uintp(min(first_cell + 16, cells))):
                        packed[line, np.uintp(MARGIN) + cell, depth] = factor * source[depth, line, cell]


@inlined
def _locate(place: Vec, cells: int, starts: Vec, offsets: np.ndarray, slot: int) -> Vec:
    """Tabulate where each line's left tap is, and return how far `place` lies beyond it."""
    place = minimum(maximum(place + MARGIN, 0.0), cells + MARGIN + 0.5)
    whole = widen(truncate(place))
    store(offsets, slot * LINES, truncate(starts + whole))
    return place - whole


@inlined
def _add_taps(
    packed: np.ndarray, offsets: np.ndarray, weights: np.ndarray, slot: int, lanes: Lanes, sums: np.ndarray, at: int
) -> None:
    depth = len(lanes)
    left = load(sums, at * depth, lanes)
    right = filled(left, 0.0)
    for line in range(LINES):
        offset = element(offsets, slot * LINES + line) * depth
        left += load(packed, offset, lanes) * element(weights, 2 * slot * LINES + line)
        right += load(packed, offset + depth, lanes) * element(weights, (2 * slot + 1) * LINES + line)
    store(sums, at * depth, left + right)


@kernel
def project(
    packed: np.ndarray,
    size: int,
    rays: np.ndarray,
    frames: np.ndarray,
    beam: tuple[float, float, float],
    scale: float,
    floor: float,
    lanes: Lanes,
    sums: np.ndarray,
    sinograms: np.ndarray,
) -> None:
    """Write the runs' views of `sinograms` (view, slice, bin). `sums` is scratch for one batch of views and rays."""
    centre, pitch, _ = beam
    middle, bins, depth = (size - 1) / 2, sinograms.shape[2], len(lanes)
    lines = vector(_LINE_NUMBERS)
    offsets, weights = np.empty(_GROUP * LINES, np.int32), np.empty(2 * _GROUP * LINES, packed.dtype)
    slopes = -frames[:, 2] / frames[:, 3]
    spacings = pitch * (frames[:, 0] + slopes * frames[:, 1])
    gains = 1.0 / np.maximum(np.abs(slopes), floor)
    for batch in range(0, len(rays), VIEW_BATCH):
        views = min(VIEW_BATCH, len(rays) - batch)
        for first in range(0, bins, RAY_BATCH):
            count = min(RAY_BATCH, bins - first)
            sums.fill(0)
            for top in range(0, size, LINES):
                starts = (lines + top) * packed.shape[1]
                for group in range(0, count, _GROUP):
                    for i in range(views):
                        slope, spacing, gain = slopes[batch + i], spacings[batch + i], gains[batch + i]
                        place = middle + (first + group - centre) * spacing + (top - middle) * slope
                        sideways, downwards = (_GROUP - 1) * spacing, (LINES - 1) * slope
                        low = place + min(sideways, 0.0) + min(downwards, 0.0)
                        if low > size or low + abs(sideways) + abs(downwards) < -1.0:
                            continue
                        places = lines * slope + place
                        for slot in range(_GROUP):
                            part = convert(_locate(places + slot * spacing, size, starts, offsets, slot), lanes)
                            share = minimum(maximum((part - 0.5) * gain + 0.5, 0.0), 1.0)
                            store(weights, 2 * slot * LINES, 1.0 - share)
                            store(weights, (2 * slot + 1) * LINES, share)
                        for slot in range(_GROUP):
                            _add_taps(packed, offsets, weights, slot, lanes, sums, i * RAY_BATCH + group + slot)
            for i in range(views):
                length = scale * np.sqrt(1.0 + slopes[batch + i] ** 2)
                for z in range(sinograms.shape[1]):
                    target = sinograms[rays[batch + i, 0], z, first:]
                    for ray in range(count):
                        target[ray] = length * element(sums, (i * RAY_BATCH + ray) * depth + z)


@kernel
def back_project(
    packed: np.ndarray,
    views: np.ndarray,
    centre: float,
    start: int,
    stop: int,
    lanes: Lanes,
    sums: np.ndarray,
    images: np.ndarray,
) -> None:
    """Write rows `start` to `stop` of `images` (slice, y, x). `sums` is scratch for one tile.

    `views` has four rows: bins moved per column and per row, and the footprint's reach and sharpness per bin.
    """
    size, depth, padded_views = images.shape[2], len(lanes), views.shape[1]
    middle, bins = (size - 1) / 2, packed.shape[1] - 2 * MARGIN
    lines = vector(_LINE_NUMBERS)
    offsets, weights = np.empty(_GROUP * LINES, np.int32), np.empty(2 * _GROUP * LINES, packed.dtype)
    for top in range(start, stop, TILE):
        rows = min(TILE, stop - top)
        for left in range(0, size, TILE):
            columns = min(TILE, size - left)
            sums.fill(0)
            for batch in range(0, padded_views, LINES):
                starts = (lines + batch) * packed.shape[1]
                right, down = load(views, batch, lines), load(views, padded_views + batch, lines)
                reach = convert(load(views, 2 * padded_views + batch, lines), lanes)
                gain = convert(load(views, 3 * padded_views + batch, lines), lanes)
                for group in range(0, columns, _GROUP):
                    for row in range(rows):
                        places = right * (left + group - middle) + down * (top + row - middle) + centre
                        for slot in range(_GROUP):
                            part = convert(_locate(places + right * slot, bins, starts, offsets, slot), lanes)
                            near, far = reach - part * gain, part * gain + (reach - gain)
                            store(weights, 2 * slot * LINES, minimum(maximum(near, 0.0), 1.0))
                            store(weights, (2 * slot + 1) * LINES, minimum(maximum(far, 0.0), 1.0))
                        for slot in range(_GROUP):
                            _add_taps(packed, offsets, weights, slot, lanes, sums, row * TILE + group + slot)
            for row in range(rows):
                for z in range(images.shape[0]):
                    target = images[z, top + row, left:]
                    for column in range(columns):
                        target[column] = element(sums, (row * TILE + column) * depth + z)
