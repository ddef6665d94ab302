"""The plan `tiles` from the command line and on worker processes."""

import json
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import zarr
from flexrecon.service import outputs
from flexrecon.solvers import InputError
from flexrecon.solvers.stages.opening import read_case
from flexrecon.storage.datasets import open_dataset
from flexrecon.storage.store import Store
from flexrecon.workers.admission import admit
from flexrecon.workers.cluster.connection import Node
from flexrecon.workers.job.description import Job
from flexrecon.workers.job.fields import parse
from flexrecon.workers.tasks.file_source import FileSource

from support import cones
from support.commands import flexrecon, refused, saved, solved
from support.jobs import has_saved, run, source
from support.processes import BIN, eventually
from support.truths import distance

LINES = -np.log(cones.scan(np.arange(0, 360, 3.0), 24)[0] / 2e4).astype(np.float32)
CONE = "--cone", "--source-distance", 150, "--detector-distance", 150, "--detector-pitch", 2, "--centre", 23.5
FLAGS = *CONE, "--angles", "0:357:120", "--values", "line-integrals", "--no-corrections", "--method", "ir-fbp"
FIXED = "--lambda", 0.05, "--iterations", 4, "--tol", 0


def test_several_workers_give_the_image_of_one(three_workers):
    operator = {"type": "cone", "angles": "0:357:120", "source_distance": 150, "detector_distance": 150}
    job = {
        "data": source("scan", LINES) | {"values": "line-integrals", "corrections": False},
        "operator": operator | {"detector_pitch": 2, "centre": 23.5},
        "method": {"iterations": 4, "tol": 0},
        "lambda": {"value": 0.05},
        "execution": {"plan": "tiles"},
    }
    several, (one, summary) = run(three_workers, job), solved("ct", "scan.npy", *FLAGS, *FIXED)
    assert several.summary["workers"] == 3 and several.summary["method"] == summary["method"] == "ir-fbp"
    assert distance(several.read(), one) < 1e-5 and len(several.history()["residual_norm"]) == 4


@pytest.mark.slow
def test_a_killed_command_goes_on_from_its_last_task_to_the_same_image():
    command = list(map(str, (BIN / "flexrecon", "ct", saved("scan", LINES), *FLAGS, *FIXED, "-o", "killed.npy")))
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        eventually(lambda: has_saved(Path(), "*.partial/jobs/*/work/tiles/pass-3"), 200)
        process.kill()
    assert not list(Path().glob("*.partial/jobs/*/work/arrays/[xy]-1"))
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "pass 4" in said and "pass 2" not in said and "correcting" not in said
    assert distance(np.load("killed.npy"), solved("ct", "scan.npy", *FLAGS, *FIXED)[0]) < 1e-6


def virtual(size):
    """A scan that takes no room: a file with a hole."""
    np.lib.format.open_memmap("large.npy", "w+", np.uint16, (size, size, size))
    distances = "--source-distance", 3 * size, "--detector-distance", 0
    return "ct", "large.npy", "--angles", f"0:359.9:{size}", "--cone", *distances


def planned(size, *flags):
    ran = flexrecon(*virtual(size), *flags, "--dry-run", "--json")
    assert ran.code == 0, ran.err
    return json.loads(ran.out)


def test_a_large_cone_is_planned_alike_for_any_memory_and_needs_little():
    laptop, cluster = planned(2000, "--memory-limit", "8GB"), planned(2000, "--memory-limit", "900GB", "--workers", 8)
    assert (laptop["plan"], laptop["method"]) == ("tiles", "ir-fbp") and laptop["memory_estimate"] < 2e9
    assert all(laptop[key] == cluster[key] for key in ("plan", "method", "block_shape", "disk_estimate"))
    assert laptop["disk_estimate"] > 4 * 2000**3 and laptop["seconds_estimate"] > 3600
    one = planned(2000, "--method", "fbp", "--rows", 3, "--memory-limit", "2GB")
    assert one["plan"] == "tiles" and one["disk_estimate"] < 0.1 * laptop["disk_estimate"]
    assert planned(128)["method"] == planned(400, "--views", "::8")["method"] == "cir-fgks"


def test_a_job_whose_work_the_disk_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr(outputs, "free_space", lambda _: 4 * 4 * 400**3)  # which is room enough for the result
    assert "MB of disk" in refused(*virtual(400), "-o", "large.zarr")


def test_a_service_refuses_what_its_store_cannot_hold(monkeypatch):
    virtual(400)
    cone = {"type": "cone", "angles": "0:359.9:400", "source_distance": 1200, "detector_distance": 0}
    job = parse(Job, {"data": {"source": "large.npy"}, "operator": cone})
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=4 * 4 * 400**3))
    with FileSource(Store(".")) as files, pytest.raises(InputError, match="MB of disk"):
        admit(job, files, [Node("worker", 2, 10**10)])


def test_a_slice_of_a_compressed_cone_copies_only_the_rows_that_it_reads():
    frames = np.random.default_rng(0).random((30, 400, 64), np.float32)
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("data", data=frames, chunks=(1, 400, 64), compression="lzf")
    cone = {"type": "cone", "angles": "0:348:30", "source_distance": 900, "detector_distance": 0}
    job = parse(Job, {"data": {"source": "scan.h5", "rows": "9"}, "operator": cone, "method": {"name": "fbp"}})
    with FileSource(Store("."), "staging", may_stage=True) as files:
        case = read_case(job.options(), files)
        assert open_dataset("staging/rows").get().shape[1] < 400 / 3
        for rows in (case.sample_rows, slice(4, 15), slice(0, 300, 7)):
            assert np.array_equal(case.data.read(slice(2, None, 3), rows, slice(5, 9)), frames[2::3, rows, 5:9])


def test_a_region_is_stored_with_its_own_shape():
    assert flexrecon("ct", saved("scan", LINES), *FLAGS, *FIXED, "--region", "4:20,:8", "-o", "box.zarr").code == 0
    assert zarr.open_group("box.zarr")["image"].shape == (24, 16, 8)


def test_tiles_are_assessed_as_the_whole_is():
    _, tiled = solved("ct", saved("scan", LINES), *FLAGS, "--lambda", 0.05, "--deviation-map")
    tiled_map = np.load("out-deviation.npy")
    _, whole = solved("ct", "scan.npy", *FLAGS[:-2], "--lambda", 0.05, "--deviation-map")
    assert (tiled["plan"], whole["plan"]) == ("tiles", "whole")
    assert tiled["assessment"]["noise"] == pytest.approx(whole["assessment"]["noise"], rel=0.2)
    assert tiled_map.mean() == pytest.approx(np.load("out-deviation.npy").mean(), rel=0.2)
