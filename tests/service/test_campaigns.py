"""Campaigns, on the service and on the command line."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from flexrecon.service import ServiceError
from flexrecon.solvers import ParallelBeam, solve
from flexrecon.storage.csv_text import as_csv
from flexrecon.workers.job.campaign import Campaign

from support.commands import ANGLES, DISCS, flexrecon, refused, sinogram
from support.jobs import ct_job, small_job, source, volume_scan
from support.optional import shared
from support.processes import TOKEN, eventually
from support.truths import ct256, disc_image, distance


def finished(service, campaign):
    return service.client.wait_campaign(service.client.submit_campaign(campaign)["id"], timeout=240)


def best_of(status):
    return next(member for member in status["members"] if member["job"] == status["best"])


def test_grids_ranges_and_cases():
    grid = {"lambda.value": "1:100:3:log", "method.max-basis": {"first": 4, "last": 8, "count": 2}}
    points = Campaign(job={}, grid=grid, cases=[{"penalty": {"p": 1}}, {"operator.center": 3}]).points()
    assert len(points) == 12 and points[3] == {"penalty.p": 1, "lambda.value": 10, "method.max_basis": 8}
    assert points[-1]["operator.centre"] == 3


@pytest.mark.slow
def test_members_equal_lone_jobs_and_export(service):
    job = small_job(service.client, truth={"dataset": service.client.upload(disc_image(DISCS, 64))["id"]})
    status = finished(service, {"job": job, "grid": {"lambda.value": [1, 0.002, 0.1], "penalty.type": ["tv", "l1"]}})
    errors = [member["summary"]["error"] for member in status["members"]]
    assert (status["status"], status["score"], best_of(status)["summary"]["error"]) == (
        "successful",
        "error",
        min(errors),
    )
    shutil.unpack_archive(service.client.export_campaign(status["id"], "all.zarr.zip"), "all.zarr")
    exported = xarray.open_zarr("all.zarr", consolidated=False)
    for member in status["members"]:
        alone = service.client.result(service.finish(service.client.job(member["job"])["job"])["id"])
        assert distance(exported.image.sel(member["parameters"]).values, alone) < 1e-4
    table = list(csv.DictReader(service.client.export_campaign(status["id"], "all.csv").read_text().splitlines()))
    assert [float(row["error"]) for row in table] == errors and {"psnr", "ssim", "rank"} < set(table[0])


@pytest.mark.slow
def test_held_out_data_rank_lambda(service):
    _, data, truth, _ = ct256("05")
    job = {
        "data": {"dataset": service.client.upload(data)["id"]},
        "operator": {"type": "parallel", "angles": "0:179:216", "size": 256},
    }
    status = finished(service, {"job": job, "grid": {"lambda.value": "0.5:1000:12:log"}})
    errors = {member["job"]: distance(service.client.result(member["job"]), truth) for member in status["members"]}
    assert status["score"] == "held_out_misfit" and errors[status["best"]] <= 1.1 * min(errors.values())


@pytest.mark.slow
def test_held_out_data_rank_the_centre(service):
    data = {"dataset": service.client.upload(shared("data/aps_tooth/tooth.h5"))["id"], "rows": "0:1", "views": "::2"}
    job = {"data": data, "operator": {"type": "parallel"}, "method": {"iterations": 25}}
    status = finished(service, {"job": job, "grid": {"operator.centre": [290, 294.5, 296, 297.5, 302]}})
    assert best_of(status)["parameters"] == {"operator.centre": 296}


def test_a_failed_member_stops_nothing_and_a_bad_one_stops_everything(service):
    datasets = [service.client.upload(sinogram() * factor)["id"] for factor in (1, np.nan, 2)]
    status = finished(service, {"job": small_job(service.client), "grid": {"data.dataset": datasets}})
    assert [member["status"] for member in status["members"]] == ["successful", "failed", "successful"]
    before = service.http.get("jobs").json()["total"]
    for grid, message in (
        ({"penalty.p": [1, 3]}, "penalty.p=3: p must be"),
        ({"lambda.valu": [1]}, "Did you mean 'lambda.value'"),
        ({"lambda.value": "1:2:5000", "penalty.p": "1:2:5000"}, "the limit is 10,000"),
    ):
        with pytest.raises(ServiceError, match=message):
            service.client.submit_campaign({"job": small_job(service.client), "grid": grid})
    assert service.http.get("jobs").json()["total"] == before


@pytest.mark.slow
@pytest.mark.endurance
def test_a_long_campaign_yields_and_survives_cancel_restart_and_extension(service):
    client, job = service.client, small_job(service.client, method={"iterations": 150, "tol": 0})
    id = client.submit_campaign({"job": job, "grid": {"lambda.value": "0.01:1:30"}})["id"]
    service.finish(job)
    assert client.campaign(id)["counts"]["accepted"] > 10
    assert client.wait_campaign(client.cancel_campaign(id)["id"], timeout=60)["status"] == "dismissed"
    client.retry_campaign(id), client.extend_campaign(id, {"grid": {"lambda.value": [1, 2]}})
    eventually(lambda: client.campaign(id)["counts"]["successful"] > 6)
    done = [client.job(member["job"]) for member in client.campaign(id)["members"] if member["status"] == "successful"]
    service.kill(), service.start()
    assert client.wait_campaign(id, timeout=120)["counts"]["successful"] == 31
    assert [client.job(member["id"]) for member in done] == done
    client.delete_campaign(id)
    assert not service.stored(f"jobs/{done[0]['id']}")


@pytest.mark.slow
@pytest.mark.parametrize("remote", [False, True])
def test_the_sweep_command(service, remote, monkeypatch):
    monkeypatch.setenv("FLEXRECON_TOKEN", TOKEN)
    job = ct_job(source("scan", sinogram() + np.random.default_rng(0).normal(0, 0.02, (60, 64))))
    cases = [{"lambda.value": 0.1, "name": "=1+1"}, {"lambda.value": 30}, {"method.name": "fbp"}]
    Path("sweep.json").write_text(json.dumps({"job": job, "cases": cases}))
    ran = flexrecon("sweep", "sweep.json", "-o", "out.zarr", *(["--server", service.url] if remote else []))
    assert ran.code == 0 and ran.out.splitlines()[1].split()[:2] == ["1", "0.1"], ran
    exported = xarray.open_zarr("out.zarr", consolidated=False)
    assert exported.image.shape == (3, 64, 64) and exported.coords["lambda.value"].values[1] == 30
    assert ",'=1+1," in Path("out.csv").read_text() and Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in refused("sweep", "sweep.json", "-o", "out.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("remote", [False, True])
def test_sweeping_files_whole_sections_and_execution(service, remote, monkeypatch):
    monkeypatch.setenv("FLEXRECON_TOKEN", TOKEN)
    scans = [source(f"scan{factor}", sinogram() * factor) for factor in (1, 2)]
    grid = {
        "data.source": [scan["source"] for scan in scans],
        "lambda": [{"value": 1}],
        "execution.plan": ["whole", "blocks"],
    }
    Path("sweep.json").write_text(json.dumps({"job": ct_job(scans[0], method={"iterations": 3}), "grid": grid}))
    ran = flexrecon("sweep", "sweep.json", "--json", "--workers", 1, *(["--server", service.url] if remote else []))
    summaries = [member["summary"] for member in json.loads(ran.out)["members"]]
    assert [summary["plan"] for summary in summaries] == ["whole", "blocks"] * 2
    for summary, factor in zip(summaries[::2], (1, 2), strict=True):
        alone = solve(ParallelBeam(64, ANGLES, 64, summary["centre"]), sinogram() * factor, lam=1, iterations=3)
        assert summary["residual_norm"] == pytest.approx(alone.residual_norm, rel=1e-3)


def test_formulas_stay_text_and_numbers_stay_numbers():
    assert as_csv(["@a"], [["=1"], [" -2"], [-2], ['x,"y']]).split() == ["'@a", "'=1", "'", "-2", "-2", '"x,""y"']


def test_an_uploaded_scanner_folder_is_swept_as_a_cone(service):
    from support import cones
    from support.scanners import NIKON, write
    from support.truths import distance

    counts, truth = cones.scan(np.arange(60) * 6.0)
    dataset = service.client.upload(write("scan", "a b_{:04d}.tif", 1, counts[..., ::-1], a__xtekct=NIKON))
    job = {"data": {"dataset": dataset["id"], "corrections": False}, "operator": {"type": "cone"}}
    job |= {"method": {"iterations": 6}, "truth": {"dataset": service.client.upload(truth * 100)["id"]}}
    campaign = service.client.submit_campaign({"job": job, "grid": {"lambda.value": [3e-4, 3e-2]}})
    campaign = service.client.wait_campaign(campaign["id"], timeout=240)
    assert dataset["recognised"]["cone"] and campaign["counts"]["successful"] == 2
    assert campaign["best"] == campaign["members"][0]["job"]
    assert distance(service.client.result(campaign["best"]), truth * 100) < 0.08


def test_members_that_are_assessed_show_it_and_give_their_maps(service, tmp_path):
    client = service.client
    job = ct_job({"dataset": client.upload(volume_scan(1)[1])["id"]}, deviation_map=True)
    status = client.wait_campaign(client.submit_campaign({"job": job, "grid": {"lambda.value": [0.5, 30]}})["id"])
    client.export_campaign(status["id"], table := tmp_path / "table.csv", format="csv")
    weak, strong = csv.DictReader(table.read_text().splitlines())
    assert float(weak["noise"]) > float(strong["noise"]) and "smallest_feature" in weak
    maps = [np.load(client.download(row["job"], tmp_path / "map.npy", array="deviation")) for row in (weak, strong)]
    assert maps[0].mean() > maps[1].mean() > 0
