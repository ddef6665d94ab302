"""A campaign without a service. Finished members are recorded beside the output, so a rerun skips them."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from ...solvers.common.errors import Cancelled
from ...solvers.native.threads import available_cores
from ...solvers.problem.result import Reason
from ...storage import records, sweeps
from ...storage.store import Store, new_id
from ...workers.admission import admit_members
from ...workers.cluster.connection import Cluster
from ...workers.cluster.supervision import Progress, Watcher
from ...workers.errors import explain
from ...workers.job.campaign import Campaign, overall_status, ranks
from ...workers.job.description import Job
from ...workers.runner import run_job
from ...workers.tasks.submission import Submission
from .bar import Bar, Follower
from .clusters import cluster_for, nodes_for
from .flags import Running
from .inputs import file_source, fingerprint
from .printing import say, say_json
from .work_folder import WorkFolder


def _run_member(submission: Submission, cluster: Cluster, watcher: Watcher) -> dict[str, Any]:
    ended = {"job": submission.id, "status": "dismissed", "summary": None, "error": None, "location": None}
    if earlier := records.load(submission.work("member", "done")):
        return earlier
    try:
        if watcher.signal():
            return ended
        finished = run_job(submission, cluster, watcher)
    except Cancelled:
        return ended
    except Exception as error:
        return ended | {"status": "failed", "error": {"detail": explain(error)}}
    ended |= {"summary": finished.summary, "location": finished.location}
    if finished.summary["reason"] != Reason.CANCELLED:
        records.save(submission.work("member", "done"), ended := ended | {"status": "successful"})
    return ended


def _run_members(ids: list[str], jobs: list[Job], store: Store, cluster: Cluster) -> list[dict[str, Any]]:
    campaign = new_id()
    with Bar() as bar, ThreadPoolExecutor(max(len(cluster.nodes()), 1)) as pool:
        submissions = {
            id: Submission.of(id, job, store, campaign, is_viewed=False) for id, job in zip(ids, jobs, strict=True)
        }
        futures = {
            id: pool.submit(_run_member, submission, cluster, Follower(bar)) for id, submission in submissions.items()
        }
        bar.report(Progress("members", 0, len(futures)))
        for done, _ in enumerate(as_completed(futures.values()), 1):
            bar.report(Progress("members", done, len(futures)))
    return [dict(futures[id].result()) for id in ids]


def sweep_here(campaign: Campaign, running: Running, files: dict[str, Path]) -> dict[str, Any] | None:
    """Returns the campaign's status in the form that the service gives it, or None for a dry run."""
    points = campaign.points()
    workers = running.workers or max(1, min(available_cores() // (running.threads or 1), len(points)))
    with file_source(files["zarr"]) as source:
        jobs = admit_members(campaign, points, source, nodes_for(running, workers))
        # Members may differ in nothing but their execution, which a lone job's fingerprint leaves out.
        ids = [fingerprint({"member": job.as_json()}, source) for job in jobs]
    if running.dry_run:
        return say_json({"members": points}) if running.json else say(f"All {len(points)} members are valid, and fit.")
    with WorkFolder(files["zarr"]) as work:
        with cluster_for(running, workers, work.store) as cluster:
            ends = _run_members(ids, jobs, work.store, cluster)
        work.is_unfinished = any(end["status"] == "dismissed" for end in ends)
        score, places = ranks(
            [end["summary"] if end["status"] == "successful" else None for end in ends], campaign.rank_by
        )
        members = []
        for end, point, rank in zip(ends, points, places, strict=True):
            members.append(sweeps.Member(end["job"], point, end["status"], rank, end["summary"], end.pop("location")))
            end |= {"parameters": point, "rank": rank}
        writers = {
            "zarr": lambda path: sweeps.write_zarr(members, score, str(path)),
            "csv": lambda path: path.write_bytes(sweeps.table(members).encode()),
            "png": lambda path: path.write_bytes(sweeps.contact_sheet(members, score)),
        }
        for format, write in writers.items():
            with work.writing(files[format]) as fresh:
                write(fresh) if fresh else None
    counts, best = Counter(end["status"] for end in ends), next((m.job for m in members if m.rank == 1), None)
    return {"status": overall_status(counts), "counts": counts, "score": score, "best": best, "members": ends}
