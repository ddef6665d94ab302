"""Each estimator finds the value that a trouble was given. Nothing is solved."""

from dataclasses import replace

import numpy as np
import pytest
from flexrecon.solvers import ConeBeam
from flexrecon.solvers.api.in_memory import _Arrays
from flexrecon.solvers.common.serialising import to_json
from flexrecon.solvers.corrections.fitting import calibrated
from flexrecon.solvers.corrections.pictures.background import fit_background
from flexrecon.solvers.corrections.scans.air import find_air
from flexrecon.solvers.corrections.scans.bad_columns import bad_columns
from flexrecon.solvers.corrections.scans.centre_search import find_centre
from flexrecon.solvers.corrections.scans.stripes import stripe_offsets
from flexrecon.solvers.corrections.scans.values import guess_values
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.solvers.options.job import Options
from flexrecon.solvers.stages.opening import read_case, recipe_from
from hypothesis import given
from hypothesis import strategies as st

from support import scenes
from support.troubles import TROUBLES, Scene
from support.truths import disc_sinogram, distance

PLAIN, FULL_TURN, FAN, ROWS = Scene(), Scene(turn=360), Scene(turn=360, source=100), Scene(bins=64, rows=16, views=90)
ROUTINE = {"values", "flats", "logarithm", "bad_columns", "zingers", "wide_stripes", "stripes", "centre"}
PSF = scenes.bell(1.7, 1.7)


def fitted(data, **options):
    arrays = {name: LazyArray.of(value) for name, value in options.items() if isinstance(value, np.ndarray)}
    return calibrated(read_case(Options(data=LazyArray.of(data), **options | arrays), _Arrays()))


def scan_case(scene, trouble=None, **options):
    counts, flat, dark = (TROUBLES[trouble].added(scene, 0.8) if trouble else scene).scan()
    fan = {"operator": "fan", "source_distance": scene.source, "detector_distance": 0.0} if scene.source else {}
    return fitted(counts, flat=flat, dark=dark, angles=scene.degrees, **{"operator": "parallel"} | fan | options)


def corrections(scene, trouble=None):
    return scan_case(scene, trouble).instrument.corrections


@pytest.mark.parametrize("scene", [PLAIN, FULL_TURN, FAN, ROWS, Scene(radius=0.45, photons=500)], ids=repr)
def test_a_sound_scan_needs_only_the_routine(scene):
    assert set(corrections(scene)) == ROUTINE


@given(st.floats(-8, 8), st.sampled_from([180, 360]), st.integers(0, 100))
def test_the_centre(offset, turn, seed):
    scene = Scene(seed=seed, offset=offset, turn=turn, views=60)
    found = find_centre(scene.line_integrals()[:, None], np.deg2rad(scene.degrees))
    assert found.value == pytest.approx(scene.centre, abs=0.25)


@given(st.floats(-1, 1), st.floats(-0.3, 0.3))
def test_the_level_of_air(level, slope):
    levels = level + slope * np.linspace(0, 1, 120)
    np.testing.assert_allclose(find_air((PLAIN.line_integrals() + levels[:, None])[:, None]).levels, levels, atol=0.015)


@given(st.sets(st.sampled_from(range(5, 91, 9)), max_size=3))
def test_bad_columns(dead):
    sinogram = PLAIN.line_integrals()
    sinogram[:, list(dead)] = 4
    assert set(np.flatnonzero(bad_columns(sinogram, PLAIN.centre))) == dead


def test_stripes_are_halved_and_a_round_object_on_few_bins_is_not_taken_for_any():
    offsets = np.random.default_rng(0).normal(0, 0.02, 96)
    assert distance(stripe_offsets(PLAIN.line_integrals() + offsets, PLAIN.centre), offsets) < 0.75
    views = disc_sinogram([(0, 0, 8.6, 0.05), (3, 2, 2.5, 0.05)], np.linspace(0, 6.2, 60), 24, 12.5)
    assert np.abs(stripe_offsets(np.random.default_rng(0).normal(views, 0.004), 12.5)).max() < 0.02


def test_the_kind_of_values():
    assert [guess_values(values) for values in (PLAIN.scan()[0], PLAIN.line_integrals()[:, None])] == [
        "counts",
        "line-integrals",
    ]


@pytest.mark.parametrize(
    ("scene", "trouble", "name", "field", "value"),
    [
        (PLAIN, "moving flat", "flats", "later", 6),
        (PLAIN, "other exposure", "air", "levels", pytest.approx((-np.log(2.2),), abs=0.004)),
        (PLAIN, "zingers", "zingers", "share", pytest.approx(0.0064, rel=0.3)),
        (ROWS, "roll", "roll", "degrees", pytest.approx(4.8, abs=0.15)),
        (FAN, "reversed", "reversed", "sign", -1),
        (FAN, "curved detector", "curved", "bin_angle", pytest.approx(0.01)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_parameter_gets_its_value(scene, trouble, name, field, value):
    assert getattr(corrections(scene, trouble)[name], field) == value


@pytest.mark.parametrize("scene", [PLAIN, FAN], ids=["parallel", "fan"])
def test_jitter_is_found_view_by_view(scene):
    assert distance(corrections(scene, "jitter")["shifts"].bins, scene.random("jitter").normal(0, 1.6, 120)) < 0.3


def test_hardened_paths_become_proportional_to_the_true_ones():
    values, true = scan_case(PLAIN, "beam hardening").corrected(slice(None), "float64").values, PLAIN._paths()
    assert distance(values * true.sum() / values.sum(), true) < 0.03


@pytest.mark.parametrize("kind", ["dark", "blank"])
def test_the_very_views_that_are_dark_or_blank(kind):
    counts = TROUBLES[f"{kind} views"].added(PLAIN, 0.8).scan()[0]
    lost = np.flatnonzero(np.abs(counts - PLAIN.scan()[0]).mean(axis=(1, 2)) > 1000)
    assert list(getattr(corrections(PLAIN, f"{kind} views")["bad_views"], kind)) == lost.tolist()


@given(st.floats(-500, 500).filter(lambda level: abs(level) > 20))
def test_a_pictures_background(level):
    random = np.random.default_rng(0)
    picture = random.normal(scenes.blurred(5e4 * scenes.points((72, 64), random, 8), PSF) + level, 10)
    assert fit_background(picture) == pytest.approx(level, abs=2)


def test_a_pictures_gain_limit_and_hot_pixels():
    random = np.random.default_rng(0)
    picture = np.minimum(3.7 * random.poisson(200 * scenes.blurred(scenes.nuclei((96, 96), random), PSF) + 2), 600)
    found = fitted(picture, operator="blur", psf=PSF).instrument.corrections
    assert found["photons"].gain == pytest.approx(3.7, rel=0.1) and found["clipping"].level == 600
    picture[hot := (np.array([5, 40, 77]), np.array([9, 50, 30]))] = 1e5
    weights = fitted(picture, operator="blur", psf=PSF, saturation="off").corrected(slice(None), "float32").weights
    assert not weights[hot].any() and np.mean(weights) > 0.99


def test_a_recipe_is_the_same_when_it_is_stored_and_read_back():
    recipe = scan_case(TROUBLES["roll"].added(ROWS, 0.8), "fading beam", penalty="tv", rows="2:14").recipe
    again = recipe_from(to_json(recipe))
    assert (again.instrument.corrections, again.prior) == (recipe.instrument.corrections, recipe.prior)
    assert again.options == {"penalty": "tv"} and "roll" in again.instrument.corrections
    np.testing.assert_array_equal(again.instrument.geometry.poses, recipe.instrument.geometry.poses)


@pytest.mark.parametrize("scene", [PLAIN, FAN], ids=["parallel", "fan"])
def test_the_poses_of_any_beam_give_its_projections(scene):
    geometry = replace(scan_case(scene).geometry, size=48)
    poses, image = geometry.poses.copy(), scenes.blurred(Scene(bins=48).truth(48), PSF)
    poses[:, 0] *= 1 if scene.source else -1e5  # a direction, as a source that is far away
    cone = ConeBeam.from_vectors((3, 48, 48), poses, (1, 96)).forward(np.stack([image] * 3))
    assert distance(cone[:, 0], geometry.slice_beam().forward(image)) < 0.02
