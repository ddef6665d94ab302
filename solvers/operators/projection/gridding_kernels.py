"""Between a square grid of complex values and the lines through its middle, one for each view.

Complex arrays are passed as pairs of reals. A place on the grid is a whole number of 1/STEPS of a cell, plus a half,
counted from the middle. So the place opposite q is exactly ~q, and a real image gives real projections.
"""

import numpy as np

from ...native.jit import inlined, kernel
from ...native.simd import Lanes, Vec, alternating, element, filled, load, pair_totals, prefetch, store, vector

TAPS = 6  # along each axis
_AHEAD = 4  # views
_BITS = 11
STEPS = 1 << _BITS


@inlined
def _corner(x: int, y: int, middle: int, stride: int) -> tuple[int, int, int]:
    """The offset of a place's first tap in the grid, and those of its weights along x and y in their table."""
    first = middle - (TAPS // 2 - 1)
    at = (first + (y >> _BITS)) * stride + 2 * (first + (x >> _BITS))
    return at, 2 * TAPS * (x & (STEPS - 1)), 2 * TAPS * (y & (STEPS - 1))


@inlined
def _read(grid: np.ndarray, weights: np.ndarray, x: int, y: int, lanes: Lanes) -> tuple[float, float]:
    stride = grid.shape[1]
    at, across, down = _corner(x, y, len(grid) // 2, stride)
    sums = filled(vector(lanes), 0.0)
    for row in range(TAPS):
        sums += load(grid, at + row * stride, lanes) * element(weights, down + 2 * row)
    return pair_totals(sums * load(weights, across, lanes))


@inlined
def _add(grid: np.ndarray, weights: np.ndarray, x: int, y: int, value: Vec, lanes: Lanes) -> None:
    stride = grid.shape[1]
    at, across, down = _corner(x, y, len(grid) // 2, stride)
    value = value * load(weights, across, lanes)
    for row in range(TAPS):
        place = at + row * stride
        store(grid, place, load(grid, place, lanes) + value * element(weights, down + 2 * row))


@inlined
def _look_ahead(
    grid: np.ndarray, strides: np.ndarray, factors: np.ndarray, spectra: np.ndarray, view: int, start: int, stop: int
) -> None:
    """Ask for the memory of a later view, whose pattern the CPU cannot foresee."""
    stride, middle, width = grid.shape[1], len(grid) // 2, spectra.shape[1]
    for at in range(2 * start, 2 * stop + 16, 16):
        prefetch(factors, view * factors.shape[1] + at)
        prefetch(spectra, view * width + at)
        prefetch(spectra, (view + 1) * width - at)
    across, down = int(strides[view, 0]), int(strides[view, 1])
    for m in range(start, stop):
        offset = ((m * down >> _BITS) + m % 3) * stride + 2 * (m * across >> _BITS)
        prefetch(grid, middle * (stride + 2) + offset)
        prefetch(grid, middle * (stride + 2) - offset)


@kernel
def sample(
    grid: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    strides: np.ndarray,
    factors: np.ndarray,
    lanes: Lanes,
    start: int,
    stop: int,
    spectra: np.ndarray,
) -> None:
    """Add the frequencies ±`start` to ±`stop` of every view to `spectra`. `strides` lead from one to the next."""
    length = spectra.shape[1] // 2
    for number, view in enumerate(order):
        _look_ahead(grid, strides, factors, spectra, order[min(number + _AHEAD, len(order) - 1)], start, stop)
        line, factor = spectra[view], factors[view]
        for m in range(start, stop):
            x, y = int(np.floor(m * strides[view, 0])), int(np.floor(m * strides[view, 1]))
            ahead = 2 * m
            behind = 2 * length - ahead if m else 0
            c, s = element(factor, ahead), element(factor, ahead + 1)
            real, imaginary = _read(grid, weights, x, y, lanes)
            line[ahead] += c * real - s * imaginary
            line[ahead + 1] += c * imaginary + s * real
            real, imaginary = _read(grid, weights, ~x, ~y, lanes)
            line[behind] += c * real + s * imaginary
            line[behind + 1] += c * imaginary - s * real


@kernel
def scatter(
    grid: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    strides: np.ndarray,
    factors: np.ndarray,
    lanes: Lanes,
    start: int,
    stop: int,
    spectra: np.ndarray,
) -> None:
    """The adjoint of `sample`."""
    length, like = spectra.shape[1] // 2, vector(lanes)
    for number, view in enumerate(order):
        _look_ahead(grid, strides, factors, spectra, order[min(number + _AHEAD, len(order) - 1)], start, stop)
        line, factor = spectra[view], factors[view]
        for m in range(start, stop):
            x, y = int(np.floor(m * strides[view, 0])), int(np.floor(m * strides[view, 1]))
            ahead = 2 * m
            behind = 2 * length - ahead if m else 0
            c, s = element(factor, ahead), element(factor, ahead + 1)
            real, imaginary = element(line, ahead), element(line, ahead + 1)
            _add(grid, weights, x, y, alternating(like, c * real + s * imaginary, c * imaginary - s * real), lanes)
            real, imaginary = element(line, behind), element(line, behind + 1)
            _add(grid, weights, ~x, ~y, alternating(like, c * real - s * imaginary, c * imaginary + s * real), lanes)


@inlined
def _interleave(
    first: np.ndarray, second: np.ndarray, scales: np.ndarray, own: float, other: float, target: np.ndarray
) -> None:
    for i in range(len(scales)):
        target[2 * i], target[2 * i + 1] = first[i] * scales[i] * own, second[i] * scales[i] * other


@inlined
def _separate(source: np.ndarray, scales: np.ndarray, scale: float, first: np.ndarray, second: np.ndarray) -> None:
    for i in range(len(scales)):
        first[i], second[i] = source[2 * i] * scales[i] * scale, source[2 * i + 1] * scales[i] * scale


@kernel
def embed(slices: np.ndarray, scales: np.ndarray, grid: np.ndarray) -> None:
    """One or two slices, times `scales` along both axes, as the real and imaginary parts of a grid of zeros.

    Their middle pixel goes to the grid's first cell, and what lies before it wraps round.
    """
    size, cells = len(scales), len(grid)
    half = size // 2
    grid[size - half : cells - half] = 0
    for row in range(size):
        first, second, target = slices[0, row], slices[len(slices) - 1, row], grid[(row - half) % cells]
        own, other = scales[row], scales[row] * scales.dtype.type(len(slices) - 1)
        _interleave(first[half:], second[half:], scales[half:], own, other, target)
        target[2 * (size - half) : 2 * (cells - half)] = 0
        _interleave(first, second, scales[:half], own, other, target[2 * (cells - half) :])


@kernel
def extract(grid: np.ndarray, scales: np.ndarray, slices: np.ndarray) -> None:
    """The adjoint of `embed`."""
    size, cells = len(scales), len(grid)
    half = size // 2
    unused = np.empty(size, scales.dtype)
    for row in range(size):
        source, first, second = (
            grid[(row - half) % cells],
            slices[0, row],
            slices[1, row] if len(slices) > 1 else unused,
        )
        _separate(source, scales[half:], scales[row], first[half:], second[half:])
        _separate(source[2 * (cells - half) :], scales[:half], scales[row], first, second)
