"""Complex transforms of pairs of real slices."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from .threads import spread, thread_count, use_threads

_THREAD_WORK = 1 << 17  # values in a transform below which more threads do not pay


def fft_threads(values: int) -> int:
    return thread_count() if values > _THREAD_WORK else 1


def in_place(values: np.ndarray, axis: int, *, inverse: bool = False) -> np.ndarray:
    """Neither direction is scaled, so each is the other's adjoint."""
    if values.size:
        transform, norm = (scipy.fft.ifft, "forward") if inverse else (scipy.fft.fft, "backward")
        threads = fft_threads(values.size)
        result = np.asarray(transform(values, axis=axis, norm=norm, overwrite_x=True, workers=threads))
        if not np.may_share_memory(result, values):
            values[...] = result
    return values


def over_pairs(work: Callable[[list[slice]], None], rows: int) -> None:
    """Share out the rows two by two. Where the pairs are fewer than the threads, each share keeps several."""
    pairs = [slice(first, min(first + 2, rows)) for first in range(0, rows, 2)]
    each = max(1, thread_count() // len(pairs))

    def share(start: int, stop: int) -> None:
        with use_threads(each):
            work(pairs[start:stop])

    spread(share, len(pairs))


def blank_slices(slices: np.ndarray) -> list[int]:
    """Those that are all zero. They must give zeros, and not their partner's rounding errors."""
    return [number for number, own in enumerate(slices) if not (own[len(own) // 2].any() or own.any())]
