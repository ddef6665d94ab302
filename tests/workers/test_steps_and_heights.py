"""Scans with a time axis, and scans that are joined."""

import numpy as np
import pytest
from flexrecon import reconstruct
from flexrecon.solvers import InputError
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.algebra.space import Space
from flexrecon.solvers.penalties.in_time import InTime
from flexrecon.solvers.penalties.variation import TotalVariation
from flexrecon.solvers.stages import coupling
from scipy import ndimage

from support import cones, rocks
from support.commands import refused, saved, solved
from support.truths import distance

SIZE, VIEWS = 48, 20
BALLS = [ball for ball in rocks.rock(SIZE, 6, count=60) if ball[2] is None or abs(ball[1]) > ball[3] + 2]


def in_time(scenes, rows=range(2), photons=1500):
    angles = np.arange(len(scenes) * VIEWS).reshape(-1, VIEWS) * 1.03 * np.pi / VIEWS
    data = np.array([rocks.lines(scene, SIZE, rows, own) for scene, own in zip(scenes, angles, strict=True)])
    truth = np.array([rocks.volume(scene, SIZE, rows) for scene in scenes])
    return rocks.counts(data, photons), angles, np.full(data.shape[2:], photons), truth


def test_the_penalty_in_time_is_its_formula_and_has_its_gradient():
    random, space = np.random.default_rng(0), Space(Block.even(Communicator(), (4, 5, 6)), np.dtype(float))
    (x, z), penalty = random.standard_normal((2, 120)), InTime(TotalVariation, 3.0, 1.0, space)

    def formula(x):
        t, y, across = (
            np.diff(x.reshape(4, 5, 6), axis=at, append=x.reshape(4, 5, 6).take([-1], at)) for at in range(3)
        )
        return 2 * np.sqrt(y**2 + across**2 + 0.01).sum() + 2 * 3 * np.sqrt(t[:-1] ** 2 + 0.01).sum()

    assert penalty.reweigh(x, 0.1) == pytest.approx(formula(x))
    assert 2 * penalty.gradient(x) @ z == pytest.approx(
        (formula(x + 1e-6 * z) - formula(x - 1e-6 * z)) / 2e-6, rel=1e-6
    )


def test_slow_steps_are_solved_together_and_a_crack_stays_in_its_step():
    counts, angles, flat, truth = in_time([rocks.changing(BALLS, SIZE, step, 5) for step in range(8)])
    flowing = np.concatenate(counts), angles.ravel(), flat
    both, apart = reconstruct(*flowing, frame_views=VIEWS), reconstruct(counts, angles, flat, coupling="off")
    assert both.x.shape == apart.x.shape == truth.shape and both.grid.letters == "TZYX"
    assert distance(both.x, truth) < 0.85 * distance(apart.x, truth) and not both.warnings
    assert len({part["lambda"] for part in apart.summary["parts"]}) == 1
    depths = 1 - SIZE * both.x[:, truth[4] - truth[5] > 0.9 / SIZE].mean(axis=1)
    assert depths[4] < 0.15 and depths[5] > 0.85 * depths[7] > 0.4
    assert distance(reconstruct(*flowing, frame_views=VIEWS, like=both).x, both.x) < 0.01


def test_steps_that_change_quickly_come_to_no_harm():
    counts, angles, flat, truth = in_time([rocks.rock(SIZE, 2, seed, 60) for seed in range(5)], photons=20_000)
    given = np.moveaxis(counts, 0, 1), angles, flat
    chosen, apart = (reconstruct(*given, axes="view,energy,row,column", coupling=it) for it in (None, "off"))
    assert chosen.grid.letters == "CZYX" and distance(chosen.x, truth) < 1.02 * distance(apart.x, truth)


def test_regions_of_steps_and_rows_leave_no_seam(monkeypatch):
    counts, angles, flat, truth = in_time([rocks.changing(BALLS, SIZE, step, 6) for step in range(11)], range(14))
    asked = {"coupling": 2, "lam": 0.05, "centre": 24.8, "tol": 1e-3}
    whole = reconstruct(counts, angles, flat, **asked)
    monkeypatch.setattr(coupling, "_STEPS", (8,)), monkeypatch.setattr(coupling, "_ROWS", (12,))
    cut = reconstruct(counts, angles, flat, truth=truth, **asked)
    assert (whole.summary["plan"], cut.summary["plan"]) == ("whole", "slabs") and distance(cut.x, whole.x) < 0.01
    assert cut.summary["error"] == pytest.approx(distance(cut.x, truth), rel=1e-3)


def test_a_command_solves_sinograms_in_overlapping_steps():
    counts, angles, flat, _ = in_time([BALLS] * 3, range(1))
    scan = (
        "ct",
        saved("all", np.concatenate(counts)[:, 0]),
        "--angles",
        saved("angles", angles.ravel()),
        "--flat",
        saved("flat", flat),
    )
    image, summary = solved(*scan, "--frame-views", VIEWS, "--frame-step", 10, "--strength", 2)
    assert image.shape == (5, SIZE, SIZE) and summary["coupling"] > 0
    first, *others = solved(*scan, "--frame-views", VIEWS, "--coupling", "off", "--penalty", "tv", "--strength", 2)[1][
        "parts"
    ]
    assert [part["lambda"] for part in others] == pytest.approx([first["lambda"]] * 2)
    assert "only 60 views" in refused(*scan, "--frame-views", 61) and "--frame-views" in refused(
        *scan, "--frame-step", 5
    )
    assert "Leave --coupling out" in refused(*scan, "--frame-views", VIEWS, "--method", "fbp", "--coupling", 2)


def test_the_steps_of_a_cone_are_solved_together():
    degrees = np.arange(24) * 15.0
    counts = np.array([cones.scan(degrees + 5 * step)[0] for step in range(3)])
    orbit = {"cone": True, "source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "corrections": False}
    asked = counts, np.deg2rad(degrees + 5 * np.arange(3)[:, None])
    both, apart = (
        reconstruct(*asked, lam=0.01, iterations=10, rows="10:14", coupling=it, **orbit).x for it in (4, "off")
    )
    assert both.shape == apart.shape and distance(both, apart) < 0.3
    assert distance(both[0], both[2]) < 0.7 * distance(apart[0], apart[2])


ANGLES, TALL = np.arange(72) * np.pi / 72, rocks.rock(SIZE, 60, count=300)


def height(rows, seed=0, balls=TALL, **stated):
    return rocks.write_scan(f"h{seed}.h5", rocks.lines(balls, SIZE, rows, ANGLES), ANGLES, 5000, seed, **stated)


def test_heights_in_any_order_join_as_well_as_one_tall_scan():
    truth, tall = rocks.volume(TALL, SIZE, range(60)), reconstruct(height(range(60))).x
    image, summary = solved(
        "ct", height(range(37, 60), 1), height(range(24), 2), height(np.arange(16.4, 45), 3), "--join"
    )
    assert (
        image.shape == truth.shape and distance(image, truth) < 1.1 * distance(tall, truth) and not summary["warnings"]
    )
    by_slice = np.linalg.norm(image - truth, axis=(1, 2)) / np.linalg.norm(tall - truth, axis=(1, 2))
    assert by_slice.max() < 1.3


def test_the_map_of_joined_heights_is_lower_where_both_see():
    result = reconstruct(height(range(30)), join=[height(range(14, 44), 1)], method="fbp", deviation_map=True)
    by_slice = np.median(result.deviation, axis=(1, 2))
    assert by_slice[21] / by_slice[6] == pytest.approx(np.sqrt(1 / 2), rel=0.1)


def test_a_height_that_lies_aside_is_moved_back():
    aside = [(x + 1.5, y - 1, *rest) for x, y, *rest in TALL]
    result = reconstruct(height(range(30)), join=[height(range(18, 48), 1, aside)])
    (shift,) = (finding.value for finding in result.findings if finding.code == "joined")
    assert shift == pytest.approx([18, -1, -1.5], abs=0.15)
    assert (
        distance(ndimage.gaussian_filter(result.x, 1), ndimage.gaussian_filter(rocks.volume(TALL, SIZE, range(48)), 1))
        < 0.05
    )


def test_without_an_overlap_the_stage_or_the_order_decides_and_a_warning_says_so():
    apart = reconstruct(height(range(20)), join=[height(range(30, 50), 1)])
    assert len(apart.x) == 40 and "directly below" in apart.warnings[0]
    plain = [height(range(20), seed, TALL[:1], pixel=10.0, height=3 - 0.14 * seed) for seed in range(2)]
    staged = reconstruct(plain[0], join=plain[1:])
    assert len(staged.x) == 34 and "as the stage moved" in staged.warnings[0]
    with pytest.raises(InputError, match="needs several scans"):
        reconstruct(plain[0], join=True)
