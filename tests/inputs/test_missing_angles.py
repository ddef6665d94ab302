"""`--support auto` and `--materials`, on wedges of exactly projected discs."""

import numpy as np
import pytest
from flexrecon.solvers import InputError, reconstruct

from support import cones
from support.truths import disc_image, disc_sinogram, distance

WEDGE = np.deg2rad(np.arange(20, 90, 1.0))
HOLED = [(2, -1, 26, 0.02), (-8, 6, 7, -0.02), (11, -9, 5, -0.02)]
APART = [(-12, 8, 11, 0.02), (13, -6, 9, 0.04), (0, -18, 6, 0.02)]


def scan(discs, angles=WEDGE):
    return np.random.default_rng(0).normal(disc_sinogram(discs, angles, 64), 0.003)


def solved(data, angles=WEDGE, **options):
    result = reconstruct(data, angles, centre=31.5, values="line-integrals", **options)
    return result, {finding.code: finding.value for finding in result.findings}


def test_a_disc_with_holes_is_completed_and_its_density_fitted():
    (plain, hints), (result, found) = solved(scan(HOLED)), solved(scan(HOLED), materials=2, support="auto")
    assert "wedge" in hints and "wedge" not in found and not result.warnings
    assert found["support"] == pytest.approx([2, -1, 26], abs=0.7)
    assert found["materials"] == pytest.approx([0, 0.02], rel=0.05)  # the edge is known to half a pixel
    assert distance(result.x, disc_image(HOLED, 64)) < 0.7 * distance(plain.x, disc_image(HOLED, 64))


def test_an_object_that_is_not_round_keeps_all_of_itself():
    angles, truth = np.deg2rad(np.arange(0, 130, 2.0)), disc_image(APART, 64)
    result, found = solved(scan(APART, angles), angles, materials=3, support="auto")
    assert found["support"] is None and found["materials"] == pytest.approx([0, 0.02, 0.04], rel=0.08)
    assert result.x[truth > 0.015].min() > 0 and not result.x[:4].any() and distance(result.x, truth) < 0.15


def test_listed_densities_bound_a_volume_under_any_plan():
    data = np.repeat(scan(HOLED)[:, None], 6, axis=1)
    options = {"materials": [0, 0.02], "support": "auto", "lam": 0.01, "iterations": 60, "tol": 0}
    whole, slabs = (solved(data, plan=plan, slab_rows=3, **options)[0].x for plan in ("whole", "slabs"))
    assert whole.max() <= 0.02 and distance(slabs, whole) < 0.02 and distance(whole[2], disc_image(HOLED, 64)) < 0.2


def test_an_object_that_fills_the_detector_gets_no_outline_but_a_warning():
    assert "no-support" in solved(scan([(0, 0, 50, 0.01)]), support="auto", iterations=2)[1]


def test_a_cone_takes_both():
    degrees = np.arange(0, 360, 12.0)
    counts, truth = cones.scan(degrees)
    cone = {"source_distance": cones.SOURCE, "detector_distance": cones.SOURCE, "detector_pitch": 2, "cone": True}
    given = {"centre": 23.5, "centre_row": 15.5, "rotation": "as-given", "lam": 0.01, "iterations": 20}
    flat = np.full(counts.shape[1:], 20_000)
    result = reconstruct(counts, np.deg2rad(degrees), flat, support="auto", materials=3, **cone, **given)
    assert not result.x[:, 0, 0].any() and distance(result.x, truth) < 0.25


def test_materials_need_the_general_method():
    with pytest.raises(InputError, match="cir-fgks"):
        solved(scan(HOLED), materials=2, method="lsqr")
