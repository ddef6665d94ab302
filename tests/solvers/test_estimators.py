"""Each estimator finds the value that a trouble was given. Nothing is solved."""

from dataclasses import replace

import numpy as np
import pytest
from flexrecon.solvers import ConeBeam, FanBeam
from flexrecon.solvers.algebra.statistics import median_around
from flexrecon.solvers.api.in_memory import _Arrays
from flexrecon.solvers.common.serialising import to_json
from flexrecon.solvers.corrections.fitting import calibrated, restored, with_corrections
from flexrecon.solvers.corrections.pictures.background import fit_background
from flexrecon.solvers.corrections.scans.air import contrast_of, find_air
from flexrecon.solvers.corrections.scans.bad_columns import bad_columns
from flexrecon.solvers.corrections.scans.centre_search import measure_centre
from flexrecon.solvers.corrections.scans.rings import measure_offsets
from flexrecon.solvers.corrections.scans.values import guess_values
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.solvers.options.job import Options
from flexrecon.solvers.stages.opening import read_case, recipe_from
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter

from support import scenes
from support.troubles import TROUBLES, Scene
from support.truths import disc_sinogram, distance

PLAIN, FULL_TURN, FAN, ROWS = Scene(), Scene(turn=360), Scene(turn=360, source=100), Scene(bins=64, rows=16, views=90)
ROUTINE = {"values", "flats", "logarithm", "bad_columns", "zingers", "offsets", "pose"}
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
    found = corrections(scene)
    assert set(found) - {"air"} == ROUTINE and not ("air" in found and found["air"].found)
    assert (found["pose"].sign, found["pose"].roll, found["pose"].across, found["pose"].along) == (1, 0, (), ())


@given(st.floats(-8, 8), st.sampled_from([180, 360]), st.integers(0, 100))
def test_the_centre(offset, turn, seed):
    scene = Scene(seed=seed, offset=offset, turn=turn, views=60)
    found = measure_centre(scene.line_integrals()[:, None], np.deg2rad(scene.degrees))
    assert found.value == pytest.approx(scene.centre, abs=0.25)


@given(st.floats(-1, 1), st.floats(-0.3, 0.3))
def test_the_level_of_air(level, slope):
    levels = level + slope * np.linspace(0, 1, 120)
    values = (PLAIN.line_integrals() + levels[:, None])[:, None]
    np.testing.assert_allclose(np.nanmean(find_air(values, contrast_of(values)).levels, (0, 2)), levels, atol=0.02)


@given(st.sets(st.sampled_from(range(5, 91, 9)), max_size=3))
def test_bad_columns(dead):
    sinogram = PLAIN.line_integrals()
    sinogram[:, list(dead)] = 4
    assert set(np.flatnonzero(bad_columns(sinogram, PLAIN.centre))) == dead


def offsets_in(sinogram, scene):
    beam = FanBeam(8, np.deg2rad(scene.degrees), scene.bins, scene.source or 1e9, 0, centre=scene.centre)
    return measure_offsets(sinogram, beam.geometry)


@pytest.mark.parametrize("scene", [PLAIN, FULL_TURN, FAN, Scene(bins=400, views=200)], ids=repr)
def test_offsets_lose_half_their_power_at_any_scale(scene):
    offsets, sinogram = np.random.default_rng(0).normal(0, 0.02, scene.bins), scene.line_integrals()
    assert distance(found := offsets_in(sinogram + offsets, scene), offsets) < 0.7
    assert distance(1e6 * offsets_in(1e-6 * (sinogram + offsets), scene), found) < 0.01


@given(st.floats(15, 40), st.floats(1, 4), st.floats(0, 0.5), st.sampled_from([PLAIN, FULL_TURN]))
def test_a_wall_about_the_axis_is_no_offset(radius, thickness, aside, scene):
    tube = [(aside, 0, radius + thickness, 0.03), (aside, 0, radius, -0.03), (0, 0, 1.5, 0.1), (5, 4, 4, 0.02)]
    views = disc_sinogram(tube, np.deg2rad(scene.degrees), scene.bins, scene.centre)
    assert offsets_in(np.random.default_rng(0).normal(views, 0.007), scene).std() < 0.007  # the noise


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
        (ROWS, "roll", "pose", "roll", pytest.approx(4.8, abs=0.15)),
        (FAN, "reversed", "pose", "sign", -1),
        (FAN, "curved detector", "pose", "bin_angle", pytest.approx(0.01)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_parameter_gets_its_value(scene, trouble, name, field, value):
    assert getattr(corrections(scene, trouble)[name], field) == value


@pytest.mark.parametrize("scene", [PLAIN, FAN], ids=["parallel", "fan"])
def test_jitter_is_found_view_by_view(scene):
    assert distance(corrections(scene, "jitter")["pose"].across, scene.random("jitter").normal(0, 1.6, 120)) < 0.3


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
    assert again.options == {"penalty": "tv"} and again.instrument.corrections["pose"].roll
    np.testing.assert_array_equal(again.instrument.geometry.poses, recipe.instrument.geometry.poses)


@pytest.mark.parametrize("scene", [PLAIN, FAN], ids=["parallel", "fan"])
def test_the_poses_of_any_beam_give_its_projections(scene):
    geometry = replace(scan_case(scene).geometry, size=48)
    poses, image = geometry.poses.copy(), scenes.blurred(Scene(bins=48).truth(48), PSF)
    poses[:, 0] *= 1 if scene.source else -1e5  # a direction, as a source that is far away
    cone = ConeBeam.from_vectors((3, 48, 48), poses, (1, 96)).forward(np.stack([image] * 3))
    assert distance(cone[:, 0], geometry.slice_beam().forward(image)) < 0.02


def test_what_the_last_release_stored_of_a_pose_straightens_the_views_as_it_did():
    scene, shifts = TROUBLES["jitter"].added(PLAIN, 0.8), PLAIN.random("jitter").normal(0, 1.6, 120)
    stored = {"values": {"kind": "counts"}, "flats": {}, "logarithm": {}, "wide_stripes": {}, "stripes": {}}
    stored |= {"stage_shifts": {"rows": [], "bins": [1.0] * 120}, "reversed": {"gain": 3.0}}
    stored |= {"shifts": {"bins": list(shifts - 1)}, "centre": {"value": scene.centre, "reported": 0, "how": ""}}
    counts, flat, dark = map(LazyArray.of, scene.scan())
    options = Options(data=counts, flat=flat, dark=dark, angles=list(scene.degrees), operator="parallel")
    case = with_corrections(read_case(options, _Arrays()), restored(stored))
    assert case.geometry.centre == scene.centre and case.geometry.angles[1] < 0
    assert distance(case.corrected(slice(None), "float32").values, PLAIN._paths()) < 0.03


@pytest.mark.parametrize("widths", [(1, 1, 7), (1, 3, 3), (3, 3, 3), (5, 1, 1)])
def test_medians_around_each_value_are_those_of_scipy(widths):
    values = np.random.default_rng(0).random((6, 5, 300), np.float32)
    assert np.array_equal(median_around(values, widths), median_filter(values, widths, mode="mirror"))
