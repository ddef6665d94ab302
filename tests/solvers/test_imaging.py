"""`reconstruct` and `deblur` give from arrays what a job gives from files."""

import h5py
import numpy as np
import pytest
import scipy.ndimage
from flexrecon.solvers import FanBeam, InputError, deblur, reconstruct

from support.commands import ANGLES, RANGE, saved, sinogram, solved
from support.jobs import volume_scan
from support.optional import shared
from support.truths import distance


def counts(centre=33.0):
    return np.random.default_rng(0).poisson(5000 * np.exp(-sinogram(centre=centre))).astype(np.float32)


def test_the_tooth_from_arrays_equals_the_command():
    path, brief = shared("data/aps_tooth/tooth.h5"), {"views": "0:181:4", "iterations": 12}
    image, summary = solved("ct", path, "--views", brief["views"], "--iterations", brief["iterations"])
    with h5py.File(path) as file:
        data, flat, dark = (file[f"exchange/data{end}"] for end in ("", "_white", "_dark"))
        result = reconstruct(data, np.deg2rad(file["exchange/theta"]), flat, dark, **brief)
    np.testing.assert_array_equal(result.x, image)
    assert (result.summary["centre"], list(result.warnings)) == (summary["centre"], summary["warnings"])


def test_a_scan_with_no_flat_gets_the_same_image_notes_and_warnings():
    image, summary = solved("ct", saved("scan", data := counts()), *RANGE, "--angle-unit", "deg")
    result = reconstruct(data, np.linspace(0, 177, 60), angle_unit="deg")
    np.testing.assert_array_equal(result.x, image)
    assert (list(result.warnings), list(result.notes)) == (summary["warnings"], summary["notes"])
    assert {"no-flat", "centre"} <= {finding.code for finding in result.findings}
    assert result.choices["operator.centre"] == pytest.approx(33, abs=0.2)


def test_a_picture_gets_the_same_image_and_background():
    random, psf = np.random.default_rng(0), np.outer(*[np.hanning(7)] * 2)
    stars = 900 * (random.random((48, 48)) > 0.99)
    picture = scipy.ndimage.convolve(stars, psf / psf.sum()) + 50 + random.normal(0, 1, stars.shape)
    image, summary = solved("deblur", saved("picture", picture), "--psf", saved("psf", psf), "--penalty", "l1")
    result = deblur(picture, psf, penalty="l1")
    np.testing.assert_array_equal(result.x, image)
    assert list(result.warnings) == summary["warnings"] and result.summary["background"] == pytest.approx(50, abs=1)


def test_distances_make_a_fan():
    truth, angles = volume_scan(1)[0][0], np.linspace(0, 2 * np.pi, 90, endpoint=False)
    data = FanBeam(40, angles, 40, 120, 60).forward(truth)
    assert distance(reconstruct(data, angles, source_distance=120, detector_distance=60, widen=False).x, truth) < 0.15


def test_slabs_and_continuing_work_in_memory():
    data, options = volume_scan(20)[1], {"lam": 0.5, "widen": False}
    whole, slabs = (reconstruct(data, ANGLES, plan=plan, slab_rows=6, **options) for plan in ("whole", "slabs"))
    assert slabs.summary["slabs"] == 2 and distance(slabs.x, whole.x) < 0.01
    begun = reconstruct(data, ANGLES, iterations=3, **options)
    more = reconstruct(data, ANGLES, continue_from=begun, widen=False)
    assert more.lam == 0.5 and more.iterations > 3 and distance(more.x, whole.x) < distance(begun.x, whole.x) / 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": "a:b"}, "not a range"),
        ({"values": "photons"}, "Choose from"),
        ({"flat": np.ones(7)}, "same size"),
        ({"continue_from": np.ones((64, 64))}, "earlier call"),
        ({"weights": [[1, 2], [3]]}, "regular array"),
    ],
)
def test_bad_keywords_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(counts(), ANGLES, **options)


def test_a_keyword_of_another_operator_is_refused():
    with pytest.raises(TypeError, match="centre"):
        deblur(np.ones((8, 8)), np.ones((3, 3)), centre=4)
