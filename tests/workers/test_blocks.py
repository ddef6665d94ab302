"""`blocks` on real worker processes equals the solve in memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from flexrecon.solvers import Blur, FanBeam, ParallelBeam, solve
from flexrecon.workers.cluster.embedded import embedded_cluster

from support.commands import ANGLES, sinogram
from support.jobs import ct_job, run, source, volume_scan
from support.truths import distance

RANDOM = np.random.default_rng(0)
GRID, PICTURE = RANDOM.random((2, 3, 9, 4)) / 18, RANDOM.random((23, 19))
MATRIX = scipy.sparse.random_array((41, 41), density=0.2, rng=0) + scipy.sparse.eye_array(41)


def problem(kind):
    """The job, and the same problem's operator and data."""
    if kind == "matrix":
        scipy.sparse.save_npz(path := source("matrix", 0)["source"][:-1] + "z", MATRIX)
        data = MATRIX @ PICTURE.ravel()[:41]
        return {"data": source("data", data), "operator": {"type": "matrix", "matrix": {"source": path}}}, MATRIX, data
    if kind.startswith("blur"):
        blur = {"psf": source("psf", GRID), "psf_origin": [2, 1], "normalise_psf": False, "background": 0}
        job = {"data": source("data", PICTURE), "operator": {"type": "blur", "boundary": kind[5:], **blur}}
        return job, Blur(PICTURE.shape, GRID, (2, 1), kind[5:]), PICTURE
    data = volume_scan(7, 31)[1].astype(float) if kind == "volume" else sinogram(bins=47)
    job, bins = ct_job(source("data", data)), data.shape[-1]
    job["operator"] |= {"centre": (centre := bins / 2 - 0.2)}
    if kind != "fan":
        return job, ParallelBeam(bins, ANGLES, bins, centre), data
    job["operator"] |= {"type": "fan", "source_distance": 90, "detector_distance": 30, "rotation": "as-given"}
    return job, FanBeam(bins, ANGLES, bins, 90, 30, centre=centre), data


EVERY_KIND = ["volume", "slice", "fan", "blur-reflect", "blur-periodic", "matrix"]
FAMILIES = [("cir-fgks", "tv"), ("cir-flsqr", "l1"), ("fista", "l1")]
OTHERS = [("cir-fgmres", "l1"), ("irn-lsqr", "wavelet"), ("hybrid-fgmres", "l1"), ("lsqr", "l1"), ("sparsa", "wavelet")]


@pytest.mark.parametrize(
    ("kind", "method", "penalty"),
    [
        *((kind, *family) for kind in EVERY_KIND for family in FAMILIES),
        *(("blur-zero", *family) for family in [*OTHERS, ("irn-refine", "tv"), ("cir-fgks", "wavelet")]),
        ("matrix", "ir-fgmres", "l1"),
        ("fan", "fbp", "l1"),
    ],
)
def test_one_two_and_three_workers_agree_with_memory(three_workers, kind, method, penalty):
    job, operator, data = problem(kind)
    options = {"max_basis": 5, "iterations": 12, "dtype": "float64"}
    # The smaller τ is, the more the paper's methods amplify rounding errors.
    wanted = solve(operator, data, method, penalty=penalty, lam=0.02, tau=1e-3, **options)
    job |= {"method": {"name": method, **options}, "penalty": {"type": penalty, "tau": 1e-3}, "lambda": {"value": 0.02}}
    for workers in (1, 2, 3) if method == "cir-fgks" else (2, 3):
        result = run(three_workers, job, {"execution": {"plan": "blocks", "workers": workers}})
        assert (result.summary["plan"], result.summary["workers"]) == ("blocks", workers)
        assert distance(result.read(), wanted.x) < 1e-8
        np.testing.assert_allclose(result.history()["objective"], wanted.history.objective, rtol=1e-8)


@pytest.mark.parametrize("kind", ["volume", "slice", "fan"])
def test_the_learned_prior_is_the_same_on_several_workers(three_workers, kind):
    job = problem(kind)[0] | {"penalty": {"type": "learned"}, "lambda": {}}
    plans = {"plan": "whole"}, {"plan": "blocks", "workers": 3}, {"plan": "tiles"}
    whole, blocks, tiles = (run(three_workers, job | {"execution": plan}) for plan in plans)
    assert (blocks.summary["workers"], blocks.summary["method"], tiles.summary["plan"]) == (3, "ir-fbp", "tiles")
    assert max(distance(blocks.read(), whole.read()), distance(tiles.read(), whole.read())) < 1e-3


@pytest.mark.parametrize("rule", ["auto", "discrepancy"])
def test_lambda_is_chosen_alike_with_masks_and_a_support(three_workers, rule):
    truth, data = volume_scan(7, 31)
    data[3, 0, 5] = np.nan
    job = ct_job(source("data", data), truth=source("truth", truth), penalty={"support": source("support", truth > -1)})
    changes = {"lambda": {"rule": rule}, "method.dtype": "float64"}
    whole, blocks = (run(three_workers, job, changes | {"execution.plan": plan}) for plan in ("whole", "blocks"))
    assert distance(blocks.read(), whole.read()) < 1e-6 and blocks.summary["warnings"] == whole.summary["warnings"]
    assert blocks.history()["error"][-1] == pytest.approx(distance(blocks.read(), truth))


def test_round_trips_do_not_grow_with_the_basis(three_workers):
    job, rounds = problem("volume")[0] | {"execution": {"plan": "blocks"}}, []
    for count in (10, 20, 30, 40):
        method = {"name": "irw-flsqr", "iterations": count, "tol": 0}
        rounds.append(run(three_workers, job, {"method": method}).summary["traffic"]["rounds"])
    assert rounds[3] - rounds[2] <= 1.2 * (rounds[1] - rounds[0])


@pytest.mark.slow
@pytest.mark.endurance
def test_a_basis_twice_a_workers_memory_is_solved_on_four():
    data = np.tile(ParallelBeam(256, ANGLES[::10], 256).forward(np.ones((1, 256, 256), np.float32)), (1, 144, 1))
    job = ct_job(
        source("data", data * np.linspace(1, 2, 144)[:, None]),
        method={"name": "cir-flsqr", "max_basis": 32, "iterations": 34},
    )
    limit = 1_200_000_000
    assert 2 * limit <= 2 * 32 * 144 * 256**2 * 4
    with embedded_cluster(4, threads=1, memory=limit) as cluster:
        before = cluster.nodes()
        tracemalloc.start()
        result = run(cluster, job, {"operator.angles": "0:150:6", "execution.plan": "blocks", "method.tol": 0})
        driver = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert driver < result.image.nbytes / 2
        assert result.history()["basis_size"].max() == 32 and cluster.nodes() == before


def test_structure_is_the_same_on_three_workers(three_workers):
    job = ct_job(source("data", volume_scan(9)[1]), penalty={"type": "structure"}, method={"iterations": 12, "tol": 0})
    whole, blocks = (run(three_workers, job, {"execution.plan": plan}) for plan in ("whole", "blocks"))
    assert blocks.summary["workers"] == 3 and distance(blocks.read(), whole.read()) < 1e-3
