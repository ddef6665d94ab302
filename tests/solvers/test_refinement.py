"""`ir-fbp` and the plan `tiles`, on arrays, with tiles so small that a small volume has many."""

import numpy as np
import pytest
from flexrecon.solvers import ConeBeam, FanBeam, InputError, deblur, reconstruct, solve
from flexrecon.solvers.stages import tiling
from scipy.ndimage import gaussian_filter

from support import cones
from support.commands import ANGLES
from support.jobs import volume_scan
from support.truths import distance

DEGREES = np.arange(0, 360, 6.0)
COUNTS, TRUTH = cones.scan(DEGREES, 24)
CIRCLE = {"cone": True, "source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "centre": 23.5}
FIXED = {"lam": 0.03, "tau": 2e-5}
REFINED = {"method": "ir-fbp"}
PLAIN = {"values": "line-integrals", "corrections": False, "penalty": "tv"}


def cone(counts=COUNTS, degrees=DEGREES, **options):
    flat = np.full(counts.shape[1:], 2e4)
    return reconstruct(counts, np.deg2rad(degrees), flat, **CIRCLE, corrections=False, threads=1, **options)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "_SCAN_TILE", (16, 24, 24))
    monkeypatch.setattr(tiling, "_REGION_TILE", (64, 8, 8))
    monkeypatch.setattr(tiling, "_BOX_TILES", (1, 1, 2))


def test_many_tiles_give_the_image_of_one_and_of_a_whole_solve(request):
    whole, one = cone(**FIXED), cone(**FIXED, **REFINED, iterations=4, tol=0, truth=TRUTH)
    request.getfixturevalue("small_tiles")
    many = cone(**FIXED, **REFINED, iterations=4, tol=0)
    assert (one.summary["tiles"], many.summary["tiles"], many.summary["plan"]) == (1, 8, "tiles")
    assert distance(many.x, one.x) < 0.004 and distance(one.x, whole.x) < 0.025
    assert one.history["error"][-1] == pytest.approx(distance(one.x, TRUTH), rel=1e-3)
    assert one.residual_norm == pytest.approx(whole.residual_norm, rel=0.1)


@pytest.mark.parametrize("views", [slice(None), slice(None, None, 4), slice(36)], ids=["all", "few", "short"])
def test_the_pilot_finds_a_lambda_as_good_as_the_search(views):
    searched, piloted = (cone(COUNTS[views], DEGREES[views], penalty="tv", **own) for own in ({}, REFINED))
    assert piloted.reason == "converged" and not piloted.warnings
    assert distance(piloted.x, TRUTH) < 1.15 * distance(searched.x, TRUTH)


def test_a_helix_is_refined_well_past_its_back_projection():
    degrees = np.arange(0, 720, 9.0)
    counts, truth = cones.scan(degrees, 16, rise=20)[0], cones.scan(degrees[:1], 40)[1]
    given = {"vectors": cones.orbit(np.deg2rad(degrees), 150, 150, 2, rise=20), "slices": 40, "pixel_size": 1}
    given |= {"flat": np.full(counts.shape[1:], 2e4), "corrections": False}
    direct, refined = (reconstruct(counts, None, **given, **own).x for own in ({"method": "fbp"}, REFINED | FIXED))
    assert distance(refined, truth) < min(0.07, 0.5 * distance(direct, truth))


@pytest.mark.parametrize("beam", ["parallel", "slice", "fan"])
def test_flat_beams_are_refined_too(beam):
    (truth, data), angles, options = volume_scan(4, 48), ANGLES, PLAIN | {"centre": 23.5}
    if beam == "slice":
        truth, data = truth[1], data[:, 1]
    elif beam == "fan":
        angles, options = 2 * ANGLES, options | {"source_distance": 150, "detector_distance": 0}
        data = FanBeam(48, angles, 48, 150, 0).forward(truth) + np.random.default_rng(0).normal(0, 0.3, data.shape)
    whole, refined = (reconstruct(data, angles, **options, **own) for own in ({}, REFINED))
    assert distance(refined.x, truth) < 1.3 * distance(whole.x, truth)
    assert refined.iterations < 12, "fine stripes along the grid must not swing from pass to pass"


@pytest.mark.parametrize("penalty", ["auto", "l1", "wavelet", "smooth", "structure"])
def test_every_penalty_improves_on_the_back_projection(penalty):
    truth, data = volume_scan(1, 48)
    options = PLAIN | {"centre": 23.5, "penalty": penalty}
    direct, refined = (reconstruct(data, ANGLES, **options, method=name).x for name in ("fbp", "ir-fbp"))
    assert distance(refined, truth[0]) < 0.6 * distance(direct, truth[0])


def test_bounds_a_support_and_weights_are_heeded(small_tiles):
    spoilt, weights, support = COUNTS.copy(), np.ones(COUNTS.shape), TRUTH > 0
    spoilt[10:16, :, 10:30], weights[10:16, :, 10:30] = 500, 0
    x = cone(spoilt, **FIXED, **REFINED, weights=weights, support=support, upper=0.05).x
    assert not x[~support].any() and 0 <= x.min() < 0.049 < x.max() <= 0.05
    assert distance(x, np.minimum(TRUTH, 0.05)) < 0.06


@pytest.mark.parametrize("rows", [None, "1"])
def test_feldkamps_formula_by_tiles_is_that_of_the_whole(small_tiles, rows):
    whole, tiled = (cone(method="fbp", rows=rows, plan=plan) for plan in ("whole", "tiles"))
    assert tiled.reason == "direct" and distance(tiled.x, whole.x) < 1e-3


def test_a_region_is_that_part_of_the_image_and_solves_few_tiles(small_tiles):
    box = np.s_[:, 10:22, 26:36]
    whole, cropped = (cone(**FIXED, plan="whole", iterations=12, **own) for own in ({}, {"region": "10:22,26:36"}))
    own = cone(**FIXED, region=box[1:], truth=TRUTH)
    assert np.array_equal(cropped.x, whole.x[box])
    assert own.summary["method"] == "ir-fbp" and own.summary["tiles"] < 36 / 2
    assert own.summary["error"] == pytest.approx(distance(own.x, TRUTH[box]), rel=1e-3)
    assert own.summary["error"] < 1.1 * distance(cropped.x, TRUTH[box])


def test_a_callback_sees_each_pass_and_a_result_can_be_continued():
    first = cone(**FIXED, **REFINED, callback=lambda number, x: number == 1)
    assert (first.reason, first.iterations) == ("cancelled", 1)
    further = cone(**REFINED, continue_from=first, iterations=2, tol=0)
    straight = cone(**FIXED, **REFINED, iterations=3, tol=0).x
    assert further.iterations == 3 and distance(further.x, straight) < 0.3 * distance(first.x, straight)


def test_what_tiles_cannot_do_is_refused_with_a_cure():
    for options, cure in (
        ({"plan": "tiles", "method": "cir-flsqr"}, "--plan auto"),
        (REFINED | {"noise_level": 0.01}, "--method cir-fgks"),
        ({"region": "3:9"}, "Y0:Y1,X0:X1"),
        ({"region": "3:9,60:70"}, "none of the 48 columns"),
    ):
        with pytest.raises(InputError, match=cure):
            cone(**options)
    with pytest.raises(InputError, match="Call reconstruct"):
        solve(ConeBeam((4, 8, 8), ANGLES, (4, 8), 50, 50), np.ones((60, 4, 8)), method="ir-fbp")


def test_a_cone_is_not_offered_stairs():
    note = next(it.message for it in cone(rows="11:13", penalty="auto").findings if it.code == "penalty")
    assert "structure with p = 0.5 over tv" in note and "tv with p" not in note


@pytest.mark.parametrize("boundary", ["reflect", "zero"])
def test_a_stack_by_tiles_has_no_seams(monkeypatch, boundary):
    random, psf = np.random.default_rng(0), np.zeros((7, 7, 7))
    psf[3, 3, 3] = 1
    truth = (gaussian_filter(random.normal(size=(12, 64, 64)), 2.5) > 0.01).astype(np.float32)
    blur = {"sigma": 1.2, "radius": 3, "mode": "reflect" if boundary == "reflect" else "constant"}
    data = gaussian_filter(truth, **blur) + random.normal(0, 0.03, truth.shape)
    options = {"psf": gaussian_filter(psf, **blur), "boundary": boundary, "penalty": "tv", "corrections": False}
    monkeypatch.setattr(tiling, "_BLUR_SIDES", (32,))
    tiled = deblur(data, plan="tiles", **options)
    whole = deblur(data, like=tiled, **options)
    assert tiled.summary["tiles"] == 4 and whole.summary["plan"] == "whole"
    assert distance(tiled.x, truth) == pytest.approx(distance(whole.x, truth), rel=0.02)
    squares = np.square(tiled.x - whole.x)
    assert np.sqrt(squares[:, 31:33].mean()) < 0.01


@pytest.mark.parametrize(
    ("name", "taps"),
    [("hann", [0.25, 0.5, 0.25]), ("shepp-logan", np.fft.fftshift(np.fft.irfft(np.sinc(np.fft.rfftfreq(63)), 63)))],
)
def test_a_filter_is_the_ramp_of_views_that_its_window_has_smoothed(name, taps):
    lines = np.random.default_rng(0).standard_normal((60, 65)) * np.hanning(65) ** 2
    given = {"values": "line-integrals", "corrections": False, "centre": 32, "method": "fbp", "widen": False}
    whole, tiles = (reconstruct(lines, ANGLES, filter=name, plan=plan, **given).x for plan in ("whole", "tiles"))
    smoothed = np.array([np.convolve(view, taps, "same") for view in lines])
    assert distance(whole, reconstruct(smoothed, ANGLES, filter="ramp", **given).x) < 0.01
    assert distance(tiles, whole) < 1e-5 < 0.1 < distance(whole, reconstruct(lines, ANGLES, filter="ramp", **given).x)
    with pytest.raises(InputError, match="Only fbp has a filter"):
        reconstruct(lines, ANGLES, filter=name)
