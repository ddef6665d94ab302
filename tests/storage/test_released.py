"""What earlier releases stored still opens, and their unfinished jobs still finish."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from support.optional import ROOT
from support.processes import Service, eventually
from support.truths import distance


@pytest.mark.slow
@pytest.mark.parametrize("archive", sorted(ROOT.glob("tests/released/*.tar.xz")), ids=lambda path: path.name)
def test_a_released_store_is_served(archive, tmp_path):
    """Each holds a dataset, a result, a campaign, and a job that was killed after a checkpoint."""
    shutil.unpack_archive(archive, filter="data")
    ids = json.loads(Path("ids.json").read_text())
    with Service(tmp_path, "--lease-seconds", 1) as service:
        client = service.client
        np.testing.assert_array_equal(client.result(ids["finished"]), np.load("image.npy"))
        assert len(client.history(ids["finished"])["lambda"]) == client.job(ids["finished"])["summary"]["iterations"]
        assert client.job(ids["finished"])["user"] is None and not service.user("new").client.jobs()
        assert eventually(lambda: service.http.get("about").json()["stored"] > 0)
        plane = service.http.get(f"jobs/{ids['finished']}/view/plane?index=0").content
        np.testing.assert_array_equal(np.frombuffer(plane, "<f4"), np.load("image.npy").ravel())
        assert all(
            service.http.get(f"jobs/{ids['finished']}/view/{part}").is_success
            for part in ("outline", "fit", "warnings")
        )
        assert client.campaign(ids["campaign"])["best"] == ids["best"]
        assert client.wait(ids["killed"], timeout=120)["status"] == "successful"
        assert client.history(ids["killed"])["seconds"][0] == ids["first_seconds"]
        assert distance(client.result(ids["killed"]), np.load("image.npy")) < 1e-2
        assert service.finish(client.job(ids["finished"])["job"])["summary"]["shape"] == [16, 16]


@pytest.mark.slow
@pytest.mark.parametrize(
    "archive", sorted(ROOT.glob("tests/released/interrupted/*.tar.xz")), ids=lambda path: path.name
)
def test_jobs_that_were_interrupted_under_each_plan_end_as_they_would_have(archive, tmp_path):
    """The air in their scan is not zero, so a correction that came in half way would show."""
    shutil.unpack_archive(archive, filter="data")
    with Service(tmp_path, "--lease-seconds", 1) as service:
        for plan, id in json.loads(Path("ids.json").read_text()).items():
            status = service.client.wait(id, timeout=120)
            assert status["status"] == "successful" and status["summary"]["plan"] == plan, status
            assert distance(service.client.result(id), np.load("images.npz")[plan]) < 2e-3
