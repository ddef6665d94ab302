"""λ from a pilot under every plan, the choice of slabs, binning, and the estimate of the time left."""

import numpy as np
import pytest
from flexrecon.solvers import InputError, reconstruct
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.solvers.stages.opening import read_case
from flexrecon.solvers.stages.plan import Node, choose_plan
from flexrecon.storage.store import Store
from flexrecon.workers.cluster.supervision import Watcher
from flexrecon.workers.job.description import Job
from flexrecon.workers.tasks.file_source import FileSource
from hypothesis import given
from hypothesis import strategies as st

from support.commands import ANGLES, DISCS
from support.jobs import ct_job, run, source, volume_scan
from support.truths import disc_image, disc_sinogram, distance


def pilot_of(summary):
    return next(finding for finding in summary["findings"] if finding["code"] == "pilot")


@pytest.mark.parametrize("projector", ["ray", "fourier"])
def test_every_plan_takes_the_same_lambda_from_a_pilot_and_agrees(three_workers, projector):
    truth, data = volume_scan(40)
    job = ct_job(source("data", data), **{"lambda": {}, "operator.projector": projector, "execution.slab_rows": 12})
    whole, *others = (run(three_workers, job, {"execution.plan": plan}) for plan in ("whole", "blocks", "slabs"))
    # Nothing is searched: TV starts at its own λ, and the chosen penalty goes on at another.
    assert np.count_nonzero(np.diff(whole.history()["lambda"])) <= 1 and whole.summary["rule"] == "auto"
    for other in others:
        assert pilot_of(other.summary)["value"] == pytest.approx(whole.summary["lambda"], rel=1e-3)
        assert distance(other.read(), whole.read()) < 0.01
    searched = reconstruct(data[:, :30], ANGLES, projector=projector, widen=False)  # too few rows for a pilot
    assert distance(whole.read()[:30], truth[:30]) < 1.1 * distance(searched.x, truth[:30])


def test_the_pilot_goes_where_the_object_is():
    clean = np.zeros((60, 80, 40))
    clean[:, 60:] = volume_scan(20, noise=0)[1]
    result = reconstruct(clean + np.random.default_rng(0).normal(0, 0.1, clean.shape), ANGLES, values="line-integrals")
    assert int(pilot_of(result.summary)["message"].split("rows ")[1].split(":")[0]) >= 56


def test_a_tall_volume_goes_in_slabs_whose_memory_does_not_grow(tmp_path):
    plans = []
    for rows in (32, 400, 4000):
        np.lib.format.open_memmap(path := tmp_path / f"{rows}.npy", "w+", np.uint8, (60, rows, 512))
        with FileSource(Store("")) as files:
            model = read_case(Job.model_validate(ct_job({"source": str(path)})).options(), files)
            plans.append(choose_plan(model, [Node("", 2, 10**12)]))
    assert [plan.name for plan in plans] == ["whole", "slabs", "slabs"] and plans[1].memory == plans[2].memory


def test_progress_ends_near_its_total(three_workers):
    class Recorder(Watcher):
        def report(self, progress):
            seen.append(progress)

    seen, angles = [], np.linspace(0, np.pi, 300, endpoint=False)
    data = np.random.default_rng(0).normal(disc_sinogram(np.multiply(DISCS, [9, 9, 9, 0.1]), angles, 512), 0.02)
    job = ct_job(source("data", data), **{"lambda": {}, "operator.angles": "0:179.4:300", "execution.plan": "whole"})
    iterations = run(three_workers, job, watcher=Recorder()).summary["iterations"]
    solving = [progress for progress in seen if progress.stage == "solving"]
    assert solving and all(0.5 < progress.total / iterations < 2.5 for progress in solving)
    assert all(progress.seconds_left > 0 for progress in solving)


@given(st.integers(1, 3), st.integers(1, 4), st.integers(1, 3))
def test_a_binned_entry_gives_the_means_of_blocks(rows, columns, step):
    values = np.random.default_rng(0).integers(0, 60_000, (3, 11, 13)).astype(np.uint16)
    whole = values[:, : 11 // rows * rows, : 13 // columns * columns]
    wanted = whole.reshape(3, -1, rows, 13 // columns, columns).mean(axis=(2, 4))
    found = LazyArray.of(values).binned((1, rows, columns)).read(slice(0, 3, step), slice(1, None, step))
    np.testing.assert_allclose(found, wanted[::step, 1::step], rtol=1e-6)


@pytest.mark.parametrize("centre", [None, 68.2])
def test_binning_keeps_the_values_the_scale_and_the_meaning_of_the_centre(centre):
    discs = np.multiply(DISCS, [2, 2, 2, 0.5])
    counts = np.repeat(1000 * np.exp(-disc_sinogram(discs, ANGLES, 129, 68.2))[:, None], 5, axis=1)
    flat, options = np.full((5, 129), 1000), {"centre": centre, "pixel_size": 0.5, "remove_stripes": False}
    result = reconstruct(counts, ANGLES, flat, bin=2, **options)
    assert result.grid.spacing == (1, 1, 1) and result.summary["centre"] == pytest.approx(68.2, abs=0.3)
    assert result.x.shape == (2, 64, 64) and distance(result.x[0], disc_image(DISCS, 64)) < 0.06
    with pytest.raises(InputError, match="too little"):
        reconstruct(counts, ANGLES, flat, bin=100)
