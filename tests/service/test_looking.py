"""What a result keeps of its fit, the report, and the routes behind the form."""

import html
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from flexrecon.service.showing.cures import cure_for
from flexrecon.solvers import ParallelBeam, reconstruct
from flexrecon.solvers.algebra.resampling import shrunk
from flexrecon.storage import comparisons as comparisons
from flexrecon.storage import previews
from flexrecon.storage.results import StoredResult
from flexrecon.storage.store import Store, new_id
from flexrecon.workers.job.description import Job, with_changes
from flexrecon.workers.one_slice import try_one_slice
from flexrecon.workers.runner import run_job
from flexrecon.workers.tasks.submission import Submission

from support import cones, scenes
from support.commands import ANGLES, RANGE, flexrecon, refused, saved, sinogram, solved
from support.jobs import ct_job, run, source, volume_scan
from support.optional import ROOT
from support.truths import distance


@pytest.mark.parametrize(("plan", "rows"), [("whole", 1), ("blocks", 1), ("blocks", 9), ("slabs", 9)])
def test_the_fit_is_that_of_the_middle_row_under_any_plan(three_workers, plan, rows):
    data = volume_scan(rows)[1]
    data[5, :, 7] = np.nan
    changes = {"execution.plan": plan, "execution.slab_rows": 3, "method.iterations": 5, "data.air": 0.25}
    result = run(three_workers, ct_job(source("data", data)), changes)
    comparison, middle = comparisons.load(result.group, 0), data[:, rows // 2]
    np.testing.assert_allclose(comparison.data, middle - 0.25, atol=1e-5)
    assert np.nanmean(comparison.correction) == pytest.approx(-0.25, rel=1e-3)
    assert distance(comparison.prediction, ParallelBeam(40, ANGLES, 40).forward(result.layer())) < 1e-5
    plain = reconstruct(data, ANGLES, method="fbp", air=0.25, widen=False, mask_columns=False)
    assert distance(comparison.before, plain.x) < 0.02


def test_the_fit_of_a_cone_and_of_a_picture_on_a_background(three_workers):
    counts = cones.scan(np.arange(0, 360, 12.0))[0]
    cone = {"type": "cone", "angles": "0:348:30", "detector_pitch": 2, "centre": 23.5, "centre_row": 15.5}
    cone |= {"source_distance": cones.SOURCE, "detector_distance": cones.SOURCE, "rotation": "as-given"}
    job = {"data": source("scan", -np.log(counts / 20_000)), "operator": cone, "lambda": {"value": 0.01}}
    result = run(three_workers, job, {"method.iterations": 10, "execution.plan": "whole"})
    comparison = comparisons.load(result.group, 0)
    assert (
        distance(comparison.prediction, comparison.data) < 0.05
        and distance(comparison.before[16], result.layer()) < 0.5
    )
    picture = 100 + scenes.blurred(scenes.nuclei((40, 40), np.random.default_rng(0)), scenes.bell(1.5, 1.5))
    blur = {"type": "blur", "psf": source("psf", scenes.bell(1.5, 1.5)), "background": 100}
    result = run(three_workers, {"data": source("picture", picture), "operator": blur, "lambda": {"value": 1e-4}})
    comparison = comparisons.load(result.group, 0)
    assert distance(comparison.prediction, picture - 100) < 0.02 and distance(comparison.before, picture) < 1e-6


def test_the_reports_command_repeats_the_job():
    flags = "--no-widen", "--lambda", 0.01, "--iterations", 6, "--flat", saved("a flat", np.full(64, 900.0))
    image, summary = solved("ct", saved("it's", 900 * np.exp(-sinogram())), *RANGE, *flags, "--report", "r.html")
    page = Path(summary["report"]).read_text()
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page) and np.__version__ in page
    command = shlex.split(html.unescape(re.search(r"<pre>(.*?)</pre>", page)[1]))
    np.testing.assert_array_equal(solved(*command[1:])[0], image)
    assert "already exists" in refused("ct", "it's.npy", *RANGE, "--report", "r.html")
    assert "HTML" in refused("report", "out.npy", "-o", "out.zarr")
    assert "absent" in refused("report", "absent.zarr")
    assert flexrecon("report", "out.npy").code == 0 and "holds only the image" in Path("out.html").read_text()


@pytest.mark.parametrize("archive", sorted(ROOT.glob("tests/released/*.tar.xz")), ids=lambda path: path.name)
def test_released_results_make_a_report(archive):
    shutil.unpack_archive(archive, filter="data")
    result = next(Path().glob("flexrecon-store/jobs/*/result-*.zarr"))
    assert flexrecon("report", result, "-o", "r.html").code == 0
    assert StoredResult(str(result)).summary["method"] in Path("r.html").read_text()


def test_every_cure_gives_a_valid_job():
    job = {"data": {"source": "a"}, "operator": {"type": "parallel"}, "penalty": {"nonnegative": True}}
    text = "".join(path.read_text() for path in ROOT.glob("solvers/**/*.py"))
    codes = set(re.findall(r'warn(?:ing)?\(\s*"([a-z-]+)"', text))
    values = {"axis-horizontal": "view,column,row", "widened": 80}
    cures = [cure_for({"code": code, "message": "Give --centre.", "value": values.get(code)}, job) for code in codes]
    assert len(codes) > 20 and all(cure.changes is not None or "operator.centre" in cure.fields for cure in cures)
    for cure in cures:
        Job.model_validate(with_changes(job, cure.changes or {}))


def tried(cluster, job, varied):
    return try_one_slice(Job.model_validate(job), varied, Store(str(Path.cwd())), cluster)


def test_one_slice_of_a_binned_cone_shows_the_right_centre(three_workers):
    counts, truth = cones.scan(np.arange(0, 360, 6.0))
    cone = {"type": "cone", "angles": "0:354:60", "detector_pitch": 2, "centre": 25.5, "rotation": "as-given"}
    cone |= {"source_distance": cones.SOURCE, "detector_distance": cones.SOURCE}
    strip = tried(
        three_workers, {"data": source("scan", -np.log(counts / 20_000)) | {"bin": 2}, "operator": cone}, "centre"
    )
    assert min(strip, key=lambda one: distance(one.image, shrunk(truth[15], 2))).changes == {"operator.centre": 23.5}


def test_a_lambda_that_is_tried_gives_that_picture_in_a_job(three_workers):
    random = np.random.default_rng(0)
    picture = random.poisson(scenes.blurred(200 * scenes.nuclei((48, 48), random), scenes.bell(1.5, 1.5)))
    job = {"data": source("picture", picture), "operator": {"type": "blur", "psf": "gaussian:3.5"}}
    strip = tried(three_workers, job, "lambda")
    image = run(three_workers, job, strip[3].changes).read()
    assert np.argmin([distance(one.image, image) for one in strip]) == 3


@pytest.mark.parametrize(("plan", "rows"), [("blocks", 1), ("blocks", 9), ("slabs", 9)])
def test_the_first_preview_is_the_back_projection_under_any_plan(three_workers, plan, rows):
    job = ct_job(
        source("data", volume_scan(rows)[1]), method={"iterations": 1}, execution={"plan": plan, "slab_rows": 3}
    )
    store = Store(str(Path.cwd()))
    finished = run_job(Submission.of(id := new_id(), Job.model_validate(job), store, is_watched=True), three_workers)
    preview = previews.image_in(previews.load(store, id))
    assert min(distance(preview, row) for row in StoredResult(finished.location).read().reshape(-1, 40, 40)) < 1e-5
