"""Scans whose angles, axis or extent are not as a textbook has them."""

import numpy as np
import pytest
import scipy.ndimage

from support.commands import ANGLES, DISCS, RANGE, refused, saved, sinogram, solved
from support.truths import disc_image, disc_sinogram, distance


def scan(angles, *flags, **shape):
    return solved(
        "ct", saved("scan", sinogram(angles, **shape)), "--angles", saved("angles", np.rad2deg(angles)), *flags
    )


def test_the_unit_of_angles_is_inferred_or_doubted():
    data, quick = saved("scan", sinogram()), ("--method", "fbp")
    degrees, said = solved("ct", data, *RANGE, *quick)
    radians, other = solved("ct", data, "--angles", saved("angles", ANGLES), *quick)
    assert distance(degrees, radians) < 1e-5 and "as degrees" in said["said"] and "as radians" in other["said"]
    assert "looks like degrees" in solved("ct", data, *RANGE, "--angle-unit", "rad", *quick)[1]["warnings"][0]
    assert (
        "looks like radians" in solved("ct", data, "--angles", "angles.npy", "--angle-unit", "deg", *quick)[1]["said"]
    )


@pytest.mark.parametrize("method", ["auto", "fbp"])
@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, 2 * np.pi, 121),
        np.linspace(0, np.pi, 61),
        np.random.default_rng(0).permutation(ANGLES),
        np.arange(90) * np.pi * (np.sqrt(5) - 1) / 2,
        np.pi * np.linspace(0, 1, 90, endpoint=False) ** 1.5,
    ],
    ids=["full turn", "both ends", "shuffled", "golden", "uneven"],
)
def test_any_order_and_spacing_of_views_gives_the_same_image(angles, method):
    image, truth = scan(angles, "--method", method)[0], disc_image(DISCS, 64)
    assert distance(image, truth) < (0.05 if method == "auto" else 0.14)
    assert image[38:44, 24:30].mean() == pytest.approx(0.02, rel=0.02)


def test_angles_that_do_not_fit_the_views():
    data, degrees = saved("scan", sinogram()), np.rad2deg(ANGLES)
    assert "59 angles for 60 views" in refused("ct", data, "--angles", "0:177:59")
    assert "61 angles for 60 views" in refused("ct", data, "--angles", "0:177:61")
    assert "NaN" in refused("ct", data, "--angles", saved("nan", np.r_[np.nan, degrees[1:]]))
    assert "--angles" in refused("ct", data)
    image, summary = solved("ct", data, "--angles", saved("more", np.pad(degrees, 5, "edge")), "--method", "fbp")
    assert "Dropped 10" in summary["said"] and distance(image, disc_image(DISCS, 64)) < 0.14


@pytest.mark.parametrize("turn", [np.pi, 2 * np.pi])
@pytest.mark.parametrize("centre", [47.5 - 16.3, 47.5 + 16.1])
def test_an_axis_far_off_centre_is_found(turn, centre):
    angles = np.linspace(0, turn, 90, endpoint=False)
    assert scan(angles, "--method", "fbp", bins=96, centre=centre)[1]["centre"] == pytest.approx(centre, abs=0.5)


def test_the_middle_is_kept_where_the_views_cannot_tell():
    summary = scan(np.linspace(0, 0.5, 20), "--method", "fbp", centre=35)[1]
    assert summary["centre"] == 31.5 and "cannot tell" in " ".join(summary["warnings"])


@pytest.mark.parametrize("bins", [64, 65])
def test_there_is_no_half_pixel_shift(bins):
    image = solved("ct", saved("scan", disc_sinogram([(5, -3, 12, 1)], ANGLES, bins)), *RANGE)[0]
    np.testing.assert_allclose(scipy.ndimage.center_of_mass(image), (bins - 1) / 2 + np.array([3, 5]), atol=0.05)


@pytest.mark.parametrize("axes", ["column,view", "row,view,column", "view,column,row"])
def test_other_orders_of_axes(axes):
    names = ["view", "row", "column"] if "row" in axes else ["view", "column"]
    data = np.stack([sinogram() * k for k in (1, 2, 3)], 1) if "row" in axes else sinogram()
    turned = saved("turned", data.transpose([names.index(name) for name in axes.split(",")]))
    wanted = solved("ct", saved("plain", data), *RANGE, "--method", "fbp")[0]
    assert distance(solved("ct", turned, *RANGE, "--axes", axes, "--method", "fbp")[0], wanted) < 1e-6
    if axes == "column,view":  # which the angles alone give away
        assert distance(solved("ct", turned, *RANGE, "--method", "fbp")[0], wanted) < 1e-6
    if not axes.startswith("view"):
        message = refused("ct", turned, *RANGE, "--no-corrections")
        assert f"--axes {axes}" in message and str(np.load(turned).shape) in message


def test_an_object_wider_than_the_detector_leaves_no_rim():
    image, summary = solved("ct", saved("scan", disc_sinogram([(0, 0, 42, 0.02), *DISCS[1:]], ANGLES, 64)), *RANGE)
    radii = np.hypot(*np.indices((64, 64)) - 31.5)
    assert image.shape == (64, 64) and "wider" in " ".join(summary["warnings"])
    assert image[(radii > 27) & (radii < 31)].mean() == pytest.approx(
        image[(radii > 17) & (radii < 21)].mean(), rel=0.1
    )
