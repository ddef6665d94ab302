"""The detector's edges, the pose, metal and wide samples: each is fitted, or its cause is named."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from flexrecon.solvers import InputError, ParallelBeam, reconstruct, solve
from flexrecon.solvers.data.dataset import Dataset

from support import cones
from support.commands import ANGLES, RANGE, saved, sinogram, solved
from support.troubles import Scene
from support.truths import disc_image, disc_sinogram, distance

PLAIN, QUICK = Scene(), {"method": "fbp"}
RADIANS, TURN = np.deg2rad(PLAIN.degrees), np.arange(0, 360, 6.0)
CONE = {"cone": True, "source_distance": cones.SOURCE, "detector_distance": cones.SOURCE, "detector_pitch": 2}


def found(result):
    return {finding.code: finding.value for finding in result.findings}


def warned(result):
    return [finding.code for finding in result.findings if finding.level == "warning"]


def counted(paths, photons=20_000):
    return np.random.default_rng(0).poisson(photons * np.exp(-paths)).astype(float)


def test_a_sample_in_a_centred_capillary_loses_nothing():
    discs = [(0.1, 0.1, 38, 0.025), (0.1, 0.1, 35, -0.025), (2, -1, 25, 0.01), (-6, 5, 6, 0.01)]
    counts, flat = counted(disc_sinogram(discs, RADIANS, 96, 49.3)), np.full(96, 20_000)
    result, truth = reconstruct(counts, RADIANS, flat), disc_image(discs, 96)
    plain = reconstruct(counts, RADIANS, flat, remove_stripes=False, mask_columns=False)
    assert distance(result.x, truth) < 1.05 * distance(plain.x, truth) and not result.warnings


@pytest.mark.parametrize("has_flat", [True, False])
def test_shaded_borders_are_left_out(has_flat):
    beam = np.r_[0.02, 0.02, 0.05, 0.4, np.ones(89), 0.1, 0.02, 0.02] * 20_000
    counts = counted(PLAIN._paths(), beam)
    result = reconstruct(counts, RADIANS, counted(0 * counts[:5], beam) if has_flat else None, **QUICK)
    assert "shade" in found(result) and not result.warnings
    assert PLAIN.error(result.x) < 1.1 * PLAIN.solved(**QUICK)[0]


def test_an_uneven_beam_with_no_flat_is_fitted_and_named():
    scene = replace(PLAIN, radius=0.25)
    counts = counted(scene._paths(), 20_000 * (1 - 0.2 * np.linspace(-1, 1, 96) ** 2))
    result = reconstruct(counts, RADIANS, values="counts", **QUICK)
    assert warned(result) == ["no-flat"] and scene.error(result.x) < 1.1 * scene.solved(**QUICK)[0]


def test_an_object_that_covers_both_edges_in_some_views_is_not_taken_for_air():
    paths = disc_sinogram([(x, 0, 16, 0.03) for x in (-36, 0, 36)], RADIANS, 96)
    result, truth = (reconstruct(data, RADIANS, centre=47.5, **QUICK) for data in (counted(paths), paths))
    assert distance(result.x, truth.x) < 0.04


@pytest.mark.parametrize("seed", range(4))
def test_no_air_is_found_in_the_noise_of_a_full_field(seed):
    assert "air" not in found(Scene(seed=seed, radius=0.48, photons=300, rows=4, offset=0).reconstructed(**QUICK))


def test_a_weak_row_is_levelled_and_named():
    scene = replace(PLAIN, rows=12, bins=64)
    counts, flats, dark = scene.scan()
    counts[:, 4] = 0.6 * (counts[:, 4] - dark[4]) + dark[4]
    result = reconstruct(counts, RADIANS, flats, dark, **QUICK)
    assert warned(result) == ["weak-rows"] and distance(result.x[4], result.x[5]) < 1.4 * distance(*result.x[6:8])


def test_columns_crop_the_detector_and_the_centre_stays_the_files():
    wide = np.pad(sinogram(centre=30.2), ((0, 0), (10, 6)), constant_values=7)
    wanted = solved("ct", saved("plain", sinogram(centre=30.2)), *RANGE, "--centre", 30.2, "--method", "fbp")[0]
    flags = "ct", saved("wide", wide), *RANGE, "--columns", "10:74", "--method", "fbp"
    assert distance(solved(*flags, "--centre", 40.2)[0], wanted) < 1e-5
    assert solved(*flags)[1]["centre"] == pytest.approx(40.2, abs=0.2)
    assert solved(*flags, "--mirror", "--bin", 2)[1]["centre"] == pytest.approx(40.2, abs=0.4)


def test_columns_crop_a_detector_that_vectors_describe():
    counts, vectors = cones.scan(TURN, 12, 56)[0], cones.orbit(np.deg2rad(TURN), cones.SOURCE, cones.SOURCE, 2)
    options = {"flat": np.full((12, 56), 20_000), "vectors": vectors, "size": 40, "corrections": False} | QUICK
    whole, cropped = (reconstruct(counts, None, columns=columns, **options).x for columns in (None, "5:"))
    assert distance(cropped, whole) < 0.05


def test_views_that_jump_along_the_axis_are_aligned():
    angles, jumps = np.deg2rad(np.arange(0, 180, 3.0)), np.random.default_rng(0).normal(0, 1, 60)
    vectors, table = cones.orbit(angles, 1e5), cones.balls(40) * [1, 1, 1, 1, 0.03]
    moved = vectors + np.outer(jumps - jumps.mean(), [0, 0, 1] * 2 + [0] * 6)
    steady, result = (reconstruct(cones.ball_views(table, it, (40, 48)), angles, **QUICK) for it in (vectors, moved))
    assert distance(result.recipe.instrument.corrections["pose"].along, jumps - jumps.mean()) < 0.15
    assert distance(result.x, steady.x) < 0.05 and "aligned-along" not in found(steady)


def test_a_slanting_grain_whose_views_drift_has_no_roll():
    random = np.random.default_rng(1)
    centres, rows = 44 + np.cumsum(random.normal(0, 0.4, 60)), np.arange(7) - 3
    views = [
        [disc_sinogram([(3 * row, row, 14, 0.03), (3 * row + 4, row, 4, 0.03)], [angle], 96, centre)[0] for row in rows]
        for angle, centre in zip(ANGLES, centres, strict=True)
    ]
    result = reconstruct(random.normal(views, 0.005), ANGLES, **QUICK)
    assert "aligned" in found(result) and "roll" not in found(result)


@pytest.mark.parametrize("tilt", [5, -5])
def test_a_tilt_that_the_file_states_gets_its_sign_from_the_data(tilt):
    counts = cones.scan(TURN, 24, tilt=tilt)[0]
    dataset = Dataset.of(counts, "view,row,column", flat=np.full((1, 24, 48), 20_000), tilt=5.0)
    result = reconstruct(dataset, np.deg2rad(TURN), centre=23.5, rotation="as-given", **CONE | QUICK)
    wanted = cones.orbit(np.deg2rad(TURN), cones.SOURCE, cones.SOURCE, 2, tilt=tilt)
    np.testing.assert_allclose(result.recipe.instrument.geometry.poses.reshape(-1, 12), wanted, atol=1e-6)


def test_rays_through_metal_count_less():
    plastic, pins = [(0, 0, 38, 0.013), (5, 18, 6, 0.01)], [(-14, 6, 4, 0.7), (15, -3, 4, 0.7)]
    soft, metal = (disc_sinogram(discs, RADIANS, 96) for discs in (plastic, pins))
    counts = counted(soft - np.log(0.6 * np.exp(-1.4 * metal) + 0.4 * np.exp(-0.4 * metal)))
    result, plain = (reconstruct(counts, RADIANS, np.full(96, 20_000), metal=it) for it in (None, "off"))
    away, truth = ~scipy.ndimage.binary_dilation(disc_image(pins, 96) > 0, iterations=3), disc_image(plastic, 96)
    assert "metal" in found(result).keys() - found(plain).keys()
    assert distance(result.x[away], truth[away]) < 0.7 * distance(plain.x[away], truth[away])
    assert result.x[41, 33] > 0.25  # the pins are still there


def test_a_wide_sample_is_no_worse_than_its_back_projection_and_right_with_its_diameter():
    discs, radii = [(0, 0, 64, 0.01), (10, 5, 6, 0.01)], np.hypot(*np.indices((64, 64)) - 31.5)
    paths, rim = np.random.default_rng(0).normal(disc_sinogram(discs, ANGLES, 64), 0.005), (radii > 24) & (radii < 30)
    rough, guessed, given = (
        reconstruct(paths, ANGLES, centre=31.5, values="line-integrals", **it) for it in (QUICK, {}, {"diameter": 128})
    )
    off = [abs(result.x[rim].mean() / 0.01 - 1) for result in (rough, guessed, given)]
    assert off[0] > off[1] and off[2] < 0.03 and warned(guessed) == ["widened"] and not given.warnings
    with pytest.raises(InputError, match="out of proportion"):
        reconstruct(paths, ANGLES, diameter=0.128)


def test_an_afterglow_is_named_with_its_share():
    light = np.exp(-replace(PLAIN, depth=2.5)._paths())
    light = 0.8 * light + 0.2 * (1 + scipy.signal.lfilter([0.1], [1, -0.9], light - 1, axis=0))
    result = reconstruct(counted(-np.log(light)), RADIANS, np.full(96, 20_000), **QUICK)
    assert warned(result) == ["afterglow"] and found(result)["afterglow"] == pytest.approx(0.2, abs=0.05)


def test_following_the_warning_of_a_wrong_distance_gives_the_image():
    scene = Scene(turn=360, source=100)
    wrong = scene.reconstructed(source_distance=170.0)
    assert warned(wrong) == ["distance-doubt"]
    cured = scene.reconstructed(source_distance=found(wrong)["distance-doubt"])
    assert scene.error(cured.x) < 0.5 * scene.error(wrong.x) and not cured.warnings


def test_frames_that_lie_on_their_side_are_named_also_from_a_few_rows():
    paths = cones.ball_views(cones.balls(40), cones.orbit(np.deg2rad(TURN), 1e5), (44, 44)).swapaxes(1, 2)
    assert found(reconstruct(paths, np.deg2rad(TURN), rows="12:16", **QUICK))["axis-horizontal"] == "view,column,row"


@pytest.mark.parametrize("options", [{}, {"penalty": "tv"}, {"lam": 0.3}, {"plan": "slabs", "slab_rows": 4}], ids=str)
def test_strength_multiplies_lambda_once(options):
    scene = Scene(bins=64, views=48, rows=8 if "plan" in options else 1)
    usual, strong = (scene.reconstructed(strength=strength, **options) for strength in (1, 3))
    assert strong.lam == pytest.approx(3 * usual.lam, rel=1e-4) and distance(strong.x, usual.x) > 0.005
    assert scene.reconstructed(like=strong).lam == pytest.approx(strong.lam)
    assert scene.reconstructed(like=usual, strength=3).lam == pytest.approx(strong.lam, rel=1e-4)


def test_strength_in_solve_and_where_it_means_nothing():
    beam, data = ParallelBeam(64, ANGLES, 64), np.random.default_rng(0).normal(sinogram(), 0.02)
    assert solve(beam, data, strength=0.5).lam == pytest.approx(solve(beam, data).lam / 2, rel=1e-4)
    with pytest.raises(InputError, match="strength multiplies"):
        solve(beam, data, strength=2, noise_sigma=0.02)


def test_a_grain_that_lingers_where_its_path_turns_is_no_stripe():
    assert "masked" not in found(replace(PLAIN, rows=12, bins=64).reconstructed(**QUICK))
