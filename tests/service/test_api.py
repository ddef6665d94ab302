"""The REST API and the client, on a real server."""

import csv
import io
import json
import subprocess
from pathlib import Path

import httpx2
import numpy as np
import psutil
import pytest
import tifffile
from flexrecon.solvers import ParallelBeam, solve
from PIL import Image

from support.commands import ANGLES, RANGE, flexrecon, refused, saved, sinogram, solved
from support.jobs import ct_job, small_job, volume_scan
from support.optional import module
from support.processes import BIN, TOKEN, Service, eventually
from support.truths import distance, sparse_problem


def test_a_job_from_upload_to_download(service):
    data, http = volume_scan(3)[1], service.http
    upload = http.post("datasets", params={"filename": "scan.npy"}, content=Path(saved("scan", data)).read_bytes())
    assert (upload.status_code, upload.json()["shape"], upload.json()["format"]) == (201, [60, 3, 40], "NumPy")
    submitted = http.post("jobs", json=ct_job({"dataset": upload.json()["id"]}, **{"operator.centre": 19.5}))
    id, wanted = submitted.json()["id"], solve(ParallelBeam(40, ANGLES, 40), data, lam=0.5)
    assert (submitted.status_code, submitted.headers["Location"]) == (201, f"/v1/jobs/{id}")
    status = http.get(f"jobs/{id}?wait=120").json()
    assert (status["status"], status["progress"], status["summary"]["iterations"]) == (
        "successful",
        100,
        wanted.iterations,
    )
    image = service.client.result(id)
    assert distance(image, wanted.x) < 1e-6
    np.testing.assert_array_equal(service.client.result(id, rows="1:3"), image[1:])
    np.testing.assert_array_equal(tifffile.imread(service.client.download(id, "out.tiff")), image)
    table = list(csv.DictReader(io.StringIO(http.get(f"jobs/{id}/history?format=csv").text)))
    assert [float(row["objective"]) for row in table] == http.get(f"jobs/{id}/history").json()["objective"]
    assert Image.open(io.BytesIO(http.get(f"jobs/{id}/preview.png?row=2").content)).size == (40, 40)
    assert http.get("jobs?limit=1").json()["jobs"][0]["id"] == id and f"job {id}: successful" in service.log
    assert 'flexrecon_jobs_finished_total{status="successful"}' in http.get("metrics").text
    service.client.delete(id), service.client.delete_dataset(upload.json()["id"])
    assert http.get(f"jobs/{id}").status_code == 404 and not service.stored(f"*/{id}")


def test_blur_and_matrix_jobs(service):
    matrix, data, truth, noise_norm = sparse_problem()
    rhs, matrix, psf = ({"dataset": service.client.upload(array)["id"]} for array in (data, matrix, np.ones(1)))
    job = {"data": rhs, "operator": {"type": "matrix", "matrix": matrix}, "lambda": {"noise_norm": noise_norm}}
    assert distance(service.client.result(service.finish(job)["id"]), truth) < 0.05
    job = {"data": rhs, "operator": {"type": "blur", "psf": psf}, "method": {"name": "gmres"}}
    assert distance(service.client.result(service.finish(job)["id"]), data) < 1e-6


def test_events_give_every_iteration_once(service):
    id = service.client.submit(small_job(service.client, method={"iterations": 1500, "tol": 0}))["id"]
    events = list(service.client.events(id))
    assert len(events) > 2 and events[-1]["status"] == "successful"
    assert [row["objective"] for event in events for row in event["rows"]] == list(
        service.client.history(id)["objective"]
    )
    replay = service.http.get(f"jobs/{id}/events", headers={"Last-Event-ID": "1498"}).text
    assert "event: end" in replay and replay.count("residual_norm") == 3


def test_idempotency_keys(service):
    job = small_job(service.client)
    assert service.client.submit(job, key="once")["id"] == service.client.submit(job, key='"once"')["id"]
    assert (
        service.http.post("jobs", json=job | {"name": "other"}, headers={"Idempotency-Key": "once"}).status_code == 422
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method.iteration": 3}, "Did you mean 'method.iterations'"),
        ({"method.name": "cir-fgmres"}, "Use cir-flsqr"),
        ({"operator.angles": "0:177:59"}, "59 angles"),
        ({"operator.size": 30_000}, "GB of memory"),
        ({"lambda.value": float("nan")}, "lambda.value"),
        ({"data.dataset": "0" * 24}, "no dataset"),
        ({"data.dataset": "../../etc"}, "not the id"),
    ],
)
def test_bad_jobs_get_a_problem_document_and_no_record(service, changes, message):
    before = service.http.get("jobs").json()["total"]
    response = service.http.post("jobs", content=json.dumps(small_job(service.client, **changes)))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert message in response.json()["detail"] and service.http.get("jobs").json()["total"] == before


def test_a_failed_job_keeps_its_cause(service):
    job = ct_job({"dataset": service.client.upload(sinogram() * np.nan)["id"]})
    status = service.client.wait(service.client.submit(job)["id"], timeout=60)
    assert status["status"] == "failed" and "No value" in status["error"]["detail"]
    assert service.http.get(f"jobs/{status['id']}/result").json()["type"] == "result-not-ready"


def test_the_command_line_through_the_server(service, monkeypatch):
    arguments = "ct", saved("scan", sinogram()), *RANGE, "--lambda", 0.002
    assert "FLEXRECON_TOKEN" in refused("jobs", "list", "--server", service.url)
    monkeypatch.setenv("FLEXRECON_TOKEN", TOKEN)
    image, summary = solved(*arguments, "--server", service.url)
    assert distance(image, solved(*arguments)[0]) < 1e-6
    assert summary["job"] in flexrecon("jobs", "--server", service.url).out
    assert "successful" in flexrecon("jobs", "--server", service.url, "show", summary["job"]).out
    assert "successful" in flexrecon("jobs", "cancel", summary["job"], "--server", service.url).out
    assert flexrecon("jobs", "get", summary["job"], "-o", "got.zarr", "--server", service.url).code == 0
    assert Path("got.zarr/image/zarr.json").exists()
    assert distance(solved(*arguments, "--scheduler", service.printed("Scheduler"))[0], image) < 1e-6


def test_every_socket_is_on_loopback_and_the_dashboard_names_the_job(service):
    from distributed import Client

    processes = [parent := psutil.Process(service.popen.pid), *parent.children(recursive=True)]
    listening = [
        link.laddr.ip for process in processes for link in process.net_connections() if link.status == "LISTEN"
    ]
    assert len(listening) >= (1 if service.cluster else 7) and set(listening) == {"127.0.0.1"}
    id = service.client.submit(small_job(service.client, method={"iterations": 10**5, "tol": 0}))["id"]
    with Client(service.printed("Scheduler"), set_as_default=False) as dask:
        eventually(lambda: f"solve-{id}" in str(dask.processing()))
    assert "bokeh" in service.http.get("dashboard/status").text.lower()
    assert service.cluster or "bokeh" in httpx2.get(service.printed("Dashboard"), trust_env=False).text.lower()
    service.client.delete(id)
    eventually(lambda: f"job {id}: attempt 1 was given up" in service.log and not service.stored(f"jobs/{id}"))


@pytest.mark.slow
def test_schemathesis_finds_no_departure_from_the_openapi_document(service):
    module("schemathesis")
    dataset = small_job(service.client)["data"]["dataset"]
    job = service.finish(small_job(service.client))["id"]
    campaign = service.client.submit_campaign({"job": small_job(service.client), "grid": {"lambda.value": [1, 2]}})[
        "id"
    ]
    known = {"datasets": dataset, "jobs": job, "campaigns": campaign}
    real = "".join(
        f'[[operations]]\ninclude-path-regex = "^/v1/{kind}/"\nparameters = {{ id = "{id}" }}\n'
        for kind, id in known.items()
    )
    # A body that fits the schema is still refused when it names no dataset, which is no departure.
    command = [BIN / "schemathesis", "run", f"{service.url}/openapi.json", "-H", f"Authorization: Bearer {TOKEN}"]
    command += ["--exclude-checks", "positive_data_acceptance", "--seed", "1", "-n", "10", "--request-timeout", "60"]
    if service.cluster:  # nginx answers TRACE itself
        command += ["--exclude-checks", "unsupported_method"]
    for config, more in (("", []), (real, ["--include-method", "GET", "--phases", "coverage,fuzzing"])):
        Path("schemathesis.toml").write_text(config)
        ran = subprocess.run([*command, *more], capture_output=True, text=True, env=service.env | {"no_proxy": "*"})
        assert ran.returncode == 0, ran.stdout[-8000:] + ran.stderr


@pytest.mark.slow
def test_limits_expiry_and_a_generated_token(tmp_path):
    limits = "--max-job-seconds", 4, "--max-queue", 2, "--max-upload", "1MB", "--keep-days", 3 / 86_400, "--threads", 1
    with Service(tmp_path, *limits) as service:
        assert service.http.post("datasets", content=iter([bytes(600_000)] * 2)).status_code == 413
        job = small_job(service.client, method={"iterations": 10**6, "tol": 0})
        id = service.client.submit(job)["id"]
        eventually(lambda: service.client.job(id)["status"] == "running")
        others = [service.http.post("jobs", json=job) for _ in range(3)]
        assert [response.status_code for response in others] == [201, 201, 429]
        assert [service.client.cancel(other.json()["id"])["status"] for other in others[:2]] == ["dismissed"] * 2
        assert "time limit" in service.client.wait(id, timeout=60)["error"]["detail"]
        eventually(lambda: not service.client.jobs() and not list(service.store.glob("*/*")))
        service.kill()
        del service.env["FLEXRECON_TOKEN"]
        service.start()
        token = service.printed("Token")
        assert token == (service.store / "token").read_text() and (service.store / "token").stat().st_mode & 0o77 == 0
        assert service.http.get("jobs").status_code == 401
        assert service.http.get("jobs", headers={"Authorization": f"Bearer {token}"}).status_code == 200
