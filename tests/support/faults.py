"""A short job with a checkpoint at every restart, and ways to disturb it at an exact moment."""

from pathlib import Path

from flexrecon.storage import checkpoints
from flexrecon.storage.results import StoredResult
from flexrecon.storage.store import Store
from flexrecon.workers.cluster import supervision
from flexrecon.workers.job.description import Job, with_changes
from flexrecon.workers.runner import run_job
from flexrecon.workers.tasks.submission import Submission

from .jobs import long_job, source, volume_scan

DATA, ID, ITERATIONS = volume_scan(18, 24)[1], "0" * 24, 7


class Script(supervision.Watcher):
    """Calls `mend` once the job says that it waits."""

    def __init__(self, mend, awaited="storage"):
        self.mend, self.stage, self.stages, self.asked = mend, f"waiting for {awaited}", [], None

    def report(self, progress):
        self.stages.append(progress.stage)
        if progress.stage == self.stage and self.mend:
            self.mend, _ = None, self.mend()

    def signal(self):
        return self.asked


def submission(plan="whole", store="store", id=ID, changes=None, **kind):
    job = with_changes(
        long_job(source("data", DATA), plan, ITERATIONS), {"execution.checkpoint_seconds": 0, "method.max_basis": 4}
    )
    return Submission.of(
        id, Job.model_validate(with_changes(job, changes or {})), Store(str(Path(store).absolute())), **kind
    )


def image(cluster, job, *arguments, **options):
    return StoredResult(run_job(job, cluster, *arguments, **options).location).read()


def after_checkpoint(monkeypatch, fault, number=2):
    """Have a fault happen once, right after so many checkpoints."""
    save, saved = checkpoints.save, []

    def saving(folder, checkpoint, images, data):
        save(folder, checkpoint, images, data)
        if images.communicator.rank == 0:
            saved.append(len(checkpoint.rows))
            fault() if len(saved) == number else None

    monkeypatch.setattr(checkpoints, "save", saving)
    return saved
