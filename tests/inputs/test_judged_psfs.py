"""A PSF's place, width and boundary, as the picture judges them."""

import re

import numpy as np
import pytest
from flexrecon import deblur
from scipy import ndimage, signal

from support import scenes, skies
from support.truths import distance

RANDOM, PSF = np.random.default_rng(7), scenes.bell(1.4, 1.4)
TRUTH, NOISE = 1000 * scenes.tissue((64, 72), RANDOM), RANDOM.normal(0, 4, (64, 72))


def found(result, level=None):
    return {finding.code: finding.value for finding in result.findings if level in (None, finding.level)}


@pytest.mark.parametrize("seed", range(3))
def test_stars_question_a_wrong_width_and_give_the_right_one(seed):
    field = skies.Field(seed)
    for times, psf in ((0.8, field.model), (1.2, field.array)):
        assert "psf-width" in found(deblur(field.picture, psf(times), penalty="l1"), "warning")
        fitted = deblur(field.picture, psf(times), fit_psf=True, penalty="l1")
        assert found(fitted)["psf-fitted"] == pytest.approx([1 / times] * 2, rel=0.03) and not fitted.warnings
    assert not deblur(field.picture, field.model()).warnings


def test_missing_wings_are_named_with_a_model_that_has_them():
    field = skies.Field(2)
    (warning,) = deblur(field.picture, f"gaussian:{field.fwhm:.3f}", penalty="l1").warnings
    assert "wings" in warning and float(re.search(r"--psf moffat:(.*),", warning)[1]) == pytest.approx(
        field.fwhm, rel=0.03
    )


def test_detail_that_a_psf_forbids_questions_it_and_a_fit_mends_it():
    truth = 1000 * (scenes.nuclei((72, 72), RANDOM) + scenes.threads((72, 72), RANDOM, 4))
    picture, wide = scenes.blurred(truth, PSF) + RANDOM.normal(0, 6, truth.shape), scenes.bell(2.3, 2.3)
    assert 0.5 < found(deblur(picture, wide), "warning")["psf-width"] < 0.75
    assert distance(deblur(picture, wide, fit_psf=True).x, truth) < 1.3 * distance(deblur(picture, PSF).x, truth)


@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap"), ("reflect", "reflect")])
def test_the_boundary_is_chosen_and_a_given_one_is_kept(boundary, mode):
    picture = ndimage.convolve(TRUTH, PSF, mode=mode) + NOISE
    chosen, given = deblur(picture, PSF), deblur(picture, PSF, boundary=boundary)
    assert chosen.choices["operator.boundary"] == boundary and distance(chosen.x, given.x) < 1e-3
    assert deblur(picture, PSF, boundary="reflect").choices["operator.boundary"] == "reflect"


@pytest.mark.parametrize("hole", [0, 2.5])
def test_a_disc_or_a_ring_has_its_origin_at_its_centre(hole):
    radii = np.hypot(*np.ogrid[-6:7, -6:7])
    shape = 1.0 * ((radii >= hole) & (radii < 4.2))
    picture = scenes.blurred(TRUTH, shape / shape.sum()) + NOISE
    measured = np.pad(shape * RANDOM.normal(1, 0.02, shape.shape), [(3, 0), (0, 2)])
    assert distance(deblur(picture, measured).x, deblur(picture, measured, psf_origin=(9, 6)).x) < 1e-3


def test_a_psf_of_even_sides_moves_no_star():
    picture = 1e4 * skies.star((41, 41), (20, 20), 3.5) + RANDOM.normal(0, 1, (41, 41))
    image = deblur(picture, skies.star((20, 20), (9.5, 9.5), 3.5), penalty="l1").x
    assert ndimage.center_of_mass(image[17:24, 17:24]) == pytest.approx((3, 3), abs=0.05)


def test_a_slide_of_beads_is_averaged_but_a_double_image_is_not():
    slide = np.zeros((70, 60))
    slide[[10, 14, 40, 58], [12, 45, 28, 50]] = 2e5, 3e5, 1.5e5, 2.5e5
    picture = scenes.blurred(TRUTH, PSF) + NOISE
    result = deblur(picture, RANDOM.poisson(scenes.blurred(slide, PSF)) + 100)
    assert found(result)["psf-beads"] == 4 and distance(result.x, deblur(picture, PSF).x) < 0.02
    double = signal.convolve(PSF, np.eye(13)[[0, -1]].sum(0, keepdims=True) / 2)
    assert "psf-beads" not in found(deblur(scenes.blurred(TRUTH, double) + NOISE, double, lam=1))
