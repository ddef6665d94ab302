"""How a job can end without a result, other than by a user's mistake."""

from ..solvers.common.errors import is_full_disk


class JobError(RuntimeError):
    """The job failed. The message names the likely cause and the cure."""


class Abandoned(Exception):
    """This attempt is no longer wanted. Its checkpoints stay for the next."""


class Disrupted(Exception):
    """A worker or the scheduler was lost. The job can go on from its last checkpoint."""


class WorkerLost(Disrupted):
    """A worker died or was cut off while it worked on the job."""


class Unreachable(WorkerLost):
    """The ranks of the job cannot exchange messages."""


def explain(error: BaseException) -> str:
    """The cause of a failure, as the user is told it."""
    if is_full_disk(error):
        place = f" that holds {name}" if (name := getattr(error, "filename", None)) else ""
        return f"The disk{place} is full. Free some space, and run the job again."
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, or give the job fewer --rows, or more or larger workers."
    if isinstance(error, JobError | ValueError | FloatingPointError):
        return str(error)
    return f"{type(error).__name__}: {error}"
