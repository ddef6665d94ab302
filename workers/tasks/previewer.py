"""Storing the middle slice of a solve now and then, for the web page."""

import time
from contextlib import suppress

import numpy as np

from ...solvers.algebra.communicator import Block
from ...solvers.algebra.resampling import shrunk
from ...solvers.reading.case import Case
from ...solvers.stages.write import as_image
from ...storage import previews
from .submission import Submission

_SECONDS = 0.5  # between pictures, at least
_WORTH = 100  # seconds of solving for each second that a picture takes
_LONGEST = 1024  # pixels along a side


class Previewer:
    def __init__(self, submission: Submission, case: Case, block: Block) -> None:
        self.submission, self.case, self.block = submission, case, block
        self.is_wanted = not submission.small  # the same on all ranks. A small job may end before anyone looks.
        self.next = time.monotonic() + _SECONDS

    @property
    def is_due(self) -> bool:
        """On the rank that writes."""
        return self._writes and time.monotonic() >= self.next

    @property
    def _writes(self) -> bool:
        return self.block.start <= self.block.whole_shape[0] // 2 < self.block.stop

    def see(self, x: np.ndarray, unit: float) -> None:
        if not self.is_wanted:
            return
        began, block, self.is_wanted = time.monotonic(), self.block, False
        is_volume = len(block.whole_shape) == 3
        x = x.reshape(block.shape) if is_volume else block.whole(x)
        if not self._writes:
            return
        x = x[block.whole_shape[0] // 2 - block.start] if is_volume else x
        x = np.maximum(x, 0) if self.case.settings.nonnegative else x
        image = as_image(self.case, x * x.dtype.type(unit))
        with suppress(OSError):  # the solve needs no storage, and goes on
            previews.save(self.submission.store, self.submission.id, shrunk(image, -(-max(image.shape) // _LONGEST)))
        now = time.monotonic()
        self.next = now + max(_SECONDS, _WORTH * (now - began))
