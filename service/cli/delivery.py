"""Writing a job's result where the command asked for it, wherever it was solved."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...storage import writers
from ...storage.export import Exported
from ...storage.results import StoredResult
from ...workers.cluster.connection import Cluster
from .. import outputs
from ..outputs import Output
from .bar import Follower
from .flags import Running
from .printing import tell
from .work_folder import WorkFolder


@dataclass(frozen=True)
class Company:
    """What a job shares with the others of its series."""

    cluster: Cluster | None  # None where a service runs them
    watcher: Follower
    campaign: str | None  # by which each keeps to one worker
    keep: Callable[[StoredResult], None] = lambda result: None  # is shown a finished result before it is written


def deliver(
    result: StoredResult, output: Output, work: WorkFolder, running: Running, company: Company | None
) -> dict[str, Any]:
    """Returns the summary, with what was written. A finished result may be moved away."""
    summary = dict(result.summary)
    if company and not work.is_unfinished:
        company.keep(result)
    if running.psf_out and (psf := Exported(result).beside("psf")):
        wanted = Output.of(running.psf_out)
        with work.writing(wanted.path) as fresh:
            if fresh:
                writers.write(psf, wanted.format, fresh)
                summary["psf"] = str(wanted.path)
    elif running.psf_out and not work.is_unfinished:
        tell(f"Warning: {running.psf_out} was not written, since there is a grid of PSFs.")
    if report := running.report:
        with work.writing(report) as fresh:
            if fresh:
                outputs.write_report(result, output.path.name, fresh)
                summary["report"] = str(report)
    if not work.is_unfinished and output.format == "zarr":
        outputs.move_into_place(Path(result.location), output.path)
        return summary | {"output": str(output.path)}
    with work.writing(output.path) as fresh:
        return summary | (
            output.write(result, fresh, not work.is_unfinished) | {"output": str(output.path)} if fresh else {}
        )
