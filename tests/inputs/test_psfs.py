"""Point spread functions and pictures as people bring them."""

import numpy as np
import pytest
import scipy.ndimage
from flexrecon.solvers import Blur, check_adjoint

from support.commands import refused, saved, solved
from support.truths import distance


def gaussian(shape, peak, widths=(1.5, 1.5)):
    psf = np.exp(
        -sum(((axis - at) / width) ** 2 for axis, at, width in zip(np.indices(shape), peak, widths, strict=True)) / 2
    )
    return psf / psf.sum()


PSF = gaussian((13, 13), (6, 6))


def stars(background=0.0):
    truth = np.full((48, 48), background)
    truth[[10, 24, 35], [30, 24, 12]] += 60_000, 20_000, 9000
    return truth, scipy.ndimage.convolve(truth, PSF) + np.random.default_rng(0).normal(0, 2, truth.shape)


@pytest.mark.parametrize(
    "psf",
    [
        gaussian((12, 10), (6, 4)),
        gaussian((11, 11), (5, 5), (1, 2)) * np.linspace(0.9, 1.1, 11),
        gaussian((15, 15), (4, 10)),
        np.fft.ifftshift(gaussian((16, 16), (8, 8))),
    ],
    ids=["even", "asymmetric", "off-centre", "corner"],
)
def test_a_point_source_does_not_move(psf):
    point, blur = np.zeros((40, 40)), Blur((40, 40), psf)
    point[17, 22] = 1
    assert np.argmax(blur.forward(point)) == np.argmax(point) and check_adjoint(blur) < 1e-10
    assert blur.forward(point)[12:23, 17:28].sum() > 0.97 * psf.sum()
    image = solved("deblur", saved("image", blur.forward(point)), "--psf", saved("psf", psf), "--penalty", "l1")[0]
    assert image[17, 22] > 0.8


def test_a_given_origin_is_used():
    point = np.pad([[1.0]], 20)
    assert np.argmax(Blur(point.shape, PSF, (4, 7)).forward(point)) == np.ravel_multi_index((22, 19), point.shape)


@pytest.mark.parametrize(
    "psf", [PSF * 1858, (PSF - 1e-7) * 1858, gaussian((48, 48), (24, 24)) * 2e6, np.tile(PSF, (2, 2, 1, 1)) * 7]
)
def test_a_job_scales_the_psf_and_says_so(psf):
    truth, data = stars()
    image, summary = solved("deblur", saved("image", data), "--psf", saved("psf", psf), "--penalty", "l1")
    assert distance(image, truth) < 0.02 and "normalised" in " ".join(summary["notes"]) and not summary["warnings"]


def test_scaling_can_be_declined_and_a_zero_sum_is_refused():
    truth, data = stars()
    image = solved(
        "deblur", saved("image", data), "--psf", saved("psf", PSF * 4), "--penalty", "l1", "--no-normalise-psf"
    )[0]
    assert distance(4 * image, truth) < 0.02
    assert Blur((48, 48), PSF * 4).forward(truth).sum() == pytest.approx(4 * truth.sum())
    assert "sums to" in refused("deblur", "image.npy", "--psf", saved("psf", PSF - PSF.mean()))


def test_a_scene_cut_off_at_the_border_does_not_ring():
    scene = 100 + 50 * (np.indices((80, 80))[1] > 40) + np.indices((80, 80))[0] * 0.5
    data = scipy.ndimage.convolve(scene, PSF)[16:64, 16:64] + np.random.default_rng(0).normal(0, 0.5, (48, 48))
    miss = np.abs(solved("deblur", saved("image", data), "--psf", saved("psf", PSF))[0] - scene[16:64, 16:64])
    assert max(miss[:, :4].max(), miss[:, -4:].max(), miss[:4, :18].max(), miss[-4:, :18].max()) < 2.5


@pytest.mark.parametrize("sky", [-40.0, 900.0])
def test_units_are_kept_above_a_fitted_background(sky):
    truth, data = stars(sky)
    image, summary = solved("deblur", saved("image", data), "--psf", saved("psf", PSF), "--penalty", "l1")
    assert summary["background"] == pytest.approx(sky, abs=0.5) and "background" in summary["said"]
    assert image.min() == pytest.approx(sky, abs=0.5) and image.max() == pytest.approx(truth.max(), rel=0.02)
