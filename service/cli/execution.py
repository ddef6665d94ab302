"""Running one job from the command line: here, on a Dask cluster, or on a service."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import typer

from ...solvers.common.errors import InputError
from ...solvers.common.report import Report
from ...solvers.corrections.fitting import findings_of
from ...solvers.native import heap
from ...solvers.problem.result import Reason
from ...solvers.reading.case import Case
from ...solvers.stages.estimate import expected_seconds
from ...solvers.stages.opening import read_case
from ...solvers.stages.plan import Plan, choose_plan, is_small
from ...solvers.stages.tiling import Tiling
from ...storage import writers
from ...storage.access import local_path
from ...storage.export import Export
from ...storage.results import StoredResult, stored_bytes
from ...workers.job.description import Job, with_changes
from ...workers.job.fields import parse
from ...workers.runner import run_job
from ...workers.tasks.file_source import FileSource
from ...workers.tasks.submission import Submission
from ...workers.tidying import discard_work
from .. import outputs
from ..outputs import Output
from .bar import Bar, duration
from .clusters import cluster_for, nodes_for
from .delivery import Company, deliver
from .flags import Running
from .inputs import file_source, fingerprint, require_kept
from .printing import say, say_json, say_summary
from .work_folder import WorkFolder, unused


def _disk_needed(case: Case, plan: Plan | None, format: str, is_viewed: bool) -> int:
    """For the result in the work folder, and beside it for the work of tiles or else the copy in another format."""
    grid, itemsize = (case.parts or case).grid, case.settings.itemsize
    image = math.prod(grid.shape) * itemsize
    stored = stored_bytes(grid, itemsize, case.solve_shape, is_viewed) + image * bool(case.parts)
    needed = stored + image * (format not in ("zarr", "png"))
    if not plan or plan.name != "tiles":
        return needed
    passes = Tiling.of(case, plan.cut).disk(itemsize)
    return max(needed, stored + math.prod(case.solve_shape) * itemsize, passes)


def _is_viewed(format: str, running: Running) -> bool:
    return format == "zarr" or bool(running.report)


def _estimate(job: Job, running: Running, workers: int) -> None:
    """From the shapes alone. A correction that widens the image can still change the plan."""
    if not (nodes := nodes_for(running, workers)):
        raise InputError("The cluster has no workers, so there is nothing to plan for. Start some.")
    format = writers.output_format(running.out or "result.zarr")
    with file_source(running.output) as source:
        case = read_case(job.options(), source)
        plan, shape, settings = choose_plan(case, nodes), case.solve_shape, case.settings
    block = min(plan.slab_rows, shape[0]) or -(-shape[0] // plan.workers), *shape[1:]
    found = {
        "plan": plan.name,
        "why": plan.why,
        "workers": plan.workers,
        "shape": case.grid.shape,
        "block_shape": Tiling.of(case, plan.cut).solved if plan.name == "tiles" else block,
        "method": settings.method,
        "max_basis": plan.max_basis,
        "memory_estimate": plan.memory,
        "memory_available": plan.budget,
        "disk_estimate": _disk_needed(case, plan, format, _is_viewed(format, running)),
        "disk_available": outputs.free_space(running.output or Path("result.zarr")),
        "seconds_per_iteration": plan.iteration_seconds,
        "seconds_estimate": expected_seconds(case, plan, min(node.threads for node in nodes)),
        "warnings": Report(findings_of(case)).warnings,
    }
    if running.json:
        return say_json(found)
    say(f"The plan is {plan.name}, because {plan.why}. The method is {settings.method}.")
    say(f"{plan.workers} worker(s), each solving {found['block_shape']} pixels at a time, for {found['shape']}.")
    say(f"Memory: about {plan.memory / 1e9:.3g} GB on each, of {plan.budget / 1e9:.3g} GB available.")
    say(f"Disk: about {found['disk_estimate'] / 1e9:.3g} GB, of {found['disk_available'] / 1e9:.3g} GB free.")
    say(f"Time: about {duration(found['seconds_estimate'])} in all, on workers as quick as this machine.")


def _require_space(case: Case, plan: Plan | None, work: WorkFolder, format: str, is_viewed: bool) -> None:
    """Work that is there already counts."""
    done = sum(file.stat().st_size for file in work.path.rglob("*") if file.is_file())
    cure = " A .zarr output needs no second copy." * (format not in ("zarr", "png"))
    outputs.require_space(work.output, _disk_needed(case, plan, format, is_viewed) - done, cure)


def _solve_here(
    job: Job, running: Running, output: Output, source: FileSource, company: Company | None
) -> dict[str, Any]:
    workers, is_viewed = job.execution.workers or 1, _is_viewed(output.format, running)
    work, shared = WorkFolder(output.path), company and company.cluster
    case, nodes = read_case(job.options(), source), shared.nodes() if shared else nodes_for(running, workers)
    writers.require_holds(output.format, (case.parts or case).grid, output.export.bits)
    plan, small = choose_plan(case, nodes) if nodes else None, is_small(case)
    if nodes and plan and plan.budget - plan.memory > heap.KEPT_BYTES * (nodes[0].threads + 2):
        heap.keep_freed()
    id, campaign = fingerprint(job.as_json(), source), company and company.campaign
    submission = Submission.of(id, job, work.store, campaign, small=small, is_viewed=is_viewed)
    if not (location := work.finished(id)).exists():
        _require_space(case, plan, work, output.format, is_viewed)
    with work:
        if not location.exists():
            source.keep_fetched(submission.staging)
            source.close()
            with (
                nullcontext(shared) if shared else cluster_for(running, workers, work.store, plan) as cluster,
                nullcontext(company.watcher) if company else Bar() as watcher,
            ):
                finished = run_job(submission, cluster, watcher)
                work.is_unfinished = finished.summary["reason"] == Reason.CANCELLED
                location = Path(finished.location) if work.is_unfinished else Path(finished.location).rename(location)
        if not work.is_unfinished:
            discard_work(work.store, id, None)  # which leaves room for the output
        return deliver(StoredResult(str(location)), output, work, running, company)


def _psf_path(running: Running, output: Output) -> Path | None:
    wanted = running.psf_out and Output.of(running.psf_out)
    if wanted and (wanted.format == "zarr" or wanted.path.absolute() == output.path.absolute()):
        raise InputError("--psf-out needs a file of its own, such as psf.tif or psf.fits.")
    return wanted.path if wanted else None


def solve_anywhere(
    job: Job, running: Running, output: Output, opened: FileSource | None = None, company: Company | None = None
) -> dict[str, Any]:
    """`opened` holds files that the caller has looked at already. It is closed here."""
    work = WorkFolder(output.path)
    if output.format == "fits" and job.operator.type == "blur" and job.residuals is None:
        job = job.model_copy(update={"residuals": True})
    with opened or file_source(output.path) as source:
        images = [output.path, *filter(None, [job.deviation_map and output.deviation, _psf_path(running, output)])]
        require_kept(filter(None, (*images, output.description, work.path, running.report)), [job], source)
        for path in images:
            outputs.require_writable(path, running.overwrite or work.may_replace(path))
        if running.report:
            outputs.require_report(running.report, running.overwrite or work.may_replace(running.report))
        if not running.server:
            return _solve_here(job, running, output, source, company)
    from .remote import solve_on_server

    return solve_on_server(job, running.server, output, running, company)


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
    stem = Path(local_path(job.data.source or "result")).name.partition(".")[0].strip("*?_-") or "result"
    output = Output.of(running.out or unused(f"{stem}-flexrecon", ".zarr"), Export(running.bits))
    summary = solve_anywhere(job, running, output, opened)
    say_summary(summary, running.json)
    if summary["reason"] == Reason.CANCELLED:
        raise typer.Exit(130)
    exit_if_warned(running, summary)
