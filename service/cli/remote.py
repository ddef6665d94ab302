"""Running a command's job or campaign on a service."""

import copy
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.problem.result import Reason
from ...storage.access import local_path
from ...storage.results import StoredResult
from ...workers.cluster.supervision import Progress
from ...workers.errors import JobError
from ...workers.job.description import Job, references
from .. import outputs
from ..client import Client
from .bar import Bar
from .delivery import Company, deliver
from .flags import Running
from .printing import tell
from .work_folder import WorkFolder

_GLANCE = 0.5  # seconds


def uploaded(client: Client, description: dict[str, Any]) -> dict[str, Any]:
    """With each local file uploaded once, and named by its dataset. The service looks for any other itself."""
    if "source" in description.get("continue_from", ()):
        raise InputError("A service continues only its own jobs. Use: flexrecon jobs continue ID.")
    description = copy.deepcopy(description)
    job = description.get("job", description)
    if Path(earlier := local_path(job.get("like", {}).get("source", "://"))).is_dir():
        job["like"] = {"recipe": StoredResult(earlier).recipe}

    @cache
    def dataset(file: str) -> str | None:
        file = local_path(file)
        if "://" in file or not (Path(file).exists() or any(Path(file).parent.glob(Path(file).name))):
            return None
        tell(f"uploading {file}")
        return client.upload(file)["id"]

    for reference in references(description):
        file, _, name = str(reference.get("source", "://")).partition("::")
        if id := dataset(file):
            del reference["source"]
            reference.update({"dataset": id} | ({"name": name} if name else {}))
    for changes in (description.get("grid", {}), *description.get("cases", ())):
        for path in list(changes):  # each is put back in turn, which keeps the order of the axes
            values = changes.pop(path)
            files = values if isinstance(values, list) else [values]
            if path.endswith(".source") and all(ids := [dataset(str(file)) for file in files]):
                changes[path.replace(".source", ".dataset")] = ids if files is values else ids[0]
            else:
                changes[path] = values
    return description


def solve_on_server(
    job: Job, server: str, output: outputs.Output, running: Running, company: Company | None
) -> dict[str, Any]:
    report = running.report
    with Client(server) as client:
        status = client.submit(uploaded(client, job.as_json()))
        tell(f"job {(id := status['id'])}")
        with nullcontext(company.watcher) if company else Bar() as bar:
            while status["status"] in ("accepted", "running"):
                if bar.signal():
                    client.cancel(id)
                stage, left = status["stage"] or status["status"], status.get("seconds_left")
                bar.report(Progress(stage, status["progress"], 100, seconds_left=left))
                status = client.wait(id, timeout=_GLANCE)
        if problem := status["error"]:
            raise (InputError if problem["status"] < 500 else JobError)(problem["detail"])
        if not status["summary"]:
            raise Cancelled
        summary = status["summary"] | {"job": id}
        with WorkFolder(output.path) as work:
            work.is_unfinished = summary["reason"] == Reason.CANCELLED
            if company or output.export.bits or job.deviation_map or running.psf_out:  # which need more than the image
                outputs.fetch(client, id, outputs.Output.of(stored := work.path / "result.zarr"), stored)
                return summary | deliver(StoredResult(str(stored)), output, work, running, company)
            for name, path in ({"output": output.path} | ({"report": report} if report else {})).items():
                with work.writing(path) as fresh:
                    if fresh:
                        outputs.fetch(client, id, output, fresh) if name == "output" else client.report(id, fresh)
                        summary[name] = str(path)
    return summary


def sweep_on_server(description: dict[str, Any], server: str, files: dict[str, Path]) -> dict[str, Any]:
    with Client(server) as client:
        status = client.submit_campaign(uploaded(client, description))
        tell(f"campaign {(id := status['id'])}")
        with Bar() as bar:
            while status["status"] in ("accepted", "running"):
                if bar.interrupted:
                    client.cancel_campaign(id)
                total, counts = len(status["members"]), status["counts"]
                bar.report(Progress("members", total - counts["accepted"] - counts["running"], total))
                status = client.wait_campaign(id, timeout=2 * _GLANCE)
        with WorkFolder(files["zarr"]) as work:
            work.is_unfinished = bar.interrupted
            for format, path in files.items():
                with work.writing(path) as fresh:
                    if fresh:
                        client.export_campaign(id, fresh, format=format)
                        outputs.unzip(fresh) if format == "zarr" else None
    return status
