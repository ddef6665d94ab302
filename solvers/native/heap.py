"""glibc keeps freed arrays of up to 32 MB for each thread that once held them, which can add up to hundreds."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    """Return that memory to the system."""
    if _TRIM:
        _TRIM(0)
