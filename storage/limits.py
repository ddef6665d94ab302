"""Limits on what a file may declare. All are well above real data, and are checked before anything is read."""

from ..solvers.errors import InputError

MAX_ARRAYS = 10_000  # links or variables in one file
MAX_DEPTH = 32  # of groups, structs, links and folders
MAX_FILES = 500_000  # in a folder or archive
MAX_CHUNK_BYTES = 2**31
MAX_TEXT_BYTES = 2**28
MAX_EXPANSION = 2_000  # bytes declared per byte stored, for what declares more than `SMALL`
SMALL = 2**28


def require_backed(declared: int, stored: int, label: str, *, compressed: bool = False) -> None:
    """Refuse a file too small for the bytes that it declares."""
    if declared > (max(SMALL, stored * MAX_EXPANSION) if compressed else stored):
        raise InputError(
            f"{label} declares {declared:,} bytes but holds {stored:,}, so it is truncated or damaged. Copy it again."
        )


def require_count(found: int, limit: int, what: str, label: str) -> None:
    if found > limit:
        raise InputError(f"{label} is beyond the limit of {limit:,} {what}. Save only the data that you need.")
