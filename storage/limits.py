"""Limits on what a file may declare. All are well above real data, and are checked before anything is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ..solvers.common.errors import Cancelled, DamagedError, InputError

MAX_ARRAYS = 10_000  # links or variables in one file
MAX_DEPTH = 32  # of groups, structs, links and folders
MAX_FILES = 500_000  # in a folder or archive
MAX_CHUNK_BYTES = 2**31
MAX_TEXT_BYTES = 2**28
MAX_EXPANSION = 2_000  # bytes declared per byte stored, for what declares more than `SMALL`
SMALL = 2**28
# How many times the limit of an upload its import may take, in memory or on disk. A zip of 8-bit frames that has
# shrunk by half, and is then unpacked and stored as floats, needs ten.
UPLOAD_GROWTH = 10
_TEXT_GROWTH = 20  # bytes of memory for each byte of text, while it is split into lines and fields


class TooLargeError(InputError):
    """An upload would become more than the service allows."""


@dataclass
class _Allowance:
    upload_limit: int
    is_wanted: Callable[[], bool]
    written: int = 0


_allowance: ContextVar[_Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def importing(upload_limit: int, is_wanted: Callable[[], bool]) -> Iterator[None]:
    """Hold all that this thread reads and writes to a multiple of the limit, and end it once no one waits for it."""
    token = _allowance.set(_Allowance(upload_limit, is_wanted))
    try:
        yield
    finally:
        _allowance.reset(token)


def require_room(size: int, label: str) -> None:
    """For bytes that are about to be held or stored. Only an upload has such a limit."""
    if (allowance := _allowance.get()) and size > UPLOAD_GROWTH * allowance.upload_limit:
        raise TooLargeError(
            f"{label} would become {size:,} bytes or more, over {UPLOAD_GROWTH} times the service's --max-upload of "
            f"{allowance.upload_limit:,}. Send only the data that you need, or have that limit raised."
        )


def count_written(size: int, label: str) -> None:
    """Called before each piece of an import is written."""
    if allowance := _allowance.get():
        allowance.written += size
        require_room(allowance.written, label)
        if not allowance.is_wanted():
            raise Cancelled


def require_backed(declared: int, stored: int, label: str, *, compressed: bool = False) -> None:
    """Refuse a file too small for the bytes that it declares."""
    if compressed and declared > max(SMALL, stored * MAX_EXPANSION):
        raise InputError(
            f"{label} would grow from {stored:,} to {declared:,} bytes, beyond the limit of {MAX_EXPANSION:,} times. "
            "If it is sound, unpack it or save it without compression."
        )
    if not compressed and declared > stored:
        raise DamagedError(
            f"{label} declares {declared:,} bytes but holds {stored:,}, so it is truncated or damaged. Copy it again."
        )
    require_room(declared, label)


def require_text(size: int, label: str) -> None:
    require_count(size, MAX_TEXT_BYTES, "bytes of text", label)
    require_room(size * _TEXT_GROWTH, label)


def require_count(found: int, limit: int, what: str, label: str) -> None:
    if found > limit:
        raise InputError(f"{label} is beyond the limit of {limit:,} {what}. Save only the data that you need.")
