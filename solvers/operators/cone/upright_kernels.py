"""Cone-beam kernels for a detector whose columns are parallel to the axis, as on circular and helical orbits.

The rays of one column then lie in a vertical sheet. Voxels and pixels are boxes, and a weight is how far they overlap
as seen from the source (De Man and Basu's distance-driven model). It has two factors. Across the sheet, whole columns
of voxels are blended. Along the height, that blend is resampled to the detector's rows. The second step is the dearer,
so a `run` of neighbouring planes is blended first and resampled once, with the magnification of its middle.

Volume and detector are packed with the height as the fastest axis. Lengths are in voxels, and voxel i spans [i, i + 1].
"""

import math
from typing import NamedTuple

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
    pick,
    pick_near,
    store,
    truncate,
    vector,
)

MARGIN = 96  # zeros at each end of a line that is resampled: as far as a vector and its window can overshoot
_WIDEST = 1.95  # the most cells of a line that one output may span, for a vector's to fit the window of `pick`
# Places are stepped as integers with so many binary places, which keeps that work off the floating-point units.
_BITS = 38
_ONE, _UNIT = 1 << _BITS, 2.0**-_BITS
_BUNDLE = 16  # columns whose voxels stay in the second-level cache from one view to the next


class Sheets(NamedTuple):
    """Stretches of neighbouring columns whose sheets all cross the same family of planes more steeply than the other.

    A frame is the source, the way from there to the detector's first corner, and the step to the next column, each as
    (across the planes, along them, down), and last the step down to the next row.
    """

    columns: np.ndarray  # (stretch, [line of the packed detector for column 0, first column, end column])
    frames: np.ndarray  # (stretch, 10)
    nearness: np.ndarray  # (stretch, plane): 1 / the way across the planes from the source


class Layout(NamedTuple):
    """Of a packed volume, as one family of planes sees it."""

    planes: int
    cells: int  # columns of voxels in a plane
    layers: int
    plane_stride: int
    cell_stride: int
    run: int


@inlined
def _taps(
    layout: Layout,
    edges: tuple[int, int, int, int],
    nearness: np.ndarray,
    first: int,
    end: int,
    gain: np.floating,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> int:
    """List the columns of voxels that a sheet meets in some planes, and return their number.

    `edges` are the sheet's two in the first plane, and their steps to the next.
    """
    (lower, upper, lower_step, upper_step), real = edges, weights.dtype.type
    count, one, stride = np.uint64(0), np.uint64(1), layout.cell_stride
    for plane in range(first, end):
        low, high, share = max(lower, 0), min(upper, layout.cells << _BITS), gain * element(nearness, plane)
        lower, upper = lower + lower_step, upper + upper_step
        while low < high:
            # Three at a time, of which only those that are met are counted: a branch for each could not be predicted.
            cell = low >> _BITS
            offset, edge = plane * layout.plane_stride + cell * stride, (cell + 1) << _BITS
            offsets[count], weights[count] = offset, real(min(edge, high) - low) * share
            offsets[count + one], weights[count + one] = offset + stride, real(min(_ONE, high - edge)) * share
            offsets[count + one + one] = offset + 2 * stride
            weights[count + one + one] = real(min(_ONE, high - edge - _ONE)) * share
            count += np.uint64(min(((high - 1) >> _BITS) - cell + 1, 3))
            low = edge + 2 * _ONE
    return np.int64(count)  # pyright: ignore[reportReturnType]


@inlined
def _blend(
    volume: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    count: int,
    start: int,
    stop: int,
    like: Vec,
    width: int,
    line: np.ndarray,
) -> None:
    """line = Σ weight × column, between two heights."""
    zero = filled(like, 0.0)
    while start + 7 * width < stop:
        a = b = c = d = e = f = g = h = zero
        for tap in range(count):
            at, weight = element(offsets, tap) + start, filled(like, element(weights, tap))
            a += weight * load(volume, at, like)
            b += weight * load(volume, at + width, like)
            c += weight * load(volume, at + 2 * width, like)
            d += weight * load(volume, at + 3 * width, like)
            e += weight * load(volume, at + 4 * width, like)
            f += weight * load(volume, at + 5 * width, like)
            g += weight * load(volume, at + 6 * width, like)
            h += weight * load(volume, at + 7 * width, like)
        for i, sums in enumerate((a, b, c, d, e, f, g, h)):
            store(line, MARGIN + start + i * width, sums)
        start += 8 * width
    while start + 2 * width < stop:
        a = b = c = zero
        for tap in range(count):
            at, weight = element(offsets, tap) + start, filled(like, element(weights, tap))
            a += weight * load(volume, at, like)
            b += weight * load(volume, at + width, like)
            c += weight * load(volume, at + 2 * width, like)
        for i, sums in enumerate((a, b, c)):
            store(line, MARGIN + start + i * width, sums)
        start += 3 * width
    while start < stop:
        a = zero
        for tap in range(count):
            a += element(weights, tap) * load(volume, element(offsets, tap) + start, like)
        store(line, MARGIN + start, a)
        start += width


@inlined
def _add(target: np.ndarray, at: int, value: Vec) -> None:
    store(target, at, load(target, at, value) + value)


@inlined
def _scatter(
    volume: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    count: int,
    start: int,
    stop: int,
    like: Vec,
    width: int,
    line: np.ndarray,
) -> None:
    """The transpose of `_blend`."""
    while start + 7 * width < stop:
        at = MARGIN + start
        a, b = load(line, at, like), load(line, at + width, like)
        c, d = load(line, at + 2 * width, like), load(line, at + 3 * width, like)
        e, f = load(line, at + 4 * width, like), load(line, at + 5 * width, like)
        g, h = load(line, at + 6 * width, like), load(line, at + 7 * width, like)
        for tap in range(count):
            at, weight = element(offsets, tap) + start, filled(like, element(weights, tap))
            _add(volume, at, weight * a)
            _add(volume, at + width, weight * b)
            _add(volume, at + 2 * width, weight * c)
            _add(volume, at + 3 * width, weight * d)
            _add(volume, at + 4 * width, weight * e)
            _add(volume, at + 5 * width, weight * f)
            _add(volume, at + 6 * width, weight * g)
            _add(volume, at + 7 * width, weight * h)
        start += 8 * width
    while start + 2 * width < stop:
        at = MARGIN + start
        a, b, c = load(line, at, like), load(line, at + width, like), load(line, at + 2 * width, like)
        for tap in range(count):
            at, weight = element(offsets, tap) + start, filled(like, element(weights, tap))
            _add(volume, at, weight * a)
            _add(volume, at + width, weight * b)
            _add(volume, at + 2 * width, weight * c)
        start += 3 * width
    while start < stop:
        a = load(line, MARGIN + start, like)
        for tap in range(count):
            _add(volume, element(offsets, tap) + start, element(weights, tap) * a)
        start += width


@inlined
def _resample(
    source: np.ndarray,
    at: int,
    cells: int,
    edge: float,
    span: float,
    target: np.ndarray,
    to: int,
    start: int,
    stop: int,
    adding: bool,
    lanes: Lanes,
) -> None:
    """Output i, from `start` to `stop`, is the integral of the source's cells from `edge + i × span` over `span`."""
    width, like, real = len(lanes), vector(lanes), source.dtype.type
    left, stride, spans = int((edge + start * span) * _ONE), int(width * span * _ONE), filled(like, span)
    at += MARGIN
    if span <= 1.0:
        steps, unit = like * span, filled(like, _UNIT)
        for i in range(start, stop, width):
            window, places = at + (left >> _BITS), steps + unit * real(left & (_ONE - 1))
            index = truncate(minimum(places, width - 0.5))
            near = minimum(convert(index, lanes) - places + 1.0, spans)
            sums = load(target, to + i, like) if adding else filled(like, 0.0)
            sums += near * pick_near(source, window, index)
            store(target, to + i, sums + (spans - near) * pick_near(source, window + 1, index))
            left += stride
    elif (span - 1.0) * width <= 1.0:  # then each output is within three cells of its own lane
        firsts, unit = 1.0 - like * (span - 1.0), filled(like, _UNIT)
        for i in range(start, stop, width):
            window, first = at + (left >> _BITS), firsts - unit * real(left & (_ONE - 1))
            near, both = maximum(first, 0.0), minimum(first + 1.0, spans)
            sums = load(target, to + i, like) if adding else filled(like, 0.0)
            sums += near * load(source, window, like)
            sums += (both - near) * load(source, window + 1, like)
            store(target, to + i, sums + (spans - both) * load(source, window + 2, like))
            left += stride
    elif span <= _WIDEST:
        steps, unit = like * span, filled(like, _UNIT)
        for i in range(start, stop, width):
            window, places = at + (left >> _BITS), steps + unit * real(left & (_ONE - 1))
            index = truncate(places)
            near = convert(index, lanes) - places + 1.0
            both = minimum(near + 1.0, spans)
            sums = load(target, to + i, like) if adding else filled(like, 0.0)
            sums += near * pick(source, window, index)
            sums += (both - near) * pick(source, window + 1, index)
            store(target, to + i, sums + (spans - both) * pick(source, window + 2, index))
            left += stride
    else:
        for i in range(start, start + -(-(stop - start) // width) * width):
            low, high, total = max(edge + i * span, 0.0), min(edge + (i + 1) * span, float(cells)), 0.0
            while low < high:
                cell = int(low)
                total += (min(cell + 1.0, high) - low) * element(source, at + cell)
                low = cell + 1.0
            target[to + i] = total + target[to + i] if adding else total


@inlined
def _crossed_planes(layout: Layout, frame: np.ndarray, slopes: tuple[float, float], ahead: bool) -> tuple[int, int]:
    """Bounds on the planes in front of the source in which a sheet is inside the volume."""
    sign, near, far = 1.0 if ahead else -1.0, 1.0, 1e9
    # The sheet's upper edge must be past the first cell, and its lower edge before the last.
    for gap, rate in ((frame[1], sign * slopes[1]), (layout.cells - frame[1], -sign * slopes[0])):
        if rate > 0:
            near = max(near, min(-gap / rate, 1e9))
        elif rate < 0:
            far = min(far, max(-gap / rate, -1.0))
        elif gap <= 0:
            far = -1.0
    low, high = (frame[0] + near, frame[0] + far) if ahead else (frame[0] - far, frame[0] - near)
    return max(math.ceil(low - 0.5), 0), min(math.floor(high + 0.5), layout.planes)


@inlined
def _sweep(
    volume: np.ndarray,
    layout: Layout,
    detector: np.ndarray,
    band: tuple[int, int, int],
    sheets: Sheets,
    first_plane: int,
    end_plane: int,
    lanes: Lanes,
    offsets: np.ndarray,
    weights: np.ndarray,
    line: np.ndarray,
    forward: bool,
) -> None:
    width, like, run, (rows, columns, stride) = len(lanes), vector(lanes), layout.run, band
    real = volume.dtype.type
    for bundle in range(0, columns, _BUNDLE):
        for stretch in range(len(sheets.frames)):
            frame, (line_zero, first_column, end_column) = sheets.frames[stretch], sheets.columns[stretch]
            nearness = sheets.nearness[stretch]
            for column in range(max(bundle, first_column), min(bundle + _BUNDLE, end_column)):
                across, along = frame[3] + column * frame[6], frame[4] + column * frame[7]
                one, other = along / across, (along + frame[7]) / (across + frame[6])
                ahead = across > 0
                slopes = (min(one, other), max(one, other)) if ahead else (max(one, other), min(one, other))
                first, end = _crossed_planes(layout, frame, slopes, ahead)
                first, end = max(first, first_plane), min(end, end_plane)
                if first >= end:
                    continue
                per_plane, drop = 1.0 / (across + 0.5 * frame[6]), frame[5] + (column + 0.5) * frame[8]
                at, way = (line_zero + column) * stride, first + 0.5 - frame[0]
                lower, upper = int((frame[1] + slopes[0] * way) * _ONE), int((frame[1] + slopes[1] * way) * _ONE)
                lower_step, upper_step = int(slopes[0] * _ONE), int(slopes[1] * _ONE)
                per_width = _UNIT / (slopes[1] - slopes[0])
                for head in range(first // run * run, end, run):
                    tail = min(head + run, layout.planes)
                    share = (0.5 * (head + tail) - frame[0]) * per_plane  # of the way to the detector
                    top, span = frame[2] + share * drop, share * frame[9]  # of the detector's first row, in layers
                    start, stop = int(min(max(top, 0.0), 1e9)), min(math.ceil(top + rows * span), layout.layers)
                    if span <= 0 or start >= stop:
                        continue
                    start, inverse = start // width * width, 1.0 / span
                    gain, passed = real(per_width * inverse if forward else per_width), max(head - first, 0)
                    edges = lower + passed * lower_step, upper + passed * upper_step, lower_step, upper_step
                    count = _taps(layout, edges, nearness, first + passed, min(tail, end), gain, offsets, weights)
                    if forward:
                        _blend(volume, offsets, weights, count, start, stop, like, width, line)
                        first_row = int(max(-top * inverse, 0.0)) // width * width
                        end_row = min(math.ceil((layout.layers - top) * inverse), rows)
                        _resample(
                            line, 0, layout.layers, top, span, detector, at + MARGIN, first_row, end_row, True, lanes
                        )
                    else:
                        _resample(detector, at, rows, -top * inverse, inverse, line, MARGIN, start, stop, False, lanes)
                        _scatter(volume, offsets, weights, count, start, stop, like, width, line)


@kernel
def project(
    volume: np.ndarray,
    layout: Layout,
    detector: np.ndarray,
    band: tuple[int, int, int],
    sheets: Sheets,
    planes: tuple[int, int, int],
    lanes: Lanes,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to the detector's lines what their sheets meet in some planes. The rays' lengths are left to the caller."""
    for first in range(*planes):
        _sweep(volume, layout, detector, band, sheets, first, first + planes[2], lanes, *scratch, True)


@kernel
def back_project(
    volume: np.ndarray,
    layout: Layout,
    detector: np.ndarray,
    band: tuple[int, int, int],
    sheets: Sheets,
    planes: tuple[int, int, int],
    lanes: Lanes,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """The transpose of `project`. It writes only to the given planes, and may write to the padding below them."""
    for first in range(*planes):
        _sweep(volume, layout, detector, band, sheets, first, first + planes[2], lanes, *scratch, False)
