"""Channels on real workers, and pictures of counts under each plan."""

import numpy as np
import pytest
from flexrecon.solvers import deblur

from support import scenes
from support.jobs import run, source
from support.processes import eventually
from support.truths import distance

RANDOM, PSF = np.random.default_rng(0), scenes.bell(1.5, 1.5)
COUNTS = RANDOM.poisson([scenes.blurred(50 * scenes.threads((48, 40), RANDOM, 3), PSF) for _ in range(4)])


@pytest.mark.parametrize(("plan", "likelihood"), [("blocks", "poisson"), ("blocks", "gaussian"), ("whole", "poisson")])
def test_smooth_is_the_same_on_workers(three_workers, plan, likelihood):
    """Blocks have a preconditioner of their own, so only the minimiser is the same, and not the way to it."""
    given = {"lam": 0.05, "tol": 1e-6} if plan == "blocks" else {}
    job = {
        "lambda": {"value": given.get("lam")},
        "data": source("data", COUNTS[0]) | {"likelihood": likelihood},
        "operator": {"type": "blur", "psf": source("psf", PSF)},
        "penalty": {"type": "smooth"},
        "method": {"dtype": "float64", "tol": given.get("tol")},
        "execution": {"plan": plan, "checkpoint_seconds": None if given else 0},
    }
    wanted = deblur(COUNTS[0], PSF, penalty="smooth", likelihood=likelihood, dtype="float64", **given)
    assert distance(run(three_workers, job).read(), wanted.x) < 1e-3


def test_the_chosen_penalty_reaches_every_rank(three_workers):
    job = {"data": source("data", COUNTS[0]), "operator": {"type": "blur", "psf": source("psf", PSF)}}
    result, wanted = run(three_workers, job, {"execution.plan": "blocks"}), deblur(COUNTS[0], PSF)
    assert result.summary["chosen"] == wanted.summary["chosen"] and distance(result.read(), wanted.x) < 0.02


@pytest.mark.slow
def test_channels_on_the_service_are_continued_swept_and_cancelled(service):
    client, data = service.client, {"dataset": service.client.upload(COUNTS)["id"], "axes": "channel,y,x"}
    job = {"data": data, "operator": {"type": "blur", "psf": "gaussian:3.53"}, "penalty": {"type": "tv"}}
    wanted = deblur(COUNTS, "gaussian:3.53", axes="channel,y,x", penalty="tv").x
    first = service.finish(job)["id"]
    assert distance(client.result(first), wanted) < 1e-3
    further = client.wait(client.continue_job(first, iterations=5)["id"])
    assert further["status"] == "successful" and distance(client.result(further["id"]), wanted) < 0.05

    campaign = client.submit_campaign({"job": job, "grid": {"lambda.value": [0.1, 1]}})
    assert client.wait_campaign(campaign["id"])["status"] == "successful"
    for format in ("csv", "zarr", "png"):
        assert service.http.get(f"campaigns/{campaign['id']}/export", params={"format": format}).is_success

    endless = client.submit(job | {"lambda": {"value": 0.1}, "method": {"iterations": 10**6, "tol": 0}})["id"]
    eventually(lambda: service.stored(f"jobs/{endless}/work/parts/*/setup"))
    client.cancel(endless)
    assert client.wait(endless, timeout=60)["status"] == "dismissed"
