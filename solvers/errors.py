"""The errors that every layer raises: for a user's mistake, and for a cancel."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Describe a name that is not among `choices`, suggesting the nearest."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


class Cancelled(Exception):
    """The job was cancelled before it had an iterate to keep."""
