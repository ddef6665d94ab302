"""The learned prior: its kernels, its passes, when it is chosen, and that it neither invents nor erases."""

import hashlib
from dataclasses import replace
from importlib import resources
from unittest.mock import patch

import numpy as np
import pytest
from flexrecon.solvers import FanBeam, InputError, ParallelBeam, deblur, reconstruct, solve
from flexrecon.solvers.native.jit import instruction_sets
from flexrecon.solvers.native.simd import lanes_for
from flexrecon.solvers.penalties.learned import layers, network
from flexrecon.solvers.penalties.learned.noise import noise_levels, noise_sizes
from flexrecon.solvers.stages import pilot, tiling
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from support import cones
from support.networks import cylinder, plain_network, scanned, sponge
from support.truths import disc_sinogram, distance

RELEASED = {"fields-1.npz": "4afc9266dd82661d"}
PLAIN = {"values": "line-integrals", "corrections": False, "threads": 1}
CIRCLE = {"cone": True, "source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "centre": 23.5}
LINES, ANGLES, TRUTH = scanned(sponge(20, 72), 90, 0.15)


def image(lines=LINES, angles=ANGLES, **options):
    centre = (lines.shape[-1] - 1) / 2
    return reconstruct(lines, angles, **PLAIN | {"penalty": "learned", "centre": centre} | options)


def noisy(shape, seed=0):
    random = np.random.default_rng(seed)
    noise, twin = random.standard_normal((2, *shape), np.float32)
    return 3 * (gaussian_filter(random.standard_normal(shape, np.float32), 2) > 0) + noise, noise_sizes(twin)


def in_floats(volume, sizes):
    with patch.object(network, "has_pairs", lambda: False):
        return network.denoised(volume, sizes)


@pytest.mark.parametrize("instructions", instruction_sets())
@pytest.mark.parametrize("shape", [(1, 16, 24), (2, 8, 8), (11, 40, 32)])
def test_the_kernels_agree_with_a_plain_network(monkeypatch, instructions, shape):
    monkeypatch.setattr(layers, "lanes_for", lambda dtype: lanes_for(dtype, instructions))
    volume, sizes = noisy(shape)
    wanted = plain_network(network.weights_of(network.NEWEST), volume, noise_levels(sizes))
    assert distance(in_floats(volume, sizes), wanted) < 1e-5 < 0.1 < distance(volume, wanted)
    if instructions != "portable":
        assert 1e-5 < distance(network.denoised(volume, sizes), wanted) < 2e-3


@pytest.mark.parametrize("contrast", [1, 30, 100, 1e4])
def test_integers_neither_overflow_nor_show_beside_the_noise(contrast):
    volume, sizes = noisy((8, 40, 40))
    volume[:, :16] += contrast * ((np.indices((8, 16, 40)) // 2).sum(axis=0) % 2)
    rounding = network.denoised(volume, sizes) - in_floats(volume, sizes)
    assert rounding.std() < 0.03 and np.abs(rounding).max() < 0.2  # of a noise of 1


def test_what_lies_outside_the_field_of_view_can_be_skipped():
    (volume, _), seen = noisy((4, 96, 96)), np.hypot(*np.indices((96, 96)) - 30) < 28
    volume, sizes = volume * seen, noise_sizes(noisy((4, 96, 96), 1)[0] * seen)
    wanted = plain_network(network.weights_of(network.NEWEST), volume, noise_levels(sizes))
    assert distance(in_floats(volume, sizes), wanted) < 2e-3


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(st.integers(1, 4), st.integers(1, 30), st.integers(1, 30)), st.integers(-25, 25), st.floats(-9, 9))
def test_the_network_scales_with_its_input_and_passes_a_constant(shape, exponent, level):
    (volume, sizes), unit = noisy(shape), np.float32(10.0**exponent)
    for denoised, rounding in ((in_floats, 1e-3), (network.denoised, 0.02)):
        moved = denoised((volume + np.float32(level)) * unit, sizes * unit) / unit - level
        assert np.abs(moved - denoised(volume, sizes)).max() < rounding


@pytest.mark.parametrize(
    ("shape", "views", "arc", "passes"),
    [((8, 512, 512), 360, 1, 1), ((512, 512), 360, 1, 2), ((8, 512, 512), 200, 1, 4), ((8, 512, 512), 360, 0.7, 2)],
)
def test_only_a_wide_and_complete_volume_is_spared_the_second_pass(shape, views, arc, passes):
    assert ParallelBeam(512, np.arange(views) * np.pi * arc / views, 512).ramp.learned_passes(shape) == passes


def test_tiles_of_a_slice_leave_no_seam(monkeypatch):
    volume, sizes = noisy((6, 120, 100))
    whole = network.denoised(volume, sizes)
    monkeypatch.setattr(network, "_TILE", 32)
    assert 0 < distance(network.denoised(volume, sizes), whole) < 2e-3


def test_released_weights_stay_and_are_small():
    files = {file.name: file.read_bytes() for file in (resources.files(network.__package__) / "weights").iterdir()}
    assert {name: hashlib.sha256(content).hexdigest()[:16] for name, content in files.items()} == RELEASED
    assert sum(map(len, files.values())) < 1e6


def test_a_texture_gets_it_by_default_and_is_told_so():
    chosen, plain = image(penalty="auto"), image(penalty="tv")
    assert (chosen.summary["penalty"], chosen.summary["method"], chosen.reason) == ("learned", "ir-fbp", "converged")
    assert distance(chosen.x, TRUTH) < 0.9 * distance(plain.x, TRUTH) and not chosen.warnings
    assert any("learned over tv, +" in note for note in chosen.notes)
    assert any("trained on simulated scans" in note for note in chosen.notes)
    assert chosen.recipe.prior.network == network.NEWEST and plain.recipe.prior.network is None
    assert distance(image(penalty=None, like=chosen).x, chosen.x) < 1e-5
    assert distance(image(penalty=None, continue_from=chosen).x, chosen.x) < 0.03
    projected = ParallelBeam(72, ANGLES, 72).forward(chosen.x)
    assert chosen.residual_norm == pytest.approx(np.linalg.norm(LINES - projected), rel=0.05)


@pytest.mark.parametrize("given", [{"method": "cir-fgks"}, {"tol": 1e-3}, {"lam": 3.0}, {"noise_sigma": 1.4}])
def test_what_a_user_gives_keeps_its_meaning(given):
    assert image(LINES[:, :6], penalty="auto", **given).summary["method"] == "cir-fgks"


@pytest.mark.parametrize("views", [slice(None, None, 6), slice(55)], ids=["few", "wedge"])
def test_flat_objects_from_few_views_or_a_wedge_keep_their_penalties(views):
    lines, angles, _ = scanned(cylinder(4, 72) + (sponge(1, 72, 14) > 0.7), 90, 0.02)
    assert image(lines[views], angles[views], penalty="auto").summary["penalty"] != "learned"


@pytest.mark.parametrize("plan", [{"plan": "slabs", "slab_rows": 5}, {"plan": "tiles"}], ids=["slabs", "tiles"])
def test_every_plan_gives_the_same_image(monkeypatch, plan):
    monkeypatch.setattr(tiling, "_SCAN_TILE", (8, 24, 24))
    monkeypatch.setattr(tiling, "_THIN_BOX_TILES", (1, 1, 2))
    monkeypatch.setattr(tiling, "_BOX_TILES", (1, 1, 2))
    lines = LINES.copy()
    lines[5:9, :, 20:24] = np.nan
    cut, whole = image(lines, **plan), image(lines)
    assert (cut.summary["plan"], whole.summary["plan"]) == (plan["plan"], "whole")
    assert distance(cut.x, whole.x) < 2e-3 and "learned" in {finding.code for finding in cut.findings}


def test_the_pilot_of_the_tiles_can_choose_it():
    chosen = image(penalty="auto", plan="tiles")
    assert chosen.summary["penalty"] == "learned" and distance(chosen.x, image().x) < 2e-3


def test_a_cone_is_the_same_whole_and_by_tiles_and_its_passes_mend_the_formula():
    degrees = np.arange(0, 360, 4.0)
    counts, truth = cones.scan(degrees, 32, photons=3000)
    options = CIRCLE | {"flat": np.full(counts.shape[1:], 3e3), "values": None}
    whole, tiles, once, formula = (
        image(counts, np.deg2rad(degrees), **options | own).x
        for own in ({}, {"plan": "tiles"}, {"iterations": 1}, {"method": "fbp", "penalty": None})
    )
    assert distance(tiles, whole) < 2e-3
    assert distance(whole, truth) < distance(once, truth) < 0.6 * distance(formula, truth)


def test_patches_do_not_choose_it_for_a_cone():
    degrees = np.arange(0, 360, 4.0)
    counts = cones.scan(degrees, 16, photons=3000)[0]
    options = CIRCLE | {"flat": np.full(counts.shape[1:], 3e3), "values": None, "penalty": "auto", "plan": "tiles"}
    notes = " ".join(image(counts, np.deg2rad(degrees), **options, iterations=1).notes)
    assert "over tv" in notes and "learned" not in notes


def test_a_fan_and_a_single_slice_are_better_than_under_tv():
    fine, angles = np.float32(sponge(1, 96, 5)[0]), np.arange(180) * np.pi / 90
    lines = FanBeam(192, angles, 192, 300, 0, 0.5, 0.5).forward(fine).reshape(180, 96, 2).mean(axis=2)
    lines += np.random.default_rng(0).normal(0, 1.5, lines.shape).astype(np.float32)
    learned, tv = (solve(FanBeam(96, angles, 96, 300, 0), lines, penalty=name).x for name in ("learned", "tv"))
    truth = fine.reshape(96, 2, 96, 2).mean(axis=(1, 3))
    assert distance(learned, truth) < distance(tv, truth)


def test_scaling_the_data_scales_the_image_and_turning_the_object_turns_it():
    with patch.object(network, "has_pairs", lambda: False):
        assert distance(image(LINES * np.float32(1e-12)).x * 1e12, image().x) < 1e-4
    x = image().x
    assert distance(image(LINES * np.float32(1e-12)).x * 1e12, x) < 1e-3  # integers are rounded this way or that
    turned = image(LINES, ANGLES + np.pi / 2).x
    assert distance(turned, np.rot90(x, axes=(1, 2))) < 0.4 * distance(x, TRUTH)


def test_a_dense_fine_texture_is_not_taken_for_noise():
    lines, angles, truth = scanned(sponge(12, 72, 1.6), 120, 0.02)
    x, inside = image(lines, angles).x, np.s_[:, 20:-20, 20:-20]
    assert np.corrcoef(x[inside].ravel(), truth[inside].ravel())[0, 1] > 0.85


def test_a_uniform_cylinder_gets_no_features_and_keeps_its_density():
    x = image(*scanned(cylinder(16, 72), 90, 0.3)[:2]).x[:, 16:-16, 16:-16]
    assert np.abs(x - 1).max() < 0.1 and x.mean() == pytest.approx(1, abs=0.003)


def test_small_voids_come_back_better_than_under_tv():
    fine = cylinder(12, 72)
    for line, cell in np.ndindex(4, 4):
        fine[4:7, 36 + 22 * line :, 36 + 22 * cell :][:, :5, :5] = 0
    lines, angles, truth = scanned(fine, 90, 0.15)
    is_void = (truth < 0.5) & (np.hypot(*(np.indices((72, 72)) - 35.5)) < 29)
    learned, tv = (image(lines, angles, penalty=name).x[is_void].mean() for name in ("learned", "tv"))
    assert learned < tv < 0.7


def test_strength_multiplies_the_noise_that_it_assumes():
    results = [image(strength=strength) for strength in (0.5, 1, 2)]
    misfits = [result.residual_norm for result in results]
    assert misfits == sorted(set(misfits)) and [result.lam for result in results] == [0.5, 1, 2]
    assert distance(image(penalty="auto", strength=2).x, results[2].x) < 1e-5


def test_masked_views_and_rows_are_filled_from_their_neighbours():
    lines = LINES.copy()
    lines[3::10] = lines[:, 7] = np.nan
    assert distance(image(lines).x, TRUTH) < 1.2 * distance(image().x, TRUTH)


def test_wide_slices_are_judged_on_patches(monkeypatch):
    monkeypatch.setattr(pilot, "_PIXELS", 2 * 72**2)
    chosen = image(penalty="auto")
    assert any("on 6 patches" in note for note in chosen.notes) and distance(chosen.x, image().x) < 1e-5
    finer = image(penalty="auto", size=96, pixel_size=0.75, detector_pitch=1, iterations=5)
    assert not any("patches" in note for note in finer.notes)


def test_an_axis_off_the_middle_leaves_no_rim_in_a_back_projection():
    discs = [(0, 0, 20, 1.0)]
    x = ParallelBeam(64, ANGLES, 64, 26.5).filtered_backprojection(disc_sinogram(discs, ANGLES, 64, 26.5))
    radii = np.hypot(*(np.indices(x.shape) - 31.5))
    assert abs(x[(radii > 27) & (radii < 32)].mean()) < 0.005


def test_its_lambda_is_never_taken_for_that_of_a_penalty():
    lines = LINES[:, :4]
    learned, tv = image(lines, penalty="auto", strength=2), image(lines, penalty="tv")
    assert image(lines, penalty=None, like=learned, lam=3.0).settings.penalty == "tv"
    assert image(lines, penalty=None, like=learned, lam="auto").settings.penalty == "learned"
    assert image(lines, penalty="tv", continue_from=learned).lam == pytest.approx(tv.lam, rel=0.5)
    assert [image(lines, continue_from=earlier).lam for earlier in (tv, learned)] == [1, 2]


def test_bounds_and_a_support_hold():
    support = np.broadcast_to(np.arange(72) < 60, TRUTH.shape)
    x = image(upper=0.7, support=support).x
    assert x.min() == 0 and 0.69 < x.max() <= 0.7 and not x[~support].any()


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"method": "cir-fgks"}, "Use the method auto"),
        ({"lam": 0.01}, "Give only --strength"),
        ({"noise_level": 0.01}, "Give only --strength"),
        ({"strength": 9}, "from 0.25 to 4"),
        ({"materials": 2}, "--materials"),
    ],
)
def test_what_cannot_work_is_refused(options, cure):
    with pytest.raises(InputError, match=cure):
        image(**options)


def test_a_picture_and_unknown_weights_are_refused():
    with pytest.raises(InputError, match="CT scan"):
        deblur(TRUTH[0], np.ones((3, 3)), penalty="learned")
    recipe = image(LINES[:, :1]).recipe
    with pytest.raises(InputError, match="Install a newer flexrecon"):
        image(penalty=None, like=replace(recipe, prior=replace(recipe.prior, network="../fields-9")))
