"""What an assessment states, against repeated draws."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from flexrecon import deblur, reconstruct
from flexrecon.service.showing.assessment import trust_of
from flexrecon.service.showing.methods import methods_of
from flexrecon.service.showing.report import report
from flexrecon.storage.results import StoredResult
from scipy import ndimage

from support import rocks, scenes
from support.commands import flexrecon, refused, saved
from support.jobs import ct_job, run, source, volume_scan

SIZE = 96
BALLS = rocks.rock(SIZE, 1, count=15)
ANGLES = np.arange(60) * np.pi / 60


def scanned(photons, seed, **options):
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-rocks.lines(BALLS, SIZE, [0], ANGLES)))
    return reconstruct(counts, ANGLES, np.full(counts.shape[1:], photons), **options)


def test_the_noise_and_its_map_are_those_of_repeated_draws():
    first = scanned(2000, 0, deviation_map=True)
    draws = np.array([scanned(2000, seed, like=first).x for seed in range(1, 7)])
    truth = rocks.volume(BALLS, SIZE, [0]).squeeze() * SIZE
    variance, is_flat = draws.var(axis=0, ddof=1).squeeze(), ndimage.minimum_filter(np.isclose(truth, 1), 5)
    assert first.assessment["noise"] == pytest.approx(np.sqrt(variance[truth > 0.3].mean()), rel=0.25)
    is_within = np.abs(first.x - draws.mean(axis=0)) <= 2 * np.sqrt(1 + 1 / len(draws)) * first.deviation
    assert 0.9 <= is_within.squeeze()[is_flat].mean() <= 0.99


def test_the_image_is_unchanged_and_a_lower_dose_loses_more():
    dim, bright = (scanned(photons, 0, assess=True) for photons in (300, 30_000))
    assert np.array_equal(dim.x, scanned(300, 0).x)
    assert dim.assessment["smallest_feature"] > bright.assessment["smallest_feature"]
    assert dim.assessment["noise"] > bright.assessment["noise"]
    assert dim.assessment["sentence"] in dim.summary["notes"]


def test_stars_get_the_faintest_source_and_the_bias_of_flux():
    random, sky, psf = np.random.default_rng(0), np.zeros((160, 160)), scenes.bell(1.5, 1.5)
    sky[tuple(random.integers(10, 150, (2, 20)))] = random.uniform(200, 2000, 20)
    picture = ndimage.convolve(sky, psf / psf.sum()) + random.standard_normal(sky.shape)
    stated = deblur(picture, psf, assess=True).assessment
    least_error = psf.sum() / np.linalg.norm(psf)  # of a flux, by a matched filter
    assert least_error < stated["faintest_source"] < 15 * least_error
    assert abs(stated["flux_bias"]["100"]) < 0.1


def test_the_map_is_kept_in_each_format_that_can_hold_it_and_the_report_shows_it(tmp_path):
    result = scanned(2000, 0, deviation_map=True)
    with fits.open(result.save(tmp_path / "out.fits")) as units:
        assert np.array_equal(units[0].data, result.x) and np.array_equal(units["ERR"].data, result.deviation)
    with h5py.File(result.save(tmp_path / "out.h5")) as file:
        assert np.array_equal(file["deviation"], result.deviation)
    stored = StoredResult(str(result.save(tmp_path / "out.zarr")))
    assert np.array_equal(stored.beside("deviation")[...], result.deviation)
    page = report(stored, "rock").decode()
    assert all(text in page for text in (result.assessment["sentence"], "Recovered", "flatters", "leaves out bias"))


def test_other_formats_get_the_map_beside_them_and_replace_none_unasked():
    scan = "ct", saved("scan", volume_scan(6)[1]), "--angles", "0:177:60", "--deviation-map"
    scan += "--pixel-size", 2, "--length-unit", "um"
    assert flexrecon(*scan, "-o", "out.zarr").code == 0
    stored = StoredResult("out.zarr").beside("deviation")[...]
    assert "out-deviation.tif" in flexrecon("export", "out.zarr", "-o", "out.tif", "--bits", 8, "--unit", "1/mm").out
    assert np.allclose(tifffile.imread("out-deviation.tif"), 1000 * stored)
    assert flexrecon(*scan, "-o", "slices/").code == 0
    assert np.allclose(tifffile.imread("slices-deviation/slice_0003.tif"), stored[3])
    Path("out.tif").unlink()
    assert "out-deviation.tif already exists" in refused(*scan, "-o", "out.tif")
    assert "out-deviation.tif already exists" in refused("export", "out.zarr", "-o", "out.tif")


def test_a_wedge_blurs_across_its_missing_rays():
    angles = np.radians(np.linspace(-50, 50, 80))
    lines = rocks.lines(BALLS, SIZE, [0], angles)
    noisy = lines + 0.02 * np.random.default_rng(0).standard_normal(lines.shape)
    widths = reconstruct(noisy, angles, method="fbp", assess=True).assessment["resolution_by_direction"]
    assert widths["across the missing rays"] > 1.5 * widths["along the missing rays"]


def test_a_back_projection_has_the_noise_of_its_draws_and_no_strength():
    first = scanned(2000, 0, method="fbp", assess=True)
    change = (scanned(2000, 1, like=first, method="fbp").x - first.x).squeeze()
    is_object = rocks.volume(BALLS, SIZE, [0]).squeeze() * SIZE > 0.3
    assert first.assessment["noise"] == pytest.approx(change[is_object].std() / np.sqrt(2), rel=0.25)
    assert not first.assessment["strengths"]


def test_the_detail_of_a_sharp_object_is_not_taken_for_noise():
    truth, clean = volume_scan(1, 128, noise=0)
    draws = [clean + 0.3 * np.random.default_rng(seed).standard_normal(clean.shape) for seed in range(4)]
    first = reconstruct(draws[0], ANGLES, projector="ray", assess=True)  # which made the data
    variance = np.var([reconstruct(data, ANGLES, like=first).x for data in draws[1:]], axis=0, ddof=1)
    assert first.assessment["noise"] == pytest.approx(np.sqrt(variance.squeeze()[truth[0] > 0.06].mean()), rel=0.25)


def test_every_plan_states_the_same(three_workers):
    job = ct_job(source("scan", volume_scan(24)[1]), deviation_map=True)
    plans = ({"execution.plan": plan, "execution.slab_rows": 8} for plan in ("whole", "slabs", "blocks"))
    whole, *others = (run(three_workers, job, changes) for changes in plans)
    for other in others:
        for name in ("noise", "smallest_feature"):
            assert other.summary["assessment"][name] == pytest.approx(whole.summary["assessment"][name], rel=0.15)
        assert other.beside("deviation")[...].mean() == pytest.approx(whole.beside("deviation")[...].mean(), rel=0.1)


def test_each_channel_has_its_own_assessment(tmp_path):
    scene = ndimage.gaussian_filter(rocks.volume(BALLS, SIZE, [0]).squeeze() * SIZE, 1.5)
    noise = np.random.default_rng(0).standard_normal((2, *scene.shape)) * [[[0.01]], [[0.1]]]
    result = deblur(scene + noise, scenes.bell(1.5, 1.5), axes="cyx", deviation_map=True)
    stored = StoredResult(str(result.save(tmp_path / "out.zarr")))
    assert trust_of(stored, 0).rows[1][1] < trust_of(stored, 1).rows[1][1]
    assert result.deviation[0].mean() < result.deviation[1].mean()


@pytest.mark.parametrize(
    ("options", "cited"), [({"penalty": "tv", "strength": 2}, "rudin1992"), ({"method": "fbp"}, "flexrecon")]
)
def test_the_methods_follow_the_recipe_and_each_citation_has_its_entry(tmp_path, options, cited):
    result = scanned(2000, 0, **options)
    paragraph, bibtex = methods_of(StoredResult(str(result.save(tmp_path / "out.zarr"))))
    assert "60 parallel-beam views" in paragraph and "flat-field" in paragraph
    assert (f"λ = {result.lam:.3g}" in paragraph) == ("penalty" in options)
    assert ("2 times the usual" in paragraph) == ("strength" in options)
    assert cited in (keys := set(re.findall(r"cite\{(\w+)", paragraph)))
    assert keys == set(re.findall(r"@\w+\{(\w+),", bibtex))
