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
    prefetch,
    round_down,
    store,
    truncate,
    vector,
)
from ...native.transposing import transpose

LINES = 16
MARGIN = 2  # zero cells on each side of a packed line
TILE = 64  # the edge of a back-projected tile, whose sums stay in the second-level cache
VIEW_BATCH, RAY_BATCH = 32, 128  # the same for the forward sums
_GROUP = 8  # rays or pixels whose taps are tabulated together, and whose cells fit the first-level cache
_LINE_NUMBERS = tuple(float(line) for line in range(LINES))


@kernel
def pack(
    source: np.ndarray,
    layout: tuple[int, int, int, int],
    factors: np.ndarray,
    cells: int,
    swapped: bool,
    start: int,
    stop: int,
    packed: np.ndarray,
) -> None:
    """packed[line, MARGIN + cell, slice] = factors[line] × source[slice, line, cell], for some lines.

    `source` is flat, and `layout` is its first offset, its slices, and its strides for a slice and a line. With
    `swapped`, line and cell change places in `packed`.
    """
    first, slices, slice_stride, line_stride = layout
    depth, flat = packed.shape[2], packed.reshape(-1)
    steps = (depth, packed.shape[1] * depth) if swapped else (packed.shape[1] * depth, depth)
    for line in range(start, stop):
        end = MARGIN * depth + line * steps[0], steps[1]
        transpose(source, (first + line * line_stride, slice_stride), flat, end, slices, cells, factors[line])


@inlined
def _locate(place: Vec, origin: Vec, cells: int, starts: Vec, depth: int, offsets: np.ndarray, slot: int) -> Vec:
    """Tabulate where each line's left tap is, and return how far `origin + place` lies beyond it.

    Only `origin`, a whole number, is large, so accuracy does not fall with the image's size.
    """
    whole = round_down(place)
    store(offsets, slot * LINES, truncate((starts + minimum(maximum(origin + whole, 0.0), cells + MARGIN)) * depth))
    return place - whole


@inlined
def _fetch_cells(packed: np.ndarray, line: int, place: float, count: int) -> None:
    """The next sixteen lines lie far apart in memory, which the hardware does not foresee."""
    first = (line * packed.shape[1] + MARGIN + int(place)) * packed.shape[2]
    for offset in range(first, first + count * packed.shape[2], 64 // packed.itemsize):
        prefetch(packed, offset)


@inlined
def _add_taps(
    packed: np.ndarray, offsets: np.ndarray, weights: np.ndarray, slot: int, lanes: Lanes, sums: np.ndarray, at: int
) -> None:
    depth = len(lanes)
    left = right = filled(vector(lanes), 0.0)
    for line in range(LINES):
        offset = element(offsets, slot * LINES + line)
        left += load(packed, offset, lanes) * element(weights, 2 * slot * LINES + line)
        right += load(packed, offset + depth, lanes) * element(weights, (2 * slot + 1) * LINES + line)
    store(sums, at * depth, load(sums, at * depth, lanes) + (left + right))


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
    first_slice: int,
) -> None:
    """Write the runs' views of some slices of `sinograms` (view, slice, bin). `sums` is scratch for one batch."""
    centre, pitch, _ = beam
    middle, bins, depth = (size - 1) / 2, sinograms.shape[2], len(lanes)
    lines = vector(_LINE_NUMBERS)
    offsets, weights = np.empty(_GROUP * LINES, np.int32), np.empty(2 * _GROUP * LINES, packed.dtype)
    starts, flat = convert(lines * packed.shape[1], lanes), sinograms.reshape(-1)
    slices = min(depth, sinograms.shape[1] - first_slice)
    slopes = -frames[:, 2] / frames[:, 3]
    spacings = pitch * (frames[:, 0] + slopes * frames[:, 1])
    gains = 1.0 / np.maximum(np.abs(slopes), floor)
    for batch in range(0, len(rays), VIEW_BATCH):
        views = min(VIEW_BATCH, len(rays) - batch)
        for first in range(0, bins, RAY_BATCH):
            count = min(RAY_BATCH, bins - first)
            sums.fill(0)
            for top in range(0, size, LINES):
                band = packed[top:]
                for group in range(0, count, _GROUP):
                    for i in range(views):
                        slope, spacing, gain = slopes[batch + i], spacings[batch + i], gains[batch + i]
                        place = middle + (first + group - centre) * spacing + (top - middle) * slope
                        sideways, downwards = (_GROUP - 1) * spacing, (LINES - 1) * slope
                        low = place + min(sideways, 0.0) + min(downwards, 0.0)
                        if low > size or low + abs(sideways) + abs(downwards) < -1.0:
                            continue
                        origin = np.floor(place)
                        places, step = convert(lines * slope + (place - origin), lanes), filled(starts, spacing)
                        origins = filled(starts, origin + MARGIN)
                        for slot in range(_GROUP):
                            part = _locate(places + step * slot, origins, size, starts, depth, offsets, slot)
                            share = minimum(maximum((part - 0.5) * gain + 0.5, 0.0), 1.0)
                            store(weights, 2 * slot * LINES, 1.0 - share)
                            store(weights, (2 * slot + 1) * LINES, share)
                        for slot in range(_GROUP):
                            _add_taps(band, offsets, weights, slot, lanes, sums, i * RAY_BATCH + group + slot)
            for i in range(views):
                length = scale * np.sqrt(1.0 + slopes[batch + i] ** 2)
                to = (rays[batch + i, 0] * sinograms.shape[1] + first_slice) * bins + first
                transpose(sums, (i * RAY_BATCH * depth, depth), flat, (to, bins), count, slices, length)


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
    starts, flat = convert(lines * packed.shape[1], lanes), images.reshape(-1)
    for top in range(start, stop, TILE):
        rows = min(TILE, stop - top)
        for left in range(0, size, TILE):
            columns = min(TILE, size - left)
            sums.fill(0)
            for batch in range(0, padded_views, LINES):
                band = packed[batch:]
                right, down = load(views, batch, lines), load(views, padded_views + batch, lines)
                step = convert(right, lanes)
                reach = convert(load(views, 2 * padded_views + batch, lines), lanes)
                gain = convert(load(views, 3 * padded_views + batch, lines), lanes)
                for group in range(0, columns, _GROUP):
                    for row in range(rows):
                        places = right * (left + group - middle) + down * (top + row - middle) + centre
                        ahead = min(batch + LINES + row % LINES, padded_views - 1)
                        across, downwards = views[0, ahead], views[1, ahead]
                        low = (left - middle + TILE * (across < 0)) * across + (
                            top - middle + TILE * (downwards < 0)
                        ) * downwards
                        _fetch_cells(packed, ahead, centre + low + 3 * (group // 2 + row // LINES), 3)
                        whole = round_down(places)
                        first, origins = convert(places - whole, lanes), convert(whole + MARGIN, lanes)
                        for slot in range(_GROUP):
                            part = _locate(first + step * slot, origins, bins, starts, depth, offsets, slot)
                            near, far = reach - part * gain, part * gain + (reach - gain)
                            store(weights, 2 * slot * LINES, minimum(maximum(near, 0.0), 1.0))
                            store(weights, (2 * slot + 1) * LINES, minimum(maximum(far, 0.0), 1.0))
                        for slot in range(_GROUP):
                            _add_taps(band, offsets, weights, slot, lanes, sums, row * TILE + group + slot)
            for row in range(rows):
                end = (top + row) * size + left, size * size
                transpose(sums, (row * TILE * depth, depth), flat, end, columns, len(images), 1.0)
