"""Takes jobs from the catalogue while the cluster has room, and keeps their leases."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable

import psutil

from ...workers.errors import Disrupted
from .attempt import Attempt
from .janitor import clean_up
from .settings import DAY
from .state import Service

log = logging.getLogger("flexrecon")
_POLL = 0.25  # seconds, for what another service process did
_REST = 0.03  # seconds between two looks, however many submissions ring
_CLEANING = 300.0
_LONE_JOBS_PER_WORKER = 2  # so that one is read or written while another is solved


class Dispatcher:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.attempts: dict[Attempt, threading.Thread] = {}
        self.renewed = time.monotonic()
        self._stopped = threading.Event()

    def __enter__(self) -> "Dispatcher":
        self._release_dead_owners()
        keep_seconds = min(self.service.settings.keep_days or 1, self.service.settings.unused_days) * DAY
        loops = (
            (self._claim, _POLL),
            (self._tend, _POLL),
            (lambda: clean_up(self.service), min(_CLEANING, keep_seconds)),
        )
        for step, seconds in loops:
            threading.Thread(target=self._repeat, args=(step, seconds), daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Running jobs stop, and go on from their checkpoints in the next service process."""
        self._stopped.set()
        self.service.work.ring()
        running, deadline = dict(self.attempts), time.monotonic() + 10
        for attempt in running:
            attempt.asked = "abandon"
        for thread in running.values():
            thread.join(max(deadline - time.monotonic(), 0))
        self.service.queue.release(self.service.queue.owner)

    def _release_dead_owners(self) -> None:
        """A restart on the same machine need not wait for the old leases to run out."""
        for owner in self.service.queue.owners():
            host, process, _ = owner.rsplit(" ", 2)
            if host == socket.gethostname() and (int(process) == os.getpid() or not psutil.pid_exists(int(process))):
                self.service.queue.release(owner)

    def _repeat(self, step: Callable[[], None], seconds: float) -> None:
        complaint = None
        while not self._stopped.is_set():
            seen = self.service.work.count
            try:
                step()
                complaint = None
            except Exception as error:  # the database or the scheduler is away, and may come back
                if complaint != (complaint := str(error)) and not self._stopped.is_set():
                    log.warning("%s", complaint, exc_info=not isinstance(error, Disrupted))
            if seconds > _POLL:
                self._stopped.wait(seconds)
            else:
                self._stopped.wait(_REST)
                self.service.work.wait(seen, seconds)

    def _claim(self) -> None:
        """Small jobs, other lone jobs and campaigns each have a queue, so none waits behind another kind.

        This only keeps the workers supplied, and leaves the rest to other services. They admit the work themselves.
        """
        nodes = self.service.cluster.nodes()
        waiting = self.service.queue.waiting()
        lone = sum(min(node.threads, _LONE_JOBS_PER_WORKER) for node in nodes)
        for member, small, places in ((False, True, lone), (False, False, lone), (True, False, len(nodes))):
            taken = sum((bool(held.job.campaign), held.job.small) == (member, small) for held in list(self.attempts))
            for _ in range(places - taken if (member, small) in waiting else 0):
                if self._stopped.is_set() or not (job := self.service.queue.claim(member=member, small=small)):
                    break
                attempt = Attempt(self.service, job)
                self.attempts[attempt] = thread = threading.Thread(target=self._run, args=(attempt,), daemon=True)
                thread.start()
                self.service.news.ring()

    def _run(self, attempt: Attempt) -> None:
        try:
            attempt.run()
        except Exception:
            log.exception("job %s: its end was not recorded, so it runs again when its lease is over", attempt.job.id)
        finally:
            del self.attempts[attempt]
            self.service.work.ring()

    def _tend(self) -> None:
        attempts, uploads, queue = list(self.attempts), list(self.service.uploads), self.service.queue
        if (attempts or uploads) and time.monotonic() - self.renewed > queue.lease_seconds / 5:
            queue.renew([attempt.job.id for attempt in attempts], uploads)
            self.renewed = time.monotonic()
        held = queue.held() if attempts else {}
        for attempt in attempts:
            cancelling = held.get((attempt.job.id, attempt.job.attempt))
            if attempt.asked != "abandon" and cancelling is not False:
                attempt.asked = "cancel" if cancelling else "abandon"
