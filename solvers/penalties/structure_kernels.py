"""The kernels of the penalty `structure`. They see every image as (layer, line, pixel), mirrored at its edges.

A field of symmetric tensors is (entry, layer, line, pixel). With z, y and x for the three axes, the entries are zz,
xx, zx, and where there is more than one line also yy, zy and yx.
"""

from typing import Any

import numpy as np

from ..native.jit import inlined, kernel

ZZ, XX, ZX, YY, ZY, YX = range(6)
_TINY = np.float32(1e-12)
_CHUNK = 256  # tensors that are taken apart at a time


@inlined
def _beside(at: int, length: int) -> tuple[int, int]:
    return max(at - 1, 0), min(at + 1, length - 1)


@inlined
def _pad(line: np.ndarray, padded: np.ndarray, sign: Any) -> None:
    inner = padded[1:]
    for i in range(len(line)):
        inner[i] = line[i]
    padded[0], padded[len(line) + 1] = sign * line[0], sign * line[len(line) - 1]


@inlined
def _slopes(before: np.ndarray, here: np.ndarray, after: np.ndarray, squares: np.ndarray, slopes: np.ndarray) -> None:
    """The means of the two one-sided differences, and of their squares."""
    half = here.dtype.type(0.5)
    for i in range(len(here)):
        a, b = here[i] - before[i], after[i] - here[i]
        squares[i], slopes[i] = half * (a * a + b * b), half * (a + b)


@inlined
def _multiply(a: np.ndarray, b: np.ndarray, product: np.ndarray) -> None:
    for i in range(len(product)):
        product[i] = a[i] * b[i]


@kernel
def outer_products(x: np.ndarray, tensors: np.ndarray, start: int, stop: int) -> None:
    """∇x∇xᵀ on some lines, as the mean over all choices of one-sided differences."""
    layers, lines, pixels = x.shape
    slopes, padded = np.empty((3, pixels), x.dtype), np.empty(pixels + 2, x.dtype)
    for number in range(start, stop):
        layer, line = divmod(number, lines)
        here, (near, far), (up, down) = x[layer, line], _beside(layer, layers), _beside(line, lines)
        _pad(here, padded, x.dtype.type(1))
        _slopes(x[near, line], here, x[far, line], tensors[ZZ, layer, line], slopes[0])
        _slopes(padded, here, padded[2:], tensors[XX, layer, line], slopes[2])
        _multiply(slopes[0], slopes[2], tensors[ZX, layer, line])
        if lines > 1:
            _slopes(x[layer, up], here, x[layer, down], tensors[YY, layer, line], slopes[1])
            _multiply(slopes[0], slopes[1], tensors[ZY, layer, line])
            _multiply(slopes[1], slopes[2], tensors[YX, layer, line])


@inlined
def _mix(before: np.ndarray, here: np.ndarray, after: np.ndarray, side: Any, mixed: np.ndarray) -> None:
    for i in range(len(mixed)):
        mixed[i] = here[i] + side * (before[i] + after[i] - here[i] - here[i])


@kernel
def average(fields: np.ndarray, share: float, along_layers: bool, start: int, stop: int) -> None:
    """Give each pixel a `share` of each neighbour, in place: from layer to layer, or else within the layers.

    The items are the sheets in which that happens: (entry, line) for the one, and (entry, layer) for the other.
    """
    real, (_, layers, lines, pixels) = fields.dtype.type, fields.shape
    kept, mixed, padded = np.empty((2, pixels + 2), real), np.empty(pixels, real), np.empty(pixels + 2, real)
    length = layers if along_layers else lines
    for number in range(start, stop):
        entry, sheet = divmod(number, lines if along_layers else layers)
        for at in range(length):
            after = min(at + 1, length - 1)
            here = fields[entry, at, sheet] if along_layers else fields[entry, sheet, at]
            ahead = fields[entry, after, sheet] if along_layers else fields[entry, sheet, after]
            _pad(here, kept[at % 2], real(1))
            own, behind = kept[at % 2, 1:], kept[max(at - 1, 0) % 2, 1:]
            if along_layers:
                _mix(behind, own, own if after == at else ahead, real(share), here)
            else:
                _mix(behind, own, ahead, real(share), mixed)
                _pad(mixed, padded, real(1))
                _mix(padded, mixed, padded[2:], real(share), here)


@inlined
def _turn(pp: Any, qq: Any, pq: Any, one: Any) -> tuple[Any, Any, Any, Any]:
    """Jacobi's rotation that clears the entry pq: the new pp and qq, its cosine and its sine."""
    gap, twice = qq - pp, pq + pq
    root = np.sqrt(gap * gap + twice * twice) + one * _TINY
    tangent = twice / (gap + root if gap >= 0 else gap - root)
    cos = one / np.sqrt(one + tangent * tangent)
    return pp - tangent * pq, qq + tangent * pq, cos, tangent * cos


@inlined
def _rotate(work: np.ndarray, count: int) -> None:
    """One rotation of the first two axes, after which the three move up one place.

    `work` has rows of _CHUNK: the entries aa, bb, cc, ab, bc and ca, and then the three vectors.
    """
    one, n = work.dtype.type(1), _CHUNK
    for i in range(count):
        aa, bb, cos, sin = _turn(work[i], work[n + i], work[3 * n + i], one)
        cc, bc, ca = work[2 * n + i], work[4 * n + i], work[5 * n + i]
        work[i], work[n + i], work[2 * n + i] = bb, cc, aa
        work[3 * n + i], work[4 * n + i], work[5 * n + i] = sin * ca + cos * bc, cos * ca - sin * bc, one - one
        work[15 * n + i], work[16 * n + i] = cos, sin
    for axis in range(3):
        vectors, turns = work[(6 + axis) * n :], work[15 * n :]
        for i in range(count):
            a, b, c, cos, sin = vectors[i], vectors[3 * n + i], vectors[6 * n + i], turns[i], turns[n + i]
            vectors[i], vectors[3 * n + i], vectors[6 * n + i] = sin * a + cos * b, c, cos * a - sin * b


@inlined
def _to_weights(values: np.ndarray, scales: np.ndarray, floor: Any, p: float) -> Any:
    """Replace each eigenvalue μ, given beside its scale, by (μ + τ²)^((p − 2)/2). Returns Σ (μ + τ²)^(p/2)."""
    real = values.dtype.type
    total, exponent = real(0), real((p - 2) / 2)
    if p in (0.5, 1.0):
        for i in range(len(values)):
            square = max(values[i], real(0)) * scales[i] + floor
            power = np.sqrt(square) if p == 1 else np.sqrt(np.sqrt(square))
            values[i] = power / square
            total += power
    else:
        for i in range(len(values)):
            square = max(values[i], real(0)) * scales[i] + floor
            values[i] = square**exponent
            total += values[i] * square
    return total


@kernel
def raise_tensors(tensors: np.ndarray, tau: float, p: float, start: int, stop: int) -> float:
    """Replace each S by (S + τ²)^((p − 2)/2), and return the sum of the traces of (S + τ²)^(p/2).

    Here `tensors` is (entry, pixel).
    """
    real, n, is_flat = tensors.dtype.type, _CHUNK, len(tensors) == 3
    work, scales, floor, total = np.empty(17 * n, real), np.empty(n, real), real(tau * tau), 0.0
    entries = (ZZ, 0, 0), (XX, 1, 1), (ZX, 0, 1), (YY, 2, 2), (YX, 1, 2), (ZY, 2, 0)
    for at in range(start, stop, n):
        count = min(n, stop - at)
        scales[:] = floor
        for entry, a, b in entries:
            values = tensors[min(entry, len(tensors) - 1), at:]
            for i in range(count if a == b and entry < len(tensors) else 0):
                scales[i] += values[i]
        work[:] = 0
        work[6 * n : 7 * n] = work[10 * n : 11 * n] = work[14 * n : 15 * n] = 1
        for entry, a, b in entries:
            values, target = tensors[min(entry, len(tensors) - 1), at:], work[(a if a == b else 3 + a) * n :]
            for i in range(count if entry < len(tensors) else 0):
                target[i] = values[i] / scales[i]
        for _ in range(1 if is_flat else 9):
            _rotate(work, count)
        for entry in range(len(tensors)):
            tensors[entry, at : at + count] = 0
        for which in range(3):
            if is_flat and which == 1:  # where the missing axis has come to lie
                continue
            weights = work[which * n : which * n + count]
            total += _to_weights(weights, scales, floor, p)
            for entry, a, b in entries:
                left, right = work[(6 + 3 * which + a) * n :], work[(6 + 3 * which + b) * n :]
                target = tensors[min(entry, len(tensors) - 1), at:]
                for i in range(count if entry < len(tensors) else 0):
                    target[i] += weights[i] * left[i] * right[i]
    return total


@inlined
def _pull(
    here: np.ndarray, own: np.ndarray, other: np.ndarray, theirs: np.ndarray, factor: Any, total: np.ndarray
) -> None:
    for i in range(len(here)):
        total[i] += factor * (own[i] + theirs[i]) * (here[i] - other[i])


@inlined
def _add_flux(weights: np.ndarray, before: np.ndarray, after: np.ndarray, factor: Any, total: np.ndarray) -> None:
    for i in range(len(weights)):
        total[i] += factor * weights[i] * (after[i] - before[i])


@inlined
def _add_flux_along(weights: np.ndarray, line: np.ndarray, factor: Any, total: np.ndarray) -> None:
    last = len(line) - 1
    if last:
        _add_flux(weights[1:last], line, line[2:], factor, total[1:])
        total[0] += factor * weights[0] * (line[1] - line[0])
        total[last] += factor * weights[last] * (line[last] - line[last - 1])


@kernel
def add_curvature(
    z: np.ndarray, tensors: np.ndarray, lam: float, first: int, product: np.ndarray, start: int, stop: int
) -> None:
    """product += λ∇ᵀD∇z on some lines. `z` and `tensors` have `first` more layers before those of `product`."""
    real, (layers, lines, pixels) = z.dtype.type, z.shape
    half, quarter, one = real(lam / 2), real(lam / 4), real(1)
    flux, padded = np.empty(pixels, z.dtype), np.empty(pixels + 2, z.dtype)
    for number in range(start, stop):
        layer, line = first + number // lines, number % lines
        here, total = z[layer, line], product[layer - first, line]
        (near, far), (up, down) = _beside(layer, layers), _beside(line, lines)
        # The mixed entries turn a slope along one axis into a flux along another, which changes sign in the mirror.
        for other, factor in (
            (near, quarter if near < layer else -quarter),
            (far, -quarter if far > layer else quarter),
        ):
            _pull(here, tensors[ZZ, layer, line], z[other, line], tensors[ZZ, other, line], half, total)
            _add_flux_along(tensors[ZX, other, line], z[other, line], factor, total)
            if lines > 1:
                _add_flux(tensors[ZY, other, line], z[other, up], z[other, down], factor, total)
        flux[:] = 0
        _add_flux(tensors[ZX, layer, line], z[near, line], z[far, line], one, flux)
        if lines > 1:
            _add_flux(tensors[YX, layer, line], z[layer, up], z[layer, down], one, flux)
            for other, factor in (
                (up, quarter if up < line else -quarter),
                (down, -quarter if down > line else quarter),
            ):
                _pull(here, tensors[YY, layer, line], z[layer, other], tensors[YY, layer, other], half, total)
                _add_flux_along(tensors[YX, layer, other], z[layer, other], factor, total)
                _add_flux(tensors[ZY, layer, other], z[near, other], z[far, other], factor, total)
        _pad(flux, padded, -one)
        ahead, own = padded[2:], tensors[XX, layer, line]
        for i in range(pixels):
            total[i] += quarter * (padded[i] - ahead[i])
        _pull(here[1:], own[1:], here, own, half, total[1:])
        _pull(here[:-1], own, here[1:], own[1:], half, total)


@kernel
def set_diagonal(tensors: np.ndarray, lam: float, first: int, diagonal: np.ndarray, start: int, stop: int) -> None:
    """Of λ∇ᵀD∇, away from the edges."""
    (_, layers, lines, pixels), half = tensors.shape, tensors.dtype.type(lam / 2)
    padded = np.empty(pixels + 2, tensors.dtype)
    for number in range(start, stop):
        layer, line = first + number // lines, number % lines
        (near, far), (up, down), total = _beside(layer, layers), _beside(line, lines), diagonal[layer - first, line]
        _pad(tensors[XX, layer, line], padded, tensors.dtype.type(1))
        total[:] = 0
        for axis in range(3 if lines > 1 else 2):
            if axis == 0:
                before, own, after = tensors[ZZ, near, line], tensors[ZZ, layer, line], tensors[ZZ, far, line]
            elif axis == 1:
                before, own, after = padded, padded[1:], padded[2:]
            else:
                before, own, after = tensors[YY, layer, up], tensors[YY, layer, line], tensors[YY, layer, down]
            for i in range(pixels):
                total[i] += half * (before[i] + own[i] + own[i] + after[i])
