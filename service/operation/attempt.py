"""One claim on one job, from running it to recording how it ended."""

import logging
import time
from contextlib import suppress
from typing import Any

import sqlalchemy.exc

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.common.serialising import plain
from ...solvers.problem.result import Reason
from ...solvers.stages.host import result_name
from ...storage import zarr_layout
from ...storage.results import StoredResult
from ...workers.admission import admit_to_store
from ...workers.cluster.supervision import Progress, Watcher
from ...workers.cluster.worker_state import Signal
from ...workers.errors import Abandoned, JobError, explain
from ...workers.job.description import Job
from ...workers.job.fields import parse
from ...workers.runner import run_job
from ...workers.tasks.submission import Submission
from ...workers.tidying import discard_work, tidy
from ...workers.waiting import heed
from .failures import problem
from .state import Service

log = logging.getLogger("flexrecon")
_FOLLOWING = 0.5  # seconds between two looks at the first of a series


class Attempt(Watcher):
    def __init__(self, service: Service, job: Any) -> None:
        self.service, self.job = service, job
        self.asked: Signal | None = "cancel" if job.cancelling else None
        self.claimed = time.monotonic()
        self.deadline = time.time() + service.settings.max_job_seconds
        self.overdue, self.percent = False, 0

    def signal(self) -> Signal | None:
        self.overdue = self.overdue or (self.asked is None and time.time() > self.deadline)
        return self.asked or ("cancel" if self.overdue else None)

    def report(self, progress: Progress) -> None:
        if time.monotonic() - self.claimed < 0.1 and not progress.rows and not progress.stage.startswith("waiting"):
            return  # a tiny job is over before anyone could read this
        self.percent = max(self.percent, 99 * progress.done // max(progress.total, 1))  # though estimates change
        state = {"stage": progress.stage, "done": progress.done, "total": progress.total}
        state |= {"percent": self.percent, "seconds_left": progress.seconds_left}
        try:
            self.service.queue.report(self.job, state, plain(progress.rows))
        except sqlalchemy.exc.SQLAlchemyError as error:
            log.warning("job %s: progress was not recorded: %s", self.job.id, error)
        self.service.news.ring()

    def _as_its_maker(self) -> Service:
        """Shares, data roots and the room that is left may all have changed since the job was accepted."""
        if self.job.account is None:
            return self.service
        if not (maker := self.service.users.with_id(self.job.account)):
            raise InputError("The user who made this job has been removed. Submit it anew.")
        own = self.service.for_user(maker)
        own.require_visible(self.job.description)
        own.users.require_space(own.user)
        return own

    def _described(self, service: Service) -> Job:
        """A member of a series waits for the first, and takes its recipe."""
        job = self.job
        series = job.campaign and service.campaigns.get(job.campaign, series=True)
        if series:  # whose inputs were not checked when it was accepted
            admit_to_store(parse(Job, job.description), service.store, [])
        follows = series and not series.description.get("each") and "like" not in job.description
        while follows and (leader := service.campaigns.leader(job)):
            if leader.status == "successful":
                recipe = StoredResult(str(service.result_location(leader))).recipe
                return parse(Job, job.description | {"like": {"recipe": recipe}})
            self.report(Progress("waiting for the first of its series"))
            heed(self)
            time.sleep(_FOLLOWING)
        return parse(Job, job.description)

    def _solve(self) -> tuple[str, dict[str, Any]]:
        """The final status, and what is stored with it."""
        service, job, values = self.service, self.job, {}
        try:
            service = self._as_its_maker()
            submission = Submission.of(
                job.id, self._described(service), service.store, job.campaign, small=job.small, is_watched=True
            )
            finished = run_job(submission, service.cluster, self, float("inf"), service.settings.retry_seconds)
            values = {"summary": finished.summary, "result": result_name(finished.location)}
            with suppress(OSError):  # the janitor then measures it
                values["stored"] = zarr_layout.size(finished.location)
            if finished.summary["reason"] != Reason.CANCELLED:
                return "successful", values
        except Cancelled:
            pass
        except Abandoned:
            raise
        except Exception as error:
            expected = isinstance(error, InputError | JobError | OSError | FloatingPointError)
            log.error("job %s: %s", job.id, explain(error), exc_info=not expected)
            kind = "invalid-input" if isinstance(error, InputError) else "job-failed"
            return "failed", {"problem": problem(kind, explain(error))}
        if self.overdue:
            limit = service.settings.max_job_seconds
            detail = (
                f"The job passed the time limit of {limit:g} s. Continue it, or ask for a higher --max-job-seconds."
            )
            return "failed", values | {"problem": problem("job-failed", detail)}
        return "dismissed", values

    def run(self) -> None:
        service, job = self.service, self.job
        log.info("job %s: attempt %d begins", job.id, job.attempt)
        try:
            status, values = self._solve()
            # Some room comes first, since the disk may be too full for the catalogue's own write.
            if status == "failed" and (job.id, job.attempt) in service.queue.held():
                tidy(service.store, job.id, status, values.get("result"))
            if service.queue.finish(job, status, **values):
                service.news.ring()
                log.info("job %s: %s", job.id, status)
                service.metrics.finished.labels(status).inc()
                if status == "successful":
                    service.metrics.solves.observe(values["summary"]["seconds"])
                if status != "failed":
                    tidy(service.store, job.id, status, values.get("result"))
                return
        except Abandoned:
            pass
        log.info("job %s: attempt %d was given up", job.id, job.attempt)
        if service.jobs.get(job.id) is None:
            discard_work(service.store, job.id, None)
