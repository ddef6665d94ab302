"""BLAS threads. The projected problems are tiny, and idle BLAS threads spin on the cores that the kernels need."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(limit: int | None) -> AbstractContextManager[Any]:
    """Limit BLAS for the whole process while the context lasts. None changes nothing."""
    return _controller().limit(limits=limit, user_api="blas")
