"""Kernels for one slice: vectors run across neighbouring rays forward, and across neighbouring pixels back.

Both directions are gathers. A tile's place is worked out in float64 and only the offsets within it in the working
precision, so accuracy does not fall with the image's size. `geometry` has the notation.
"""

import math

import numpy as np

from ...native.jit import inlined, kernel
from ...native.simd import (
    Lanes,
    Vec,
    absolute,
    convert,
    filled,
    gather,
    lane,
    load,
    maximum,
    minimum,
    pick,
    root,
    store,
    truncate,
    vector,
    widen,
)

MARGIN = 32  # zeros on each side of a padded row: one window of the widest `pick`
TILE_ROWS = 8  # of a back-projected tile
_BAND_BYTES = 1 << 19  # of the rows that stay in the second-level cache while every ray crosses them
_VIEW_BATCH = 64


@kernel
def pad_image(image: np.ndarray, transposed: bool, padded: np.ndarray) -> None:
    """Copy the image, or its transpose, between the margins of `padded`."""
    size = image.shape[0]
    if transposed:
        for first in range(0, size, 16):
            for row in range(size):
                for column in range(first, min(first + 16, size)):
                    padded[row, MARGIN + column] = image[column, row]
    else:
        for row in range(size):
            source, target = image[row], padded[row, MARGIN:]
            for column in range(size):
                target[column] = source[column]


@inlined
def _unit(value: Vec) -> Vec:
    return minimum(maximum(value, 0.0), 1.0)


@inlined
def _trace(
    padded: np.ndarray, size: int, top: int, bottom: int, place: Vec, slope: Vec, floor: float, lanes: Lanes
) -> Vec:
    """Sum a vector of rays, at columns `place` in row `top`, down to row `bottom`."""
    width, stride = len(lanes), padded.shape[1]
    rows = width // 2
    step = convert(slope, lanes)
    gain = 1.0 / maximum(absolute(step), floor)
    shift = 0.5 - 0.5 * gain
    base = blend = filled(step, 0.0)
    first, last = lane(place, 0), lane(place, width - 1)
    first_slope, last_slope = lane(slope, 0), lane(slope, width - 1)
    # Rays of a view do not cross inside the image, so the outer two bound the others.
    lowest = min(first_slope, last_slope, 0.0) * (rows - 1) - 1e-3
    highest = max(first_slope, last_slope, 0.0) * (rows - 1) + 1e-3
    for row in range(top, bottom, rows):
        down = row - top
        ends = first + down * first_slope, last + down * last_slope
        low, high = min(ends) + lowest, max(ends) + highest
        if high < -1.0 or low > size:
            continue
        origin = math.floor(low)
        if high - origin < 2 * width - 1:
            at = convert(place + slope * down - origin, lanes)
            offset = row * stride + MARGIN + origin
            for _ in range(rows):
                index = truncate(at)
                left, right = pick(padded, offset, index), pick(padded, offset + 1, index)
                base += left
                blend += _unit((at - convert(index, lanes)) * gain + shift) * (right - left)
                at += step
                offset += stride
        else:
            for below in range(rows):
                far = minimum(maximum(place + slope * (down + below) + 1.0, 0.0), size + 1.0)
                index = truncate(far)
                offset = (row + below) * stride + MARGIN - 1
                left, right = gather(padded, offset, index), gather(padded, offset + 1, index)
                base += left
                blend += _unit(convert(far - widen(index), lanes) * gain + shift) * (right - left)
    return (base + blend) * root(step * step + 1.0)


@kernel
def project(
    padded: np.ndarray,
    size: int,
    rays: np.ndarray,
    frames: np.ndarray,
    beam: tuple[float, float, float],
    scale: float,
    floor: float,
    lanes: Lanes,
    sinogram: np.ndarray,
) -> None:
    """Add the runs' line integrals through `padded` to `sinogram`."""
    centre, pitch, spread = beam
    width, middle = len(lanes), (size - 1) / 2
    offsets = widen(vector(lanes))
    band = max(32, _BAND_BYTES // (size * padded.itemsize) // 8 * 8)
    sums = np.empty(width, padded.dtype)
    for top in range(0, size, band):
        for batch in range(0, len(rays), 8):
            for group in range(0, sinogram.shape[1], width):
                for run in range(batch, min(batch + 8, len(rays))):
                    view, first, end = rays[run, 0], rays[run, 1] + group, rays[run, 2]
                    if first >= end:
                        continue
                    e_x, e_y, n_x, n_y = frames[run, 0], frames[run, 1], frames[run, 2], frames[run, 3]
                    s = (minimum(offsets + first, end - 1.0) - centre) * pitch
                    if spread == 0.0:
                        slope = filled(s, -n_x / n_y)
                    else:
                        slope = (s * (-spread * e_x) - n_x) / (s * (spread * e_y) + n_y)
                    place = s * e_x + middle + slope * (s * e_y + (top - middle))
                    store(sums, 0, _trace(padded, size, top, min(top + band, size), place, slope, floor, lanes) * scale)
                    for i in range(min(width, end - first)):
                        sinogram[view, first + i] += sums[i]


@inlined
def _two_taps(values: np.ndarray, offset: int, at: Vec, reach: float, sharpness: float) -> Vec:
    index = truncate(at)
    gain = filled(at, sharpness)
    part = at - convert(index, at)
    left, right = _unit(reach - part * gain), _unit(part * gain + (reach - gain))
    return left * pick(values, offset, index) + right * pick(values, offset + 1, index)


@kernel
def back_project_parallel(
    values: np.ndarray,
    axes: np.ndarray,
    reach: np.ndarray,
    sharpness: np.ndarray,
    beam: tuple[float, float, float],
    size: int,
    first_row: int,
    lanes: Lanes,
    image: np.ndarray,
) -> None:
    """Add to whole tiles of rows from `first_row`, where each pixel meets at most two parallel rays of a view.

    `values` is the padded sinogram times the rays' lengths.
    """
    centre, pitch, _ = beam
    width, middle, stride = len(lanes), (size - 1) / 2, values.shape[1]
    offsets, image_stride = vector(lanes), image.shape[1]
    right, down = axes[:, 0] / pitch, -axes[:, 1] / pitch
    lowest = np.minimum(right, 0.0) * (width - 1) + np.minimum(down, 0.0) * (TILE_ROWS - 1) - 1e-3
    steps = np.empty((len(axes), 3), values.dtype)
    for view in range(len(axes)):
        steps[view, 0], steps[view, 1], steps[view, 2] = right[view], down[view], sharpness[view, 0] * pitch
    for batch in range(0, len(axes), _VIEW_BATCH):
        for column in range(0, size, width):
            for row in range(0, image.shape[0], TILE_ROWS):
                x, y = column - middle, first_row + row - middle
                a = b = c = d = e = f = g = h = filled(offsets, 0.0)
                for view in range(batch, min(batch + _VIEW_BATCH, len(axes))):
                    corner = centre + x * right[view] + y * down[view]
                    origin = np.floor(corner + lowest[view])
                    if origin < -MARGIN or origin >= stride - 2 * MARGIN - 1:
                        continue
                    at, offset = offsets * steps[view, 0] + (corner - origin), view * stride + MARGIN + int(origin)
                    step, top, gain = filled(at, steps[view, 1]), reach[view, 0], steps[view, 2]
                    a += _two_taps(values, offset, at, top, gain)
                    b += _two_taps(values, offset, at + step, top, gain)
                    c += _two_taps(values, offset, at + step * 2.0, top, gain)
                    d += _two_taps(values, offset, at + step * 3.0, top, gain)
                    e += _two_taps(values, offset, at + step * 4.0, top, gain)
                    f += _two_taps(values, offset, at + step * 5.0, top, gain)
                    g += _two_taps(values, offset, at + step * 6.0, top, gain)
                    h += _two_taps(values, offset, at + step * 7.0, top, gain)
                for i, sums in enumerate((a, b, c, d, e, f, g, h)):
                    offset = (row + i) * image_stride + column
                    store(image, offset, load(image, offset, lanes) + sums)


@inlined
def _windows(
    cosines: np.ndarray,
    sines: np.ndarray,
    views: int,
    beam: tuple[float, float, float],
    x: float,
    y: float,
    columns: int,
    rows: int,
    windows: np.ndarray,
) -> None:
    """For each view: the lowest and highest bin that a tile can meet, and the most that one pixel reaches, in bins."""
    centre, pitch, spread = beam
    for i in range(views):
        cos, sin = cosines[i], sines[i]
        low, high, magnification = 1e300, -1e300, 0.0
        for corner in range(4):
            corner_x, corner_y = x + (corner & 1) * (columns - 1), y - (corner >> 1) * (rows - 1)
            zoom = 1.0 / (pitch + (corner_y * cos - corner_x * sin) * (spread * pitch))
            at = (corner_x * cos + corner_y * sin) * zoom
            low, high, magnification = min(low, at), max(high, at), max(magnification, zoom)
        # A pixel reaches half of |d_x| + |d_y| for a ray's direction d, which tilts further across that reach.
        tilt = max(-low, high) * pitch * spread
        slack = 0.5 * (abs(cos) + abs(sin)) * magnification
        radius = slack * (1.0 + tilt) / (1.0 - slack * pitch * spread) * 1.001 + 1e-3
        windows[0, i], windows[1, i], windows[2, i] = centre + low - radius, centre + high + radius, radius


@inlined
def _tap(tables: tuple[np.ndarray, np.ndarray, np.ndarray], offset: int, index: Vec, distance: Vec) -> Vec:
    values, reach, sharpness = tables
    share = pick(reach, offset, index) - pick(sharpness, offset, index) * absolute(distance)
    return _unit(share) * pick(values, offset, index)


@inlined
def _tap_pair(
    tables: tuple[np.ndarray, np.ndarray, np.ndarray], offset: int, miss: Vec, gap: Vec, radius: float
) -> Vec:
    index = truncate(miss / gap + (1.0 - radius))
    distance = miss - convert(index, miss) * gap
    return _tap(tables, offset, index, distance) + _tap(tables, offset + 1, index, distance - gap)


@kernel
def back_project(
    values: np.ndarray,
    axes: np.ndarray,
    reach: np.ndarray,
    sharpness: np.ndarray,
    beam: tuple[float, float, float],
    size: int,
    first_row: int,
    lanes: Lanes,
    image: np.ndarray,
) -> None:
    """`back_project_parallel` for fans and for bins of any width, with `reach` and `sharpness` padded like `values`."""
    centre, pitch, spread = beam
    width, middle, stride = len(lanes), (size - 1) / 2, values.shape[1]
    bins = stride - 2 * MARGIN - 1
    offsets, image_stride = vector(lanes), image.shape[1]
    tables = values, reach, sharpness
    tile_rows, height = width // 2, min(image.shape[0], size - first_row)
    cosines, sines, windows = axes[:, 0].copy(), axes[:, 1].copy(), np.empty((3, _VIEW_BATCH))
    for batch in range(0, len(axes), _VIEW_BATCH):
        views = min(_VIEW_BATCH, len(axes) - batch)
        for column in range(0, size, width):
            columns = min(width, size - column)
            across = minimum(offsets, columns - 1.0)
            for row in range(0, height, tile_rows):
                rows = min(tile_rows, height - row)
                x, y = column - middle, middle - first_row - row
                _windows(cosines[batch:], sines[batch:], views, beam, x, y, columns, rows, windows)
                for i in range(views):
                    low, high, radius = windows[0, i], windows[1, i], windows[2, i]
                    if high < 0.0 or low > bins:
                        continue
                    view, taps = batch + i, int(2 * radius) + 1
                    cos, sin = axes[view, 0], axes[view, 1]
                    near = high - low < 2 * width - 2 and low + taps < bins
                    origin = math.floor(low) if near else max(math.floor(low), -1)
                    s = (origin - centre) * pitch
                    # For the ray of bin origin + k, |a − s(1 + b·spread)| is |miss − k × gap|.
                    depth = 1.0 + (y * cos - x * sin) * spread
                    miss = across * (cos + s * sin * spread) + (x * cos + y * sin - s * depth)
                    gap = across * (-sin * spread * pitch) + depth * pitch
                    offset = view * stride + MARGIN + origin
                    miss_step, gap_step = filled(miss, s * cos * spread - sin), filled(gap, -cos * spread * pitch)
                    # The usual case goes four rows at a time, which share their loads of the three tables.
                    quick = rows // 4 * 4 if near and taps == 2 else 0
                    for r in range(0, quick, 4):
                        a = _tap_pair(tables, offset, miss, gap, radius)
                        b = _tap_pair(tables, offset, miss + miss_step, gap + gap_step, radius)
                        c = _tap_pair(tables, offset, miss + miss_step * 2.0, gap + gap_step * 2.0, radius)
                        d = _tap_pair(tables, offset, miss + miss_step * 3.0, gap + gap_step * 3.0, radius)
                        target = (row + r) * image_stride + column
                        store(image, target, load(image, target, lanes) + a)
                        store(image, target + image_stride, load(image, target + image_stride, lanes) + b)
                        store(image, target + 2 * image_stride, load(image, target + 2 * image_stride, lanes) + c)
                        store(image, target + 3 * image_stride, load(image, target + 3 * image_stride, lanes) + d)
                        miss, gap = miss + miss_step * 4.0, gap + gap_step * 4.0
                    for r in range(quick, rows):
                        first = miss / gap + (1.0 - radius)
                        target = (row + r) * image_stride + column
                        sums = load(image, target, lanes)
                        if near:
                            index = truncate(first)
                            distance = miss - convert(index, lanes) * gap
                            for tap in range(offset, offset + taps):
                                sums += _tap(tables, tap, index, distance)
                                distance -= gap
                        else:
                            first = convert(truncate(maximum(first, 0.0)), lanes)
                            for tap in range(min(taps, bins + 1)):
                                index = truncate(minimum(first + tap, bins - origin))
                                distance = absolute(miss - (first + tap) * gap)
                                share = gather(reach, offset, index) - gather(sharpness, offset, index) * distance
                                sums += _unit(share) * gather(values, offset, index)
                        store(image, target, sums)
                        miss, gap = miss + miss_step, gap + gap_step
