"""Values between their samples."""

import numpy as np

from ..native.jit import kernel

_LOBES, _STEPS = 3, 256  # of the Lanczos window, and the places within a sample at which it is tabulated
_GAUSSIAN_REACH = 4.0  # deviations, beyond which its weight is under 1e-4


def _window() -> np.ndarray:
    distances = np.arange(1 - _LOBES, _LOBES + 1) - np.arange(_STEPS + 1)[:, None] / _STEPS
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    return weights / weights.sum(axis=1, keepdims=True)


@kernel
def _resample(lines: np.ndarray, places: np.ndarray, window: np.ndarray, result: np.ndarray) -> None:
    last = lines.shape[1] - 1
    for number in range(len(lines)):
        line = lines[number]
        for i in range(result.shape[1]):
            place = min(max(places[number, i], 0), last)
            cell = int(place)
            weights, nearest, total = window[int((place - cell) * _STEPS + 0.5)], line[int(place + 0.5)], 0.0
            for tap in range(2 * _LOBES):
                value = line[min(max(cell + 1 - _LOBES + tap, 0), last)]
                total += weights[tap] * (nearest if np.isnan(value) else value)
            result[number, i] = total


def resample(values: np.ndarray, places: np.ndarray, axis: int = -1, *, nearest: bool = False) -> np.ndarray:
    """The values at `places` along an axis, which are broadcast to their shape.

    The ends are continued as constants. A result is NaN where its nearest sample is.
    """
    places = np.broadcast_to(places, values.shape)
    if nearest:
        return np.take_along_axis(values, np.clip(np.rint(places), 0, values.shape[axis] - 1).astype(np.intp), axis)
    lines = np.ascontiguousarray(np.moveaxis(values, axis, -1))
    result, flat = np.empty_like(lines), (-1, lines.shape[-1])
    places = np.ascontiguousarray(np.moveaxis(places, axis, -1), np.float32)
    _resample(lines.reshape(flat), places.reshape(flat), _window(), result.reshape(flat))
    return np.moveaxis(result, -1, axis)


def enlarged(values: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each value over its block of an array of this shape."""
    for axis, length in enumerate(shape if factor > 1 else ()):
        values = values.take(np.arange(length) // factor, axis)
    return values


def shrunk(values: np.ndarray, factor: int) -> np.ndarray:
    """The means of blocks of `factor` along each axis, in float32. Those at the far edges may be smaller."""
    values = np.asarray(values, np.float32)
    for axis, length in enumerate(values.shape if factor > 1 else ()):
        lines = np.moveaxis(values, axis, 0)
        sums = lines[::factor].copy(order="K")
        for start in range(1, min(factor, length)):
            part = lines[start::factor]
            sums[: len(part)] += part
        sums[:-1] /= factor
        sums[-1] /= length - factor * (len(sums) - 1)
        values = np.moveaxis(sums, 0, axis)
    return values


def shrunk_to(image: np.ndarray, longest: int) -> np.ndarray:
    """With at most `longest` pixels along a side. A vector keeps its length."""
    return shrunk(image, -(-max(image.shape) // longest) if image.ndim > 1 else 1)


@kernel
def _convolve(padded: np.ndarray, taps: np.ndarray, lines: np.ndarray) -> None:
    for number in range(len(lines)):
        line = lines[number]
        for shift in range(len(taps)):
            source, tap = padded[number, shift:], taps[shift]
            for i in range(len(line)):
                line[i] += tap * source[i]


def blurred_lines(lines: np.ndarray, deviation: float) -> np.ndarray:
    """Each line under a Gaussian, with its ends continued. SciPy's filter takes several times as long."""
    reach = int(_GAUSSIAN_REACH * deviation + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    padded, blurred = np.pad(lines, ((0, 0), (reach, reach)), "edge"), np.zeros(lines.shape, lines.dtype)
    _convolve(np.ascontiguousarray(padded), (taps / taps.sum()).astype(lines.dtype), blurred)
    return blurred
