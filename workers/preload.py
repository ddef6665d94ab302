"""What each worker process of an embedded cluster runs as it starts."""

import signal
from contextlib import suppress

from .tasks import host

__all__ = ["host"]  # loaded now rather than in the first job

# Ctrl-C reaches a terminal's whole process group, but it is for the driver, which cancels the job in good order.
with suppress(ValueError):  # not the main thread
    signal.signal(signal.SIGINT, signal.SIG_IGN)
