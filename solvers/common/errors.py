"""The errors that every layer raises: for a user's mistake, and for a cancel."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class UnreadableError(InputError):
    """The input is not there, or its storage does not answer. For a job that was admitted, that may pass."""


class DamagedError(InputError):
    """The input is there, but is cut short or cannot be decoded."""


class NoRoomError(InputError):
    """The job does not fit the workers that there are."""


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def naming_full_disk(folder: object) -> Iterator[None]:
    """A failed write does not say where it went, and the user must know which disk to clear."""
    try:
        yield
    except OSError as error:
        if is_full_disk(error):
            error.filename = error.filename or str(folder)
        raise


def read_failure(label: str, error: Exception) -> InputError:
    """Each library has its own ways to report damage, but all pass on the system's errors."""
    is_away = isinstance(error, FileNotFoundError | ConnectionError | TimeoutError)
    if is_away or (isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)):
        return UnreadableError(f"{label} cannot be read ({error}). Check that all of it is there.")
    return DamagedError(f"{label} is damaged or truncated ({error}). Copy it again.")


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Describe a name that is not among `choices`, suggesting the nearest."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


class Cancelled(Exception):
    """The job was cancelled before it had an iterate to keep."""
