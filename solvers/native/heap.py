"""What glibc does with freed arrays of up to 32 MB. Kept, they add up to hundreds. Made anew, their pages cost time."""

import ctypes
import sys

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_TRIM, _SET = (getattr(_LIBC, name, None) for name in ("malloc_trim", "mallopt"))
# M_MMAP_THRESHOLD at its most, and then M_TRIM_THRESHOLD and M_TOP_PAD so large that a thread's heap never shrinks.
_KEEPING = {-3: 32 << 20, -1: 256 << 20, -2: 64 << 20}
KEPT_BYTES = 256 << 20  # that each thread may then hold unused


def give_back() -> None:
    """Return that memory to the system."""
    if _TRIM:
        _TRIM(0)


def keep_freed() -> None:
    """For the rest of this process, which saves a tenth of a job's time."""
    if _SET:
        for name, value in _KEEPING.items():
            _SET(name, value)
