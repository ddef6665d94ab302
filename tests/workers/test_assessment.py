"""What an assessment states, against repeated draws."""

import h5py
import numpy as np
import pytest
from astropy.io import fits
from flexrecon import deblur, reconstruct
from flexrecon.service.showing.report import report
from flexrecon.storage.results import StoredResult
from scipy import ndimage

from support import rocks, scenes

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
