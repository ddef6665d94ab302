"""Pixels that lie, PSFs as measured, and noise of other kinds. Each ends nearly as well as the sound picture."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from flexrecon.solvers import InputError, deblur
from scipy import ndimage

from support import scenes
from support.commands import solved
from support.truths import distance

SHAPE, PSF, RANDOM = (72, 64), scenes.bell(1.7, 1.7), np.random.default_rng(3)
TRUTH, NOISE = 1000 * scenes.nuclei(SHAPE, RANDOM), RANDOM.normal(0, 10, SHAPE)
SOUND = scenes.blurred(TRUTH, PSF) + NOISE


def codes(result):
    return {finding.code: finding.value for finding in result.findings}


@pytest.fixture(scope="module")
def usual():
    result = deblur(SOUND, PSF)
    assert not result.warnings and set(codes(result)) == {"psf-origin", "penalty", "lambda", "plan", "refitted"}
    assert result.summary["background"] == 0 and result.summary["penalty"] == "tv"
    return distance(result.x, TRUTH)


def spoilt(places, value):
    data = SOUND.copy()
    data[places] = value * RANDOM.uniform(0.8, 1.2, data[places].shape)
    return data


@pytest.mark.parametrize(
    "data",
    [
        spoilt(RANDOM.random(SHAPE) < 0.003, 40_000),
        spoilt((RANDOM.random(SHAPE) < 0.01) & (ndimage.minimum_filter(SOUND, 3) > 500), 0),
        spoilt((np.arange(10, 22), np.arange(30, 42)), 5000),
        spoilt(np.s_[:, 20], 3000),
    ],
    ids=["hot", "dead", "cosmic-ray", "column"],
)
def test_pixels_that_are_too_sharp_are_masked(data, usual):
    result = deblur(data, PSF, penalty="tv")
    assert (
        distance(result.x, TRUTH) < 1.1 * usual
        and {"outliers", "bad-lines"} & set(codes(result))
        and not result.warnings
    )


@pytest.mark.parametrize(
    ("places", "gain", "code"),
    [
        (np.s_[:, 30:33], 0, "dead-pixels"),
        (ndimage.binary_dilation(RANDOM.random(SHAPE) < 0.002, np.ones((3, 3))), 0, "dead-pixels"),
        (np.s_[:, 30:32], 0.7, "bad-lines"),
        (np.s_[40, 20:], 1.4, "bad-lines"),
    ],
)
def test_dead_and_weak_parts_of_the_camera_do_no_more_harm_than_gaps(places, gain, code):
    truth = 1000 * scenes.tissue(SHAPE, np.random.default_rng(1))
    faulty, gapped = (scenes.blurred(truth, PSF) + NOISE for _ in range(2))
    faulty[places], gapped[places] = gain * faulty[places], np.nan
    result = deblur(faulty, PSF, penalty="tv")
    assert code in codes(result) and distance(result.x, truth) < 1.1 * distance(
        deblur(gapped, PSF, penalty="tv").x, truth
    )


def test_true_lines_and_lone_photons_are_no_faults():
    bars, sparse = np.full(SHAPE, 100.0), 3 * RANDOM.poisson(0.1, (200, 200))
    bars[:, 20] = bars[40:42] = 3000
    for picture in (scenes.blurred(bars, PSF) + NOISE, sparse):
        assert not {"bad-lines", "dead-pixels", "saturated"} & set(codes(deblur(picture, PSF, lam=1, iterations=2)))


def test_a_deeply_saturated_star_stays_a_point_and_a_flat_field_does_not_hide_it():
    wings = (1 + np.sum(np.square(np.mgrid[-12:13, -12:13]), axis=0) / 9) ** -3
    truth = 5e5 * scenes.points(SHAPE, np.random.default_rng(0), 6)
    clipped = np.minimum(np.rint(scenes.blurred(truth, wings / wings.sum()) + NOISE + 100), 4095)
    assert distance(deblur(clipped, wings, penalty="l1").x, truth + 100) < 0.15  # 0.8 as a ring
    flat = RANDOM.normal(1, 0.01, SHAPE)
    divided = np.minimum((scenes.blurred(truth, PSF) + NOISE + 100) * flat, 4095) / flat
    assert "saturated" in codes(deblur(divided, PSF, lam=1, iterations=2))


def test_the_robust_likelihood_leaves_wild_pixels_out():
    truth, sharp = 1000 * scenes.tissue(SHAPE, np.random.default_rng(1)), scenes.bell(1.2, 1.2)
    data = scenes.blurred(truth, sharp) + NOISE / 5
    spoilt = data + 150 * (RANDOM.random(SHAPE) < 0.02) * (ndimage.gaussian_gradient_magnitude(truth, 1) > 60)
    mended = deblur(spoilt, sharp, likelihood="robust", mask_outliers=False)
    assert "wild" in codes(mended) and distance(mended.x, truth) < 1.2 * distance(deblur(data, sharp).x, truth)


def test_saturated_stars_get_their_brightness_from_their_wings():
    truth = 200_000 * scenes.points(SHAPE, np.random.default_rng(0), 8)
    result = deblur(np.minimum(np.rint(scenes.blurred(truth, PSF) + NOISE + 100), 4095), PSF, penalty="l1")
    assert distance(result.x, truth + 100) < 0.2 and "saturated" in codes(result)  # over 1 if they are believed
    assert "correlated-noise" not in codes(result)


def test_a_blank_border_is_masked(usual):
    data = SOUND + 500
    data[:6] = data[:, -4:] = 0
    result, inside = deblur(data, PSF, penalty="tv"), np.s_[9:, :-7]
    assert distance(result.x[inside] - 500, TRUTH[inside]) < 1.2 * usual and "blank" in codes(result)


def test_masks_and_quality_planes_hide_what_is_under_them(usual):
    bad = np.zeros(SHAPE, bool)
    bad[30:34, 10:14] = True
    data = spoilt(bad, 3000)
    planes = {"SCI": data, "ERR": np.full(SHAPE, 10.0), "DQ": 16 * bad.astype(np.int16)}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(x, name=name) for name, x in planes.items())]).writeto("in.fits")
    np.savez("in.npz", data=data, mask=bad)
    for name in ("in.fits", "in.npz"):
        assert distance(solved("deblur", name, "--psf", "gaussian:4", "--penalty", "tv")[0], TRUTH) < 1.15 * usual
    assert distance(deblur(np.ma.array(data, mask=bad), PSF, penalty="tv").x, TRUTH) < 1.15 * usual


def test_correlated_noise_does_not_drive_lambda_down():
    data = SOUND - NOISE + 3 * ndimage.shift(NOISE, (0.5, 0.5), order=1, mode="wrap")
    told, misled = (deblur(data, PSF, penalty="tv", correlated_noise=heed) for heed in (None, False))
    assert told.lam > misled.lam and distance(told.x, TRUTH) < 0.8 * distance(data, TRUTH)
    assert "correlated-noise" in codes(told)


def test_a_psf_on_an_offset_and_off_centre(usual):
    measured = 30_000 * np.pad(PSF, [(2, 12), (9, 5)]) + RANDOM.normal(100, 1, (29, 29))
    result = deblur(SOUND, measured, penalty="tv")
    assert codes(result)["psf-offset"] == pytest.approx(100, abs=0.5) and not result.warnings
    assert distance(result.x, TRUTH) < 1.15 * usual


def test_a_psf_at_another_pixel_size(usual):
    for name, values, per_micron in (("in.tif", SOUND, 5), ("psf.tif", scenes.bell(5.03, 5.03), 15)):
        tifffile.imwrite(name, values.astype("f"), imagej=True, resolution=(per_micron,) * 2, metadata={"unit": "um"})
    image, summary = solved("deblur", "in.tif", "--psf", "psf.tif", "--penalty", "tv")
    assert distance(image, TRUTH) < 1.1 * usual and "resampled" in summary["said"]


def test_a_moffat_model_has_the_width_that_it_is_given():
    squares = np.sum((np.indices((41, 41)) - 20) ** 2, axis=0)
    star = (1 + squares * (2 ** (1 / 3) - 1) / 2**2) ** -3.0
    image = deblur(star + RANDOM.normal(0, 1e-3, star.shape), "moffat:4,3", penalty="l1").x
    assert image[20, 20] == pytest.approx(star.sum(), rel=0.02)


@pytest.mark.parametrize("model", ["gaussian:", "gaussian:-2", "moffat:3", "moffat:3,1", "gaussian:1,2,3"])
def test_a_model_that_is_not_understood_is_refused(model):
    with pytest.raises(InputError, match="gaussian:FWHM"):
        deblur(SOUND, model)


def test_the_psf_from_stars_that_lie_between_pixels():
    random, lines, columns = np.random.default_rng(0), *np.indices((96, 96))
    data = random.normal(200, 3, lines.shape)
    for y, x in np.mgrid[14:90:22, 14:90:22].reshape(2, -1).T + random.uniform(-2, 2, (16, 2)):
        data += random.uniform(300, 1000) * np.exp(-(((lines - y) / 1.5) ** 2 + ((columns - x) / 2) ** 2) / 2)
    result = deblur(data, "stars", penalty="l1")
    assert codes(result)["psf-stars"] == pytest.approx([1.5 * 2.355, 2 * 2.355], rel=0.05) and not result.warnings
    assert result.x.max() > 4 * data.max()
    with pytest.raises(InputError, match="No star"):
        deblur(NOISE, "stars")


def test_a_model_that_leaves_far_more_than_the_noise_is_said_to():
    data = np.random.default_rng(0).normal(
        scenes.blurred(1e4 * scenes.points((64, 64), np.random.default_rng(0)), PSF), 1
    )
    assert "chi-square" not in codes(deblur(data, PSF))
    wrong = deblur(data, scenes.bell(4, 4), mask_outliers=True)
    assert codes(wrong)["chi-square"] == wrong.summary["reduced_chi_square"] > 10


@pytest.mark.parametrize("seed", range(3))
def test_one_bright_star_among_faint_galaxies_gives_the_psf_and_stays_in_place(seed):
    random, lines, columns = np.random.default_rng(seed), *np.indices((96, 96))
    data = random.normal(0, 1, lines.shape) + 8000 * np.exp(-((lines - 40) ** 2 + (columns - 50) ** 2) / 2 / 1.2**2)
    for y, x in [(50, 60), (30, 41), *random.uniform(5, 90, (10, 2))]:
        data += random.uniform(20, 60) * np.exp(-((lines - y) ** 2 + (columns - x) ** 2) / 2 / 2.2**2)
    result = deblur(data, "stars")
    assert codes(result)["psf-stars"] == pytest.approx([1.2 * 2.355] * 2, rel=0.05) and "So few" in result.warnings[0]
    assert np.unravel_index(result.x.argmax(), data.shape) == (40, 50)


@pytest.mark.parametrize(("scene", "peak", "gain"), [(scenes.nuclei, 8, 1), (scenes.threads, 40, 3)])
def test_few_photons_beat_richardson_lucy_at_its_best(scene, peak, gain):
    truth = peak * scene((80, 80), random := np.random.default_rng(5))
    counts = random.poisson(scenes.blurred(truth, PSF))
    result = deblur(gain * counts, PSF)
    assert codes(result)["likelihood"] == pytest.approx(gain) and not result.warnings
    assert distance(result.x / gain, truth) < min(distance(x, truth) for x in scenes.richardson_lucy(counts, PSF, 60))


@pytest.mark.parametrize(("scene", "penalty"), [(scenes.points, "l1"), (scenes.nebula, "smooth")])
def test_the_data_choose_the_penalty(scene, penalty):
    truth = scene(SHAPE, np.random.default_rng(2))
    clean = scenes.blurred(truth, PSF)
    result = deblur(data := clean + 1e-3 * clean.max() * NOISE, PSF)
    assert codes(result)["penalty"] == result.summary["penalty"] == penalty
    assert distance(result.x, truth) < distance(deblur(data, PSF, penalty="tv").x, truth)


def test_a_scene_that_goes_below_zero_is_not_cut_off():
    truth = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 3000, SHAPE), 3)
    assert distance(deblur(scenes.blurred(truth, PSF) + NOISE, PSF).x, truth) < 0.1


def test_a_background_is_a_note_and_only_where_there_is_one(usual):
    result = deblur(SOUND + 300, 7 * PSF, penalty="tv")
    assert codes(result)["background"] == pytest.approx(300, abs=5) and not result.warnings
    filling = 500 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 1000, SHAPE), 3)
    assert deblur(scenes.blurred(filling, PSF) + NOISE, PSF, penalty="tv").summary["background"] == 0
