"""Faults as a user meets them: real processes, and only the commands and routes that every release has."""

import functools
import http.server
import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from support.commands import RANGE, saved, sinogram, solved
from support.jobs import long_job, small_job, under_way, volume_scan
from support.processes import BIN, Process, Service, eventually
from support.truths import distance

pytestmark = pytest.mark.slow
DATA, ITERATIONS = volume_scan(40, 64)[1], 120


def test_a_virtual_dataset_ends_in_a_clean_exit():
    with h5py.File("part.h5", "w") as part, h5py.File("scan.h5", "w") as scan:
        layout = h5py.VirtualLayout((60, 1, 64), float)
        layout[:] = h5py.VirtualSource(part.create_dataset("data", data=sinogram()[:, None]))
        scan.create_virtual_dataset("data", layout)
    assert subprocess.run([BIN / "flexrecon", "inspect", "scan.h5"], capture_output=True).returncode == 0


def test_a_command_downloads_its_input_once(tmp_path):
    class Counting(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *details):
            requests.append(self.command)

    requests, name = [], saved("scan", DATA[:, :20])
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Counting, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{name}"
        summary = solved("ct", url, *RANGE, "--plan", "slabs", "--slab-rows", 4, "--iterations", 2, "--lambda", 1)[1]
        server.shutdown()
    assert summary["slabs"] > 1 and requests == ["GET"]


@pytest.mark.endurance
def test_a_suspended_command_finishes(tmp_path):
    flags = "--lambda", 0.5, "--tol", 0, "--checkpoint-seconds", 0.3, "--iterations", ITERATIONS
    arguments = "ct", saved("scan", DATA), *RANGE, *flags
    with Process(tmp_path, BIN / "flexrecon", *arguments, "-o", "slept.npy") as command:
        eventually(lambda: any(Path().glob("*.partial/jobs/*/work/checkpoints/*")))
        os.killpg(command.popen.pid, signal.SIGSTOP)
        time.sleep(150)
        os.killpg(command.popen.pid, signal.SIGCONT)
        assert command.popen.wait(200) == 0
    assert distance(np.load("slept.npy"), solved(*arguments)[0]) < 1e-4


@pytest.mark.endurance
def test_a_store_that_is_away_for_ten_seconds(tmp_path):
    with Service(tmp_path, "--database", "sqlite:///catalogue") as service:
        id, folder = under_way(service, DATA, "whole", ITERATIONS), service.store / "jobs"
        (worker := service.workers()[0]).suspend()  # so that it does not make the folder again in between
        folder.rename("away"), folder.touch(), worker.resume()
        time.sleep(10)
        folder.unlink(), Path("away").rename(folder)
        assert service.client.wait(id, timeout=120)["status"] == "successful"


@pytest.mark.endurance
def test_a_store_is_renamed_between_two_slabs(tmp_path):
    with Service(tmp_path) as service:
        id = under_way(service, DATA, "slabs", ITERATIONS)
    service.store.rename("moved")
    with Service(tmp_path, "--store", "moved") as service:
        assert service.client.wait(id, timeout=120)["status"] == "successful"
        assert service.client.result(id).shape == (40, 64, 64) and not service.store.exists()


@pytest.mark.endurance
def test_a_job_is_cancelled_while_its_only_worker_is_away(tmp_path):
    with Service(tmp_path) as service:
        id, first = under_way(service, DATA, "whole", 10**5), service.workers()[0]
        first.kill()
        eventually(lambda: set(service.workers()) - {first}).pop().suspend()
        eventually(lambda: service.client.job(id)["stage"] == "waiting for workers")
        assert service.client.wait(service.client.cancel(id)["id"], timeout=60)["status"] == "dismissed"
        assert service.client.result(id).any()


@pytest.mark.endurance
def test_a_small_job_passes_a_queue_of_long_ones(tmp_path):
    with Service(tmp_path, "--threads", 1) as service:
        id = under_way(service, DATA, "whole", 10**5)
        service.client.submit(service.client.job(id)["job"])
        small = service.client.submit(small_job(service.client))["id"]
        assert service.client.wait(small, timeout=45)["status"] == "successful"


@pytest.mark.endurance
def test_two_large_jobs_of_blocks_kill_no_worker(tmp_path):
    data = np.tile(volume_scan(32, 128)[1], (1, 48, 1))
    flags = "--lambda", 0.5, "--no-widen", "--plan", "blocks", "--workers", 2, "--threads", 1, "--dry-run", "--json"
    command = list(map(str, (BIN / "flexrecon", "ct", saved("scan", data), *RANGE, *flags)))
    estimate = json.loads(subprocess.check_output(command))["memory_estimate"]
    limit = int((1.1 * estimate + 300e6) / 0.9)
    with Service(tmp_path, "--workers", 2, "--threads", 1, "--memory-limit", limit) as service:
        job, workers = long_job({"dataset": service.client.upload(data)["id"]}, "blocks", 6), set(service.workers())
        job["execution"]["checkpoint_seconds"] = 1000
        for id in [service.client.submit(job)["id"] for _ in range(2)]:
            assert service.client.wait(id, timeout=240)["status"] == "successful"
        assert set(service.workers()) == workers
