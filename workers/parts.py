"""Running the channels, frames or right-hand sides of a job side by side, each as a job of its own."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace

from ..solvers.common.errors import Cancelled, InputError
from ..solvers.problem.result import Reason
from ..solvers.stages.host import Finished, result_name
from .cluster.supervision import Progress, Watcher
from .cluster.worker_state import Signal
from .tasks.submission import ENDED, Submission
from .waiting import heed

_POLL = 0.1  # seconds
_MOST_AT_ONCE = 256


class _Relay(Watcher):
    """Passes signals to the parts' threads, and keeps what they wait for."""

    def __init__(self) -> None:
        self.asked: Signal | None = None
        self.stage = ""

    def report(self, progress: Progress) -> None:
        self.stage = progress.stage

    def signal(self) -> Signal | None:
        return self.asked


def solve_parts(
    submission: Submission, count: int, cores: int, watcher: Watcher, run: Callable[[Submission, Watcher], Finished]
) -> None:
    """Those that an earlier try has not finished. Raises Cancelled once all have kept their last iterates."""
    relay = _Relay()

    def solve(part: Submission) -> None:
        if not relay.asked and not (part.load(ENDED) or {}).get("whole"):
            finished = run(part, relay)
            is_whole = finished.summary["reason"] != Reason.CANCELLED
            part.save(ENDED, {"result": result_name(finished.location), "whole": is_whole})
            if is_whole:
                part.remove("checkpoints")

    with ThreadPoolExecutor(min(cores, _MOST_AT_ONCE)) as pool:
        numbers = {pool.submit(solve, replace(submission, part=number)): number for number in range(count)}
        left, began, told = set(numbers), time.monotonic(), None
        try:
            while left:
                relay.asked = watcher.signal()
                ended, left = wait(left, _POLL, FIRST_COMPLETED)
                for future in ended:
                    if isinstance(error := future.exception(), InputError) and type(error) is InputError:
                        raise InputError(f"In part {numbers[future]} of {count}: {error}") from error
                    if error and not isinstance(error, Cancelled):
                        raise error
                done, stage = count - len(left), relay.stage if relay.stage.startswith("waiting") else "parts"
                if told != (told := (done, stage)):
                    seconds_left = len(left) * (time.monotonic() - began) / done if done else None
                    watcher.report(Progress(stage, done, count, seconds_left=seconds_left))
        except BaseException:
            relay.asked = "abandon"
            raise
    heed(watcher)
