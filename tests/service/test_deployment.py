"""The service across machines: the compose file, S3, mutual TLS, and two processes on one catalogue."""

import re
import subprocess

import pytest
import yaml
from flexrecon.service import Client

from support.commands import RANGE, refused, saved, sinogram
from support.hosts import Deployment, compose_config
from support.jobs import ct_job, long_job, small_job, volume_scan
from support.optional import ROOT, program
from support.processes import TOKEN, DaskCluster, Service, eventually, s3
from support.truths import distance

pytestmark = pytest.mark.slow

SECRETS = {"FLEXRECON_TOKEN": TOKEN, "POSTGRES_PASSWORD": "p@ss/word"}


def test_the_compose_file_is_valid_private_and_has_no_default_secret():
    for name in SECRETS:
        assert name in compose_config(SECRETS | {name: ""}).stderr
    services = yaml.safe_load(compose_config(SECRETS).stdout)["services"]
    ports = {name: str(service["ports"]) for name, service in services.items() if "ports" in service}
    assert set(ports) == {"service"} and all("127.0.0.1" in port for port in ports.values())
    assert all(s["restart"] and s["healthcheck"]["test"] and s["user"] != "root" for s in services.values())


@pytest.mark.endurance
def test_jobs_succeed_when_a_worker_host_is_cut_off(tmp_path):
    hosts = {name: name for name in ("database", "scheduler", "service")} | {"worker1": "worker", "worker2": "worker"}
    with Deployment(tmp_path, hosts, SECRETS | {"WORKER_THREADS": "1"}) as site:
        site.connect()
        for wave in (["database", "scheduler"], ["service", "worker1", "worker2"]):
            list(map(site.start, wave)), list(map(site.await_health, wave))
        with site.inside("service"), Client("127.0.0.1:8000", TOKEN) as client:
            job = long_job({"dataset": client.upload(volume_scan(24, 64)[1])["id"]}, "blocks", 200)
            campaign = {"job": small_job(client), "grid": {"lambda.value": "0.01:1:12"}}
            calm = client.wait(client.submit(job)["id"], timeout=120)
            assert (calm["status"], calm["summary"]["workers"]) == ("successful", 2)
            cut = client.submit(job)["id"]
            eventually(lambda: client.job(cut)["iteration"] > 40)
            sweep = client.submit_campaign(campaign)["id"]
            eventually(lambda: client.campaign(sweep)["counts"]["running"] == 2)
            site.set_link("worker2", "down")
            assert client.wait(cut, timeout=180)["summary"]["workers"] == 1
            assert distance(client.result(cut), client.result(calm["id"])) < 1e-4
            assert client.wait_campaign(sweep, timeout=120)["counts"]["successful"] == 12


def test_a_job_runs_on_s3_and_a_second_service_takes_over(tmp_path, new_postgresql_database):
    with s3(tmp_path) as env:
        flags = "--store", "s3://store/lab", "--database", new_postgresql_database(), "--lease-seconds", 3
        with Service(tmp_path, *flags, "--data-root", "s3://store/lab/datasets", env=env) as first:
            dataset = first.client.upload(volume_scan(4, 128)[1])["id"]
            job = long_job({"dataset": dataset}, "whole", 300)
            job["execution"]["checkpoint_seconds"] = 2
            calm = first.finish(job)["id"]
            array = {"source": f"s3://store/lab/datasets/{dataset}/0"}
            first.finish(ct_job(array, method={"name": "fbp"}))
            assert first.http.post("jobs", json=ct_job({"source": "s3://store/lab/token"})).status_code == 403
            with Service(tmp_path, *flags, env=env) as second:
                id = second.client.submit(job)["id"]
                eventually(lambda: second.client.job(id)["iteration"] > 150)
                holder, other = (first, second) if id in first.log else (second, first)
                holder.kill()
                status = other.client.wait(id, timeout=120)
                assert (status["status"], status["attempts"]) == ("successful", 2)
                assert distance(other.client.result(id), other.client.result(calm)) < 1e-4
                assert other.client.download(id, "result.zip").stat().st_size > 4 * 128 * 128 * 4
    assert not first.store.exists()


def test_mutual_tls_as_the_docs_set_it_up(tmp_path):
    program("openssl")
    script = re.search(r"```sh\n(mkdir certificates.*?)```", (ROOT / "docs/deployment.md").read_text(), re.S)[1]
    printed = subprocess.run(["bash", "-ec", script + "env"], check=True, capture_output=True, text=True).stdout
    env = dict(line.split("=", 1) for line in printed.splitlines() if line.startswith("DASK_"))
    with (
        DaskCluster(tmp_path, 2, env=env, protocol="tls") as dask,
        Service(tmp_path, "--scheduler", dask.address, env=env) as service,
    ):
        eventually(lambda: service.http.get("about").json()["workers"] == 2)
        assert service.finish(small_job(service.client, execution={"plan": "blocks"}))["summary"]["workers"] == 2
        assert "cannot be reached" in refused("ct", saved("scan", sinogram()), *RANGE, "--scheduler", dask.address)


def test_a_worker_of_another_version_is_refused(tmp_path):
    (other := tmp_path / "other/flexrecon-0.0.1.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Name: flexrecon\nVersion: 0.0.1\n")
    with DaskCluster(tmp_path, 1, env={"PYTHONPATH": str(other.parent)}) as dask:
        assert "has flexrecon 0.0.1" in refused("ct", saved("scan", sinogram()), *RANGE, "--scheduler", dask.address)
