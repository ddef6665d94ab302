"""The failure model, with real processes killed in mid-solve."""

import json
import os
import signal
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from flexrecon.service import ServiceError

from support.commands import RANGE, flexrecon, refused, saved, solved
from support.jobs import has_saved, long_job, small_job, under_way, volume_scan
from support.optional import need
from support.processes import BIN, TOKEN, DaskCluster, Process, Service, eventually
from support.truths import distance

pytestmark = pytest.mark.slow

DATA, ITERATIONS = volume_scan(40, 64)[1], 120


@pytest.fixture(scope="module")
def undisturbed(service):
    """Each plan's image."""
    data = {"dataset": service.client.upload(DATA)["id"]}
    images = {
        plan: service.client.result(service.finish(long_job(data, plan, ITERATIONS))["id"])
        for plan in ("whole", "slabs")
    }
    return images | {"blocks": images["whole"]}


def require_unharmed(service, id, wanted):
    status = service.client.wait(id, timeout=150)
    assert status["status"] == "successful", status
    history = service.client.history(id)
    assert distance(service.client.result(id), wanted) < 1e-4
    assert len(history["seconds"]) == ITERATIONS and np.all(np.diff(history["seconds"]) > 0)
    assert set(np.diff(history["products"])) <= set(range(2, 16))
    eventually(lambda: len(service.stored(f"jobs/{id}/*")) == 1)


@pytest.mark.parametrize("plan", ["whole", "blocks", "slabs"])
def test_a_worker_dies(service, undisturbed, plan):
    eventually(lambda: service.http.get("about").json()["workers"] == 2)
    id = under_way(service, DATA, plan, ITERATIONS)
    max(service.workers(), key=lambda worker: worker.cpu_percent(0.1)).kill()
    require_unharmed(service, id, undisturbed[plan])


def test_a_frozen_worker_does_not_hold_up_a_cancel(service, undisturbed):
    eventually(lambda: service.http.get("about").json()["workers"] == 2)
    id, frozen = under_way(service, DATA, "blocks", ITERATIONS), service.workers()[0]
    frozen.suspend()
    try:
        status = service.client.wait(service.client.cancel(id)["id"], timeout=120)
    finally:
        frozen.resume()
    assert status["status"] == "dismissed" and distance(service.client.result(id), undisturbed["blocks"]) < 0.3


@pytest.mark.endurance
def test_a_worker_never_returns_and_then_the_scheduler_dies(undisturbed, tmp_path):
    with DaskCluster(tmp_path, 2) as dask, Service(tmp_path, "--scheduler", dask.address) as service:
        eventually(lambda: service.http.get("about").json()["workers"] == 2)
        id = under_way(service, DATA, "blocks", ITERATIONS)
        dask.workers[1].kill()
        require_unharmed(service, id, undisturbed["blocks"])
        id = under_way(service, DATA, "whole", ITERATIONS)
        dask.scheduler.kill(), dask.workers[0].kill()
        waiting = service.client.submit(small_job(service.client))["id"]
        dask.scheduler.start(), dask.workers[0].start()
        require_unharmed(service, id, undisturbed["whole"])
        assert service.client.wait(waiting, timeout=60)["status"] == "successful"


def test_the_service_dies_or_is_stopped(undisturbed, tmp_path):
    with Service(tmp_path, "--workers", 2) as service:
        for plan, how in (("blocks", signal.SIGKILL), ("slabs", signal.SIGKILL), ("whole", signal.SIGTERM)):
            id, workers = under_way(service, DATA, plan, ITERATIONS), service.workers()
            service.popen.send_signal(how)
            assert service.popen.wait(30) == (0 if how == signal.SIGTERM else -9)
            eventually(lambda old=workers: not any(w.is_running() and w.status() != "zombie" for w in old))
            service.start()
            require_unharmed(service, id, undisturbed[plan])
            assert service.client.job(id)["attempts"] == 2 and service.log.count(f"job {id}: successful") == 1


def test_a_job_that_keeps_killing_workers_fails_and_others_go_on(service):
    job = long_job({"dataset": service.client.upload(DATA)["id"]}, "blocks", 10**5)
    job["execution"] |= {"checkpoint_seconds": 1000}
    id, other = service.client.submit(job)["id"], small_job(service.client)
    while (status := service.client.wait(id, timeout=0.5))["status"] in ("accepted", "running"):
        if status["stage"] == "solving" and service.client.wait(id, timeout=0.6)["iteration"] > status["iteration"]:
            service.workers()[0].kill()
    assert status["status"] == "failed" and "out of memory" in status["error"]["detail"]
    assert service.finish(other)["summary"]["reason"] == "converged"


@pytest.mark.parametrize("plan", ["whole", "blocks", "slabs"])
def test_cancel_keeps_the_last_iterate_which_can_be_continued(service, undisturbed, plan):
    id = service.client.cancel(under_way(service, DATA, plan, ITERATIONS))["id"]
    status = service.client.wait(id, timeout=60)
    assert (status["status"], status["summary"]["reason"]) == ("dismissed", "cancelled")
    assert distance(service.client.result(id)[:8], undisturbed[plan][:8]) < 0.3
    further = service.client.continue_job(id, iterations=80)
    assert service.http.delete(f"jobs/{id}").status_code == 409
    *events, further = service.client.events(further["id"])
    rows = [row["objective"] for event in (*events, further) for row in event["rows"]]
    assert rows == list(service.client.history(further["id"])["objective"])
    assert further["summary"]["iterations"] == status["summary"]["iterations"] + 80
    assert distance(service.client.result(further["id"]), undisturbed[plan]) < 2e-3


def test_a_job_that_fails_keeps_its_checkpoints_for_a_retry(undisturbed, tmp_path):
    with Service(tmp_path, "--retry-seconds", 1, "--database", "sqlite:///catalogue") as service:
        id, folder = under_way(service, DATA, "whole", ITERATIONS), service.store / "jobs"
        assert service.http.post(f"jobs/{id}/retry").status_code == 409
        (worker := service.workers()[0]).suspend()  # so that it does not make the folder again in between
        folder.rename("away"), folder.touch(), worker.resume()
        assert service.client.wait(id, timeout=60)["status"] == "failed"
        folder.unlink(), Path("away").rename(folder)
        with mock.patch.dict(os.environ, FLEXRECON_TOKEN=TOKEN):
            assert flexrecon("jobs", "retry", id, "--server", service.url).code == 0
        require_unharmed(service, id, undisturbed["whole"])


def test_a_full_disk_fails_the_job_and_spares_earlier_results(tmp_path):
    private = (
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=3m none disk && exec "$@"',
        "-",
    )
    (tmp_path / "disk").mkdir()
    need(subprocess.run([*private, "true"], capture_output=True).returncode == 0, "a private mount namespace")
    with Service(tmp_path, "--store", "disk", "--database", "sqlite:///catalogue", prefix=private) as service:
        earlier = service.finish(job := small_job(service.client))["id"]
        image = service.client.result(earlier)
        job |= {"operator": job["operator"] | {"size": 1000}, "method": {"name": "fbp"}}
        status = service.client.wait(service.client.submit(job)["id"], timeout=60)
        assert status["status"] == "failed" and "disk is full" in status["error"]["detail"]
        with pytest.raises(ServiceError, match="disk is full"):
            service.client.upload(np.ones(10**6))
        np.testing.assert_array_equal(service.client.result(earlier), image)
        service.finish(small_job(service.client))


def test_the_command_line_resumes_after_a_kill_and_keeps_its_iterate_on_ctrl_c(undisturbed, tmp_path):
    arguments = (
        "ct",
        saved("scan", DATA),
        *RANGE,
        "--lambda",
        0.5,
        "--tol",
        0,
        "--checkpoint-seconds",
        0.3,
        "--no-mask-columns",
    )
    with Process(tmp_path, BIN / "flexrecon", *arguments, "--iterations", ITERATIONS, "-o", "out.npy") as first:
        eventually(lambda: has_saved(Path()))
        first.kill()
        first.start()
        assert first.popen.wait(120) == 0 and "solving 1/" not in first.log
    assert distance(np.load("out.npy"), undisturbed["whole"]) < 1e-4 and not list(Path().glob("*.partial"))
    with Process(
        tmp_path, BIN / "flexrecon", *arguments, "--iterations", 10**5, "-o", "part.zarr", "--json", "--workers", 2
    ) as second:
        eventually(lambda: "solving" in second.log)
        assert "Another flexrecon command" in refused(*arguments, "-o", "part.zarr")
        os.killpg(second.popen.pid, signal.SIGINT)  # as a terminal does
        assert second.popen.wait(60) == 130 and json.loads(second.log.splitlines()[-1])["reason"] == "cancelled"
    image = solved(*arguments, "--continue-from", "part.zarr", "--iterations", 150)[0]
    assert distance(image, undisturbed["whole"]) < 2e-3
