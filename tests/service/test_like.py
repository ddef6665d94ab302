"""A recipe repeats its image, and gives other data the same treatment."""

import tarfile
from dataclasses import replace
from pathlib import Path

import flexrecon
import numpy as np
import pytest
from flexrecon.solvers import InputError, ParallelBeam
from flexrecon.storage.results import StoredResult

from support import commands, scenes
from support.commands import ANGLES, RANGE, refused, saved, solved
from support.jobs import fibres, run, source
from support.optional import ROOT
from support.troubles import TROUBLES, Scene
from support.truths import distance

SMALL, PSF = Scene(bins=64, views=60), scenes.bell(1.5, 1.5)


def noisy_fibres(seed, noise=0.5):
    return np.random.default_rng(seed).normal(fibres()[1], noise)


def photons(seed, peak=30):
    random = np.random.default_rng(seed)
    return random.poisson(peak * scenes.blurred(scenes.nuclei((48, 48), random), PSF))


def prior_of(result):
    return result.settings.penalty, result.settings.p, result.lam


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture(scope="module")
def first():
    result = flexrecon.reconstruct(noisy_fibres(0), ANGLES, method="cir-fgks")
    assert result.settings.penalty == "structure"
    return result


def test_the_same_scan_is_repeated_and_another_gets_the_same_prior(first):
    again, other = (flexrecon.reconstruct(noisy_fibres(*own), ANGLES, like=first) for own in ((0,), (1, 3.0)))
    assert distance(again.x, first.x) < 0.002 and again.iterations < 0.6 * first.iterations
    hurried = replace(first.recipe, prior=replace(first.recipe.prior, tv_steps=4))  # as after a pilot
    assert distance(again.x, first.x) < distance(
        flexrecon.reconstruct(noisy_fibres(0), ANGLES, like=hurried).x, first.x
    )
    assert prior_of(other) == prior_of(first) != prior_of(flexrecon.reconstruct(noisy_fibres(1, 3.0), ANGLES))
    assert prior_of(flexrecon.reconstruct(noisy_fibres(2), ANGLES, like=other.recipe)) == prior_of(first)


def test_flags_that_are_given_win(first):
    def under(**flags):
        return prior_of(flexrecon.reconstruct(noisy_fibres(1, 3.0), ANGLES, like=first, **flags))

    penalty, p, lam = prior_of(first)
    assert under(lam=7.0) == (penalty, p, 7.0) and under(penalty=penalty) == (penalty, p, lam)
    assert under(lam="auto")[:2] == (penalty, p) and under(lam="auto")[2] > 2 * lam
    assert under(penalty="tv")[:2] == ("tv", 1) and under(penalty="tv")[2] > 2 * lam
    assert "like-other-pixels" in codes(flexrecon.reconstruct(noisy_fibres(1), ANGLES, like=first, bin=2))


def test_a_lambda_keeps_the_weights_that_it_was_found_under():
    dense, thin = replace(SMALL, depth=6, photons=3000), replace(SMALL, seed=1)
    weighted, plain = dense.reconstructed(), thin.reconstructed()
    assert "likelihood" in codes(weighted) - codes(plain)
    assert "likelihood" in codes(thin.reconstructed(like=weighted)) - codes(dense.reconstructed(like=plain))
    assert distance(dense.reconstructed(like=weighted, lam=weighted.lam).x, weighted.x) < 0.02
    assert "likelihood" not in codes(dense.reconstructed(like=weighted, likelihood="gaussian"))


def test_hardening_is_kept_and_what_belongs_to_one_scan_is_found_anew():
    hard = TROUBLES["beam hardening"].added(Scene(), 0.8)
    one = TROUBLES["fading beam"].added(hard, 0.8).reconstructed(method="fbp")
    same_axis, moved = (replace(hard, seed=3, offset=offset).reconstructed(like=one) for offset in (1.3, 3.0))
    own, theirs = (result.recipe.instrument.corrections for result in (same_axis, one))
    assert own["hardening"] == theirs["hardening"] and "air" in theirs.keys() - own.keys()
    assert same_axis.summary["centre"] == one.summary["centre"] and same_axis.settings.method == "fbp"
    assert moved.summary["centre"] == pytest.approx(50.5, abs=0.2)


def test_each_channel_of_a_picture_keeps_its_own():
    one, other = (np.stack([photons(seed), photons(seed + 1, 3000)]) for seed in (0, 2))
    result = flexrecon.deblur(one, PSF, axes="channel,y,x")
    again, later = (flexrecon.deblur(picture, PSF, like=result) for picture in (one, other))
    assert max(map(distance, again.x, result.x)) < 0.01
    assert [part.prior for part in later.recipe.parts] == [part.prior for part in result.recipe.parts]
    with pytest.raises(InputError, match="2 channels or frames, not 3"):
        flexrecon.deblur(np.stack([one[0]] * 3), PSF, like=result)
    with pytest.raises(InputError, match="operator blur"):
        flexrecon.reconstruct(noisy_fibres(0), ANGLES, like=result)


def test_a_result_that_never_found_its_lambda_hands_on_none(first):
    for data, callback in ((np.zeros((60, 64)), None), (noisy_fibres(0), lambda *_: True)):
        unsettled = flexrecon.reconstruct(data, ANGLES, method="cir-fgks", callback=callback)
        assert prior_of(flexrecon.reconstruct(noisy_fibres(0), ANGLES, like=unsettled)) == prior_of(first)


def test_solve_takes_a_recipe():
    operator = ParallelBeam(64, ANGLES, 64)
    result = flexrecon.solve(operator, noisy_fibres(0))
    again = flexrecon.solve(operator, noisy_fibres(0), like=result.save("first.zarr"))
    assert prior_of(again) == prior_of(result) and distance(again.x, result.x) < 0.01


def test_a_bare_file_is_read_as_the_first_was_and_a_fan_stays_a_fan():
    scene = replace(SMALL, turn=360, source=100)
    flags = "--angles", "0:354:60", "--source-distance", 100, "--detector-distance", 0
    assert commands.flexrecon("ct", saved("scan", scene.line_integrals()), *flags, "-o", "first.zarr").code == 0
    assert distance(solved("ct", "scan.npy", "--like", "first.zarr")[0], StoredResult("first.zarr").read()) < 0.01
    assert "Only a .zarr" in refused("ct", "scan.npy", "--like", "out.npy")
    assert "never replaced" in refused("ct", "scan.npy", "--like", "first.zarr", "-o", "first.zarr", "--overwrite")


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_result_of_an_earlier_release_gives_its_prior(release):
    with tarfile.open(ROOT / f"tests/released/{release}.tar.xz") as archive:
        archive.extractall(filter="data")
    earlier = StoredResult(str(next(Path().glob("flexrecon-store/jobs/*/result-*.zarr"))))
    summary = solved("ct", saved("scan", noisy_fibres(0)), *RANGE, "--like", earlier.location, "--iterations", 3)[1]
    assert [summary[name] for name in ("penalty", "lambda")] == [
        earlier.summary[name] for name in ("penalty", "lambda")
    ]


@pytest.mark.slow
def test_under_every_plan(three_workers):
    data = np.stack([noisy_fibres(seed) for seed in range(34)], axis=1)
    job = {"data": source("scan", data), "operator": {"type": "parallel", "angles": "0:177:60"}}
    result = run(three_workers, job)
    for plan in ("whole", "blocks", "slabs"):
        again = run(three_workers, job, {"like.source": result.location, "execution": {"plan": plan, "slab_rows": 12}})
        assert again.summary["lambda"] == result.summary["lambda"] and distance(again.read(), result.read()) < 0.01


@pytest.mark.slow
def test_on_a_service_by_job_and_from_a_local_result(service, first, monkeypatch):
    job = {"data": {"dataset": service.client.upload(noisy_fibres(0))["id"]}, "operator": {"type": "parallel"}}
    one = service.finish(job | {"operator": {"type": "parallel", "angles": "0:177:60"}})
    other = service.finish(job | {"like": {"job": one["id"]}})
    assert other["summary"]["lambda"] == one["summary"]["lambda"]
    monkeypatch.setenv("FLEXRECON_TOKEN", service.env["FLEXRECON_TOKEN"])
    flags = *RANGE, "--angle-unit", "deg", "--like", first.save("first.zarr"), "--server", service.url
    assert distance(solved("ct", saved("scan", noisy_fibres(0)), *flags)[0], first.x) < 0.01
    for recipe in ({}, {"operator": "parallel", "instrument": {"corrections": {"os.system": {}}}}, {"instrument": 3}):
        answer = service.http.post(f"{service.url}/v1/jobs", json=job | {"like": {"recipe": recipe}})
        assert answer.status_code == 422 and "recipe" in answer.json()["detail"]
