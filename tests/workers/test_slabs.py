"""`slabs`, and the planner."""

import json

import numpy as np
import pytest
import xarray
from flexrecon.solvers import ParallelBeam
from flexrecon.solvers.stages.plan import Plan
from hypothesis import given
from hypothesis import strategies as st

from support.commands import ANGLES, RANGE, flexrecon, refused, saved, sinogram
from support.jobs import ct_job, run, source, volume_scan
from support.truths import distance


@given(st.integers(1, 300), st.integers(1, 40), st.sampled_from([0, 4]))
def test_slabs_keep_every_row_once_and_away_from_their_cuts(rows, core, overlap):
    slabs = Plan("slabs", "", 0, 0, 0, 0, slab_rows=core + 2 * overlap, overlap=overlap).regions(rows)
    slabs = [(region.solved, region.kept) for region in slabs]
    assert [row for _, kept in slabs for row in kept] == list(range(rows))
    assert all(s.start == max(k.start - overlap, 0) and s.stop == min(k.stop + overlap, rows) for s, k in slabs)


@pytest.mark.parametrize("lam", [{"value": 0.5}, {"rule": "auto"}, {"noise_level": 0.03}])
def test_slabs_are_within_a_percent_of_the_coupled_solve(three_workers, lam):
    truth, data = volume_scan(70)
    job = ct_job(source("data", data), truth=source("truth", truth), penalty={"type": "tv"}) | {"lambda": lam}
    slabs = run(three_workers, job, {"execution.plan": "slabs"})
    coupled = run(three_workers, job, {"execution.plan": "whole"})
    assert slabs.summary["error"] < 1.05 * coupled.summary["error"]
    coupled = run(three_workers, job, {"execution.plan": "whole", "lambda": {"value": slabs.summary["lambda"]}})
    assert max(distance(*pair) for pair in zip(slabs.read(), coupled.read(), strict=True)) < 0.01
    residual = np.linalg.norm(ParallelBeam(40, ANGLES, 40).forward(slabs.read()) - data)
    assert slabs.summary["residual_norm"] == pytest.approx(residual, rel=1e-4)
    assert slabs.history()["error"][-1] == pytest.approx(slabs.summary["error"], rel=0.1)
    each = xarray.open_zarr(slabs.location, group="slab_history", consolidated=False)
    assert each.sizes["slab"] == 3 and len(np.unique(each["lambda"])) == 1


def test_a_stack_of_frames_with_a_blank_slab(three_workers):
    frames = np.random.default_rng(0).random((9, 20, 20)) * (np.arange(9) > 2)[:, None, None]
    job = {
        "data": source("data", frames),
        "operator": {"type": "blur", "psf": source("psf", np.eye(3) + 1), "background": 0},
    }
    job |= {"penalty": {"type": "l1", "p": 2, "nonnegative": False}, "lambda": {"value": 0.1}}
    slabs = run(three_workers, job, {"execution": {"plan": "slabs", "slab_rows": 3}}).read()
    assert distance(slabs, run(three_workers, job).read()) < 1e-3 and not slabs[:3].any()


def planned(rows, *flags):
    data = saved("scan", np.broadcast_to(sinogram().astype(np.float16)[:, None], (60, rows, 64)).squeeze())
    return json.loads(flexrecon("ct", data, *RANGE, "--size", 1000, "--dry-run", "--json", *flags).out)


def test_the_planner_follows_the_memory_and_the_workers():
    assert planned(1, "--workers", 2, "--memory-limit", "2GB")["plan"] == "whole"
    assert planned(64, "--workers", 2, "--memory-limit", "9GB")["block_shape"] == [32, 1000, 1000]
    low, tall = (planned(rows, "--memory-limit", "3GB") for rows in (64, 640))
    assert low["plan"] == tall["plan"] == "slabs" and low["memory_estimate"] == tall["memory_estimate"]
    shortened = planned(1, "--method", "cir-flsqr", "--memory-limit", "550MB")
    assert shortened["max_basis"] < 20 and "shortened" in shortened["why"]


def test_a_job_that_cannot_fit_is_refused_with_its_needs():
    flags = "--size", 1000, "--method", "cir-flsqr", "--max-basis", 20, "--memory-limit", "550MB"
    message = refused("ct", saved("scan", sinogram()), *RANGE, *flags)
    assert "GB of memory" in message and "--max-basis" in message
    assert "volume" in refused("ct", "scan.npy", *RANGE, "--plan", "slabs")
