"""The progress bar."""

import signal
import sys
import time
from contextlib import ExitStack
from typing import Any, Self

from ...workers.cluster.supervision import Progress, Watcher
from ...workers.cluster.worker_state import Signal
from ..signals import handling
from .printing import tell


def duration(seconds: float) -> str:
    if seconds > 100 * 60:
        return f"{seconds / 3600:.1f} hours"
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class _Countdown:
    """Text that is up to date whenever it is shown."""

    end = 0.0

    def __str__(self) -> str:
        return f"  about {duration(left)} left" if (left := self.end - time.monotonic()) > 0 else ""


class Bar(Watcher, ExitStack):
    """A progress bar on a terminal, and otherwise a line for each stage. The first Ctrl-C cancels, the second quits."""

    def __init__(self) -> None:
        ExitStack.__init__(self)
        self.interrupted, self._stage, self._bar = False, "", None
        self._left = _Countdown()

    def __enter__(self) -> Self:
        self.enter_context(handling([signal.SIGINT], self._interrupt))
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            words = "{task.fields[detail]}{task.fields[left]}"
            columns = "{task.description}", progress.BarColumn(), words, progress.TimeElapsedColumn()
            self._bar = self.enter_context(progress.Progress(*columns, console=Console(stderr=True), transient=True))
            self._task = self._bar.add_task("starting", total=None, detail="", left=self._left)
        return self

    def _interrupt(self, *_: Any) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def signal(self) -> Signal | None:
        return "cancel" if self.interrupted else None

    def report(self, progress: Progress) -> None:
        stage, detail = "cancelling" if self.interrupted else progress.stage, ""
        if progress.total:
            detail = f"{progress.done}/{progress.total}"
        if progress.rows:
            detail += "  lambda {lambda:.3g}  residual {residual_norm:.5g}".format(**progress.rows[-1])
        self._left.end = time.monotonic() + (progress.seconds_left or 0)
        if self._bar:
            self._bar.update(
                self._task, description=stage, completed=progress.done, total=progress.total or None, detail=detail
            )
        elif stage != self._stage:
            tell(f"{stage} {detail}{self._left}".strip())
        self._stage = stage


class Follower(Watcher):
    """For one of several jobs under one bar, which hears its signals but does not show its progress."""

    def __init__(self, bar: Bar) -> None:
        self.bar, self.is_abandoned = bar, False

    def signal(self) -> Signal | None:
        return "abandon" if self.is_abandoned else self.bar.signal()
