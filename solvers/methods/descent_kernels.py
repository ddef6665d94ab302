"""The fused passes of `cir-fgks`. A bound or a diagonal of one value stands for all pixels."""

import numpy as np

from ..algebra.kernels import CHUNK, add_rows, dot
from ..native.jit import kernel

_HOLD = 2.0  # how much stiffer than its own curvature the spring is that holds a pixel at its bound


@kernel
def aim(
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    data_diagonal: np.ndarray,
    descent: np.ndarray,
    diagonal: np.ndarray,
    direction: np.ndarray,
    inverse: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """Set z = P⁻¹ descent, with P = data_diagonal + diagonal. Counts z's nonzeros, and the free pixels.

    This is a primal-dual active set. A pixel that its own step would take well past a bound is sent to the bound
    instead, and there a spring's force replaces `descent`. `diagonal` becomes the root of the springs' stiffness.
    Unless it is empty, `inverse` becomes that of the diagonal with the springs.
    """
    real, moving, free = x.dtype.type, 0, 0
    lows, highs, curvatures = np.full(CHUNK, lower[0]), np.full(CHUNK, upper[0]), np.full(CHUNK, data_diagonal[0])
    unused = np.empty(CHUNK, x.dtype)
    for at in range(start, stop, CHUNK):
        end = min(at + CHUNK, stop)
        low, high = lower[at:] if len(lower) > 1 else lows, upper[at:] if len(upper) > 1 else highs
        base, here = data_diagonal[at:] if len(data_diagonal) > 1 else curvatures, x[at:end]
        force, springs, target = descent[at:end], diagonal[at:end], direction[at:end]
        inverses = inverse[at:end] if len(inverse) else unused
        for i in range(end - at):
            stiffness = real(_HOLD) * (base[i] + springs[i])
            short_step = force[i] / stiffness
            trial = here[i] + short_step
            inside = min(max(trial, low[i]), high[i])
            held = (inside != trial) | (low[i] == high[i])
            step = inside - here[i] if held else real(_HOLD) * short_step
            force[i] = stiffness * step if held else force[i]
            inverses[i] = (real(_HOLD / (1 + _HOLD)) if held else real(_HOLD)) / stiffness
            springs[i] = np.sqrt(stiffness) if held else real(0)
            target[i] = step
            moving += step != 0
            free += not held
    return np.array([float(moving), float(free)])


@kernel
def take_step(rows: np.ndarray, factors: np.ndarray, values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The step is `factors` times the rows and then `values`. It replaces the last row, and is added to `values`.

    Returns the squared norms of the step and of the result.
    """
    sums, scratch, own = np.zeros(2), np.empty(CHUNK, values.dtype), factors[len(rows)]
    for at in range(start, stop, CHUNK):
        end = min(at + CHUNK, stop)
        part, step, last = values[at:end], scratch[: end - at], rows[len(rows) - 1, at:end]
        for i in range(len(part)):
            step[i] = own * part[i]
        add_rows(rows, factors, at, step)
        for i in range(len(part)):
            part[i] += step[i]
            last[i] = step[i]
        sums[0] += dot(step, step)
        sums[1] += dot(part, part)
    return sums
