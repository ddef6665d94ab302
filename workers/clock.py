"""Time in which this process was awake. A closed lid or a Ctrl-Z is no evidence against anyone."""

import time


class Stopwatch:
    """Read it often: of any one gap between two readings, only `longest_gap` seconds count."""

    def __init__(self, longest_gap: float = 3.0) -> None:
        self._longest_gap, self._read, self._seconds = longest_gap, time.monotonic(), 0.0

    def seconds(self) -> float:
        before, self._read = self._read, time.monotonic()
        self._seconds += min(self._read - before, self._longest_gap)
        return self._seconds
