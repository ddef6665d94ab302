"""The folder that a command works in, and small things that once went wrong around a job."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from flexrecon.service import Client, ServiceError
from flexrecon.service.api.results import history_of
from flexrecon.service.cli.work_folder import WorkFolder, unused
from flexrecon.solvers import InputError
from flexrecon.workers.cluster.embedded import embedded_cluster

from support.commands import refused


def test_a_default_name_that_another_command_is_making_is_passed_over():
    with WorkFolder(Path("scan.zarr")):
        assert unused("scan", ".zarr") == Path("scan-2.zarr")
        with pytest.raises(InputError, match="Another flexrecon command"), WorkFolder(Path("scan.zarr")):
            pass
    assert unused("scan", ".zarr") == Path("scan.zarr")


def test_a_users_own_folder_is_never_worked_in():
    Path("out.npy.partial").mkdir(), Path("out.npy.partial/mine").touch()
    with pytest.raises(InputError, match="in the way"), WorkFolder(Path("out.npy")):
        pass
    assert Path("out.npy.partial/mine").exists()


@pytest.mark.parametrize(("work", "kept"), [("checkpoints", True), ("slabs", True), ("setup", False), ("data", False)])
def test_a_failed_write_keeps_only_work_that_can_go_on(work, kept):
    with pytest.raises(OSError), WorkFolder(Path("out.npy")) as folder:
        Path(folder.store.work("0" * 24), work, "0").mkdir(parents=True)
        raise OSError
    assert Path("out.npy.partial").exists() == kept


def test_a_sweep_needs_a_name_to_write_to():
    Path("sweep.json").write_text('{"job": {}, "grid": {"lambda.value": [1]}}')
    assert "NAME.zarr" in refused("sweep", "sweep.json", "-o", "..")


def test_a_running_history_may_gain_a_column():
    service = SimpleNamespace(result_location=lambda job: None)
    service.jobs = SimpleNamespace(history=lambda id, after: [{"lambda": 1}, {"lambda": 2, "error": 0.5}])
    job = SimpleNamespace(id="0", result=None, status="running")
    assert history_of(service, job) == {"lambda": [1, 2], "error": [None, 0.5]}


def test_a_short_wait_outlasts_a_service_that_is_away(monkeypatch):
    answers = [ServiceError("away"), {"status": "running"}]

    def call(*arguments, **options):
        if isinstance(answer := answers.pop(0), Exception):
            raise answer
        return answer

    monkeypatch.setattr(Client, "_call", call)
    assert Client("http://127.0.0.1:1", "token").wait("0", timeout=0) == {"status": "running"}


def test_the_workers_and_the_dashboard_stay_known_while_the_scheduler_is_asked(monkeypatch):
    with embedded_cluster(processes=False) as cluster:
        nodes, sync, seen = cluster.nodes(), cluster.client.sync, []
        monkeypatch.setattr(cluster.client, "sync", lambda *a, **k: seen.append(cluster.known_nodes) or sync(*a, **k))
        cluster._listed = 0
        assert cluster.nodes() == nodes and seen == [nodes]
        cluster.close()
        assert cluster.dashboard
