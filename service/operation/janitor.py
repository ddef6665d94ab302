"""Removing what has expired, and what a killed process left half written."""

import contextlib
import logging
import shutil
import time

from ...storage import zarr_layout
from ...storage.catalogue.users import measure
from ...workers.tidying import discard_work, tidy
from .settings import DAY
from .state import PARTIAL, Service

log = logging.getLogger("flexrecon")
_MEASURED = 1000  # of the things that earlier releases stored, in one round
_STALLED_UPLOAD = 120  # seconds past its lease
_LATE_WRITERS = 3600  # seconds after a job's end in which a worker that was cut off may still write to its folder


def remove_dataset_files(service: Service, id: str) -> None:
    zarr_layout.remove(service.store.dataset(id))
    shutil.rmtree(service.upload_folder(id), ignore_errors=True)


def clean_up(service: Service) -> None:
    """Only what the catalogue names is removed from the store, so a wrong --database loses nothing."""
    now, days = time.time(), service.settings.keep_days
    for id in service.jobs.expire(now - days * DAY) + service.campaigns.expire(now - days * DAY) if days else ():
        log.info("job %s: expired", id)
        discard_work(service.store, id, None)
    expired = service.datasets.expire(now - days * DAY) if days else []
    for id in service.datasets.remove_abandoned(now - _STALLED_UPLOAD) + service.datasets.remove_unused(now) + expired:
        log.info("dataset %s: removed", id)
        remove_dataset_files(service, id)
    for job in service.jobs.finished_since(now - _LATE_WRITERS):
        untidy = zarr_layout.children(service.store.job(job.id)) != ([job.result] if job.result else [])
        if untidy and (current := service.jobs.get(job.id)) and current.finished:  # it may have been retried since
            tidy(service.store, job.id, current.status, current.result)
    for path in service.scratch.glob("*flexrecon-*") if service.store.scratch else ():
        if path.exists() and now - path.stat().st_mtime > max(DAY, service.settings.max_job_seconds):
            shutil.rmtree(path, ignore_errors=True)
    for path in service.scratch.glob(f"{PARTIAL}-*"):
        with contextlib.suppress(OSError):
            if now - path.stat().st_mtime > service.settings.unused_days * DAY:
                path.unlink()
    service.shares.forget_lost()
    for kind, location in (("dataset", service.store.dataset), ("job", service.store.job)):
        measure(service.database, kind, lambda id, location=location: zarr_layout.size(location(id)), _MEASURED)
