"""Signals that end a command. Each unwinds it, so that temporary files go and finished work stays."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def handling(numbers: list[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """One that is ignored, as under nohup, stays so. Only the main thread can have handlers."""
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def exiting_on_signals() -> Any:
    return handling(_ENDING, lambda number, _: sys.exit(128 + number))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a moment's work that must not be left half done. A signal takes effect after it."""
    caught: list[int] = []
    try:
        with handling([signal.SIGINT, *_ENDING], lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
