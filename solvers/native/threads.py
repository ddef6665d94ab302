"""Threads for kernels that release the GIL.

Numba's own thread pools abort when two Dask tasks call them at once, so kernels are serial and are spread here.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import TypeVar

from .quota import quota_cores

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, quota_cores() or allowed)


def thread_count() -> int:
    """The innermost `use_threads`, else `NUMBA_NUM_THREADS`, else every core that this process may use."""
    return _limit.get() or int(os.environ.get("NUMBA_NUM_THREADS") or available_cores())


@contextmanager
def use_threads(threads: int | None) -> Iterator[None]:
    """Run the calling thread's kernels on `threads` threads. None keeps the present number."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def set_threads(threads: int) -> None:
    """Change the number inside a `use_threads`, until that ends."""
    _limit.set(threads)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix=f"flexrecon-{process}")


def spread(work: Callable[[int, int], T], items: int, grain: int = 1) -> list[T]:
    """Call `work(start, stop)` on one share of `range(items)` per thread, each of at least `grain` items."""
    shares = max(1, min(thread_count(), items // max(grain, 1)))
    if shares == 1:
        return [work(0, items)]
    edges = [items * share // shares for share in range(shares + 1)]
    others = [_pool(os.getpid()).submit(work, edges[i], edges[i + 1]) for i in range(1, shares)]
    try:
        with use_threads(1):
            first = work(edges[0], edges[1])
    finally:
        wait(others)
    return [first, *(future.result() for future in others)]


def deal(work: Callable[[int, int], None], items: int, grain: int = 1) -> None:
    """`spread` in ever smaller pieces, each taken by the first free thread, so that a slow core holds none up."""
    threads, grain = thread_count(), max(grain, 1)
    edges = [0]
    while (left := items - edges[-1]) > 0:
        piece = left if threads == 1 or left < 2 * grain else max(grain, 2 * left // (3 * threads))
        edges.append(edges[-1] + piece)
    pieces = iter(list(pairwise(edges)))  # a list's iterator is safe to share between threads
    spread(lambda *_: [work(*piece) for piece in pieces], len(edges) - 1)
