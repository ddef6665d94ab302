"""How soon a job shows a picture, and how quickly a large result is looked through.

Planes are timed over HTTP as the median of 25, with the files in the system's cache.
"""

import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
from flexrecon.solvers.data.grid import Grid
from flexrecon.storage import results
from flexrecon.storage.store import Store, new_id
from flexrecon.workers.cluster.embedded import embedded_cluster
from flexrecon.workers.job.description import Job
from flexrecon.workers.runner import run_job
from flexrecon.workers.tasks.previewer import Previewer
from flexrecon.workers.tasks.submission import Submission
from harness import duration, record, run_parts, seconds
from real_size import scan

from support.jobs import small_job
from support.processes import Service


def _job(data):
    return {"data": data, "operator": {"type": "parallel"}}


def first_picture():
    """Asked for twice a second, as by the page."""
    with Service(Path.cwd()) as service:
        client, times = service.client, {}
        service.finish(_job({"dataset": client.upload(scan(384, 32, 300)[0])["id"]}))  # which compiles the kernels
        job, serving = _job({"dataset": client.upload(scan(1024, 32, 720)[0])["id"]}), 0.0
        began, id = time.perf_counter(), client.submit(job)["id"]
        while client.job(id)["status"] in ("accepted", "running"):
            if (reply := service.http.get(f"jobs/{id}/preview.png")).is_success:
                times.setdefault(reply.content, time.perf_counter() - began)
            serving += reply.elapsed.total_seconds()
            time.sleep(0.5)
        whole = time.perf_counter() - began
        trials = [
            seconds(lambda v=v: service.http.post(f"form/one-slice?varied={v}", json=job).raise_for_status())
            for v in ("centre", "lambda")
        ]
    yield (
        "The first picture of 1024² × 32",
        f"after {duration(min(times.values()))} of {duration(whole)}; {len(times)} in all",
    )
    yield "Serving them twice a second, beside the solve", f"{duration(serving)} in all"
    yield "Trying one slice of it", f"{duration(trials[0])} for 7 centres, {duration(trials[1])} for 5 values of λ"


def cost():
    """Whole runs differ by more than the previews cost, so those are timed where they are made."""
    job, store = Job.model_validate(_job({"source": str(scan(1024, 32, 720)[0])})), Store(str(Path.cwd()))
    see, spent = Previewer.see, []
    timed = mock.patch.object(Previewer, "see", lambda *arguments: spent.append(seconds(lambda: see(*arguments))))
    with timed, embedded_cluster(1, processes=False) as cluster:
        whole = seconds(lambda: run_job(Submission.of(new_id(), job, store, is_watched=True), cluster))
    assert spent
    yield "Making the previews", f"{duration(sum(spent))} of {duration(whole)}: {sum(spent) / whole:.1%}"


def _large_result(location, record):
    grid, noise = Grid((512, 1024, 1024), (1.0,) * 3), np.random.default_rng(0).random((1024, 1024), np.float32)
    results.create_result(location, grid, "float32", grid.shape)
    image = results.image_for_writing(location)
    for row in range(grid.shape[0]):
        image[row] = noise + row
    return seconds(lambda: results.commit_result(location, grid, {}, record))


def planes():
    """A made-up volume takes the place of a small job's result."""
    random = np.random.default_rng(0)
    with Service(Path.cwd()) as service:
        id = service.finish(small_job(service.client))["id"]
        location = str(next((service.store / "jobs" / id).glob("result-*")))
        yield (
            "Writing the pyramid of 1024² × 512",
            duration(_large_result(location, results.StoredResult(location).record)),
        )
        process, sizes = psutil.Process(service.popen.pid), []

        def median(across, **query):
            places = random.integers(512, size=25)
            route = f"jobs/{id}/view/plane"
            asked = [{"across": across, "index": index, **query} for index in places]
            times = [seconds(lambda one=one: service.http.get(route, params=one).raise_for_status()) for one in asked]
            sizes.append(process.memory_info().rss / 1e6)
            return duration(np.median(times))

        views = {
            "fitted to the page": {"step": 2},
            "zoomed in": {"top": 0, "bottom": 500, "left": 270, "right": 770},
            "whole, at full size": {},
        }
        for name, query in views.items():
            yield f"A random xy, xz and yz plane of it, {name}", ", ".join(median(across, **query) for across in "zyx")
        for across in "zyx" * 2:
            median(across)
        yield "The service's memory after 75, 225 and 375 planes", ", ".join(f"{sizes[at]:.0f} MB" for at in (2, 8, 14))


if __name__ == "__main__":
    record("viewer", ["", "Measured"], run_parts(first_picture, cost, planes))
