"""Running one job from the command line: here, on a Dask cluster, or on a service."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer

from ...solvers.errors import InputError
from ...solvers.pipeline.calibrate.calibration import calibrate
from ...solvers.pipeline.plan import choose_plan
from ...solvers.pipeline.read.table import read
from ...solvers.report import Report
from ...solvers.result import Reason
from ...storage import writers
from ...storage.results import StoredResult
from ...storage.store import Store
from ...workers.admission import admit
from ...workers.job.description import Job, with_changes
from ...workers.job.fields import parse
from ...workers.runner import run_job
from ...workers.tasks.file_source import FileSource
from ...workers.tasks.submission import Submission
from . import outputs
from .bar import Bar
from .clusters import cluster_for, nodes_for
from .flags import Running
from .printing import say, say_json, say_summary

NO_STORE = Store("")  # on the command line, arrays come from files alone


def _estimate(job: Job, running: Running, workers: int) -> None:
    if not (nodes := nodes_for(running, workers)):
        raise InputError("The cluster has no workers, so there is nothing to plan for. Start some.")
    with FileSource(NO_STORE) as source:
        model = read(job.options(), source)
        calibration = calibrate(model)
        model = calibration.adjust(model)
        plan, shape, settings = choose_plan(model, nodes), model.solve_shape, model.settings
    layers = min(plan.slab_rows, shape[0]) or -(-shape[0] // plan.workers)
    found = {
        "plan": plan.name,
        "why": plan.why,
        "workers": plan.workers,
        "shape": model.grid.shape,
        "block_shape": (layers, *shape[1:]),
        "method": settings.method,
        "max_basis": plan.max_basis,
        "memory_estimate": plan.memory,
        "memory_available": plan.budget,
        "seconds_per_iteration": plan.iteration_seconds,
        "warnings": Report([*model.report.findings, *calibration.findings()]).warnings,
    }
    if running.json:
        return say_json(found)
    say(f"The plan is {plan.name}, because {plan.why}.")
    say(f"{plan.workers} worker(s), each holding {found['block_shape']} of {found['shape']} pixels at a time.")
    say(f"Memory: about {plan.memory / 1e9:.3g} GB on each, of {plan.budget / 1e9:.3g} GB available.")
    say(f"Time: roughly {plan.iteration_seconds:.2g} s for each of at most {settings.iterations} iterations.")


def solve_here(job: Job, running: Running, output: Path, opened: FileSource | None = None) -> dict[str, Any]:
    """`opened` holds files that the caller has looked at already. It is closed here."""
    workers = job.execution.workers or 1
    with ExitStack() as stack:
        with opened or FileSource(NO_STORE) as source:
            small = admit(job, source, nodes_for(running, workers))
            if (format := writers.output_format(output.suffix)) == "csv":
                model = read(job.options(), source)
                writers.require_holds(format, (model.parts or model).grid.shape)
            store = stack.enter_context(outputs.work_store(output))
            is_viewed = format == "zarr" or bool(running.report)
            submission = Submission.of(outputs.fingerprint(job.as_json()), job, store, small=small, is_viewed=is_viewed)
            source.keep_fetched(submission.staging)
        cluster = stack.enter_context(cluster_for(running, workers, store))
        finished = run_job(submission, cluster, stack.enter_context(Bar()))
        outputs.deliver(finished.location, output)
        if running.report:
            stored = StoredResult(str(output) if format == "zarr" else finished.location)
            outputs.write_report(stored, output.name, running.report)
    return finished.summary


def solve_anywhere(job: Job, running: Running, output: Path, opened: FileSource | None = None) -> dict[str, Any]:
    writers.output_format(output.suffix)
    outputs.require_writable(output, running.overwrite)
    written = {"output": str(output)}
    if running.report:
        outputs.require_report(running.report, running.overwrite)
        written["report"] = str(running.report)
    if not running.server:
        return solve_here(job, running, output, opened) | written
    from .remote import solve_on_server

    return solve_on_server(job, running.server, output, running.report) | written


def require_one_place(running: Running) -> None:
    if running.slurm and (running.scheduler or running.server):
        raise InputError(
            "--slurm goes with neither --scheduler nor --server. Leave one out, or unset FLEXRECON_SERVER."
        )
    if running.server and (running.scheduler or running.dry_run):
        raise InputError(
            "--server goes with neither --scheduler nor --dry-run. Leave one out, or unset FLEXRECON_SERVER."
        )


def exit_if_warned(running: Running, *summaries: dict[str, Any]) -> None:
    if running.strict and any(summary["warnings"] for summary in summaries):
        raise typer.Exit(3)


def execute(
    description: dict[str, Any], running: Running, changes: dict[str, Any], opened: FileSource | None = None
) -> None:
    require_one_place(running)
    job = parse(Job, with_changes(description, changes))
    if running.dry_run:
        return _estimate(job, running, job.execution.workers or 1)
    stem = Path(job.data.source or "result").name.partition(".")[0].strip("*?_-") or "result"
    summary = solve_anywhere(job, running, running.output or outputs.unused(f"{stem}-flexrecon", ".zarr"), opened)
    say_summary(summary, running.json)
    if summary["reason"] == Reason.CANCELLED:
        raise typer.Exit(130)
    exit_if_warned(running, summary)
