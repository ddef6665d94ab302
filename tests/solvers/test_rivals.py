"""The penalty `auto` on scans: TV, unless a rival predicts held-out data clearly better."""

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam, reconstruct, solve

from support.commands import ANGLES
from support.jobs import fibres
from support.truths import disc_image, disc_sinogram, distance

SOLVED = {"method": "cir-fgks"}  # which keeps the learned prior out


def noisy(clean):
    return examples.with_noise(clean, 0.02, 0)[0].astype(np.float32)


def test_fibres_get_structure_and_a_better_image_than_from_tv():
    truth, clean = fibres()
    chosen, named, plain = (
        reconstruct(noisy(clean), ANGLES, penalty=name, **SOLVED) for name in (None, "structure", "tv")
    )
    assert chosen.summary["penalty"] == "structure" and any(
        "structure with p = 0.9 over tv, +" in note for note in chosen.notes
    )
    assert max(distance(chosen.x, truth), distance(named.x, truth)) < 0.9 * distance(plain.x, truth)
    further = reconstruct(noisy(clean), ANGLES, continue_from=chosen, iterations=3)
    assert (further.settings.penalty, further.settings.p) == ("structure", chosen.settings.p)
    assert distance(further.x, chosen.x) < 0.02


def test_a_pilot_chooses_for_a_volume():
    truth, clean = fibres()
    data = noisy(np.repeat(clean[:, None], 34, axis=1))
    chosen, plain = (reconstruct(data, ANGLES, penalty=name, **SOLVED) for name in (None, "tv"))
    assert {"pilot", "penalty"} <= {finding.code for finding in chosen.findings}
    assert chosen.summary["penalty"] == "structure" and distance(chosen.x[9], truth) < distance(plain.x[9], truth)


@pytest.mark.parametrize("given", [{"lam": 1.0}, {"noise_level": 0.02}, {"p": 1}])
def test_what_a_user_gives_keeps_tv(given):
    result = solve(ParallelBeam(64, ANGLES, 64), noisy(fibres()[1]), iterations=30, **given)
    assert (result.settings.penalty, result.settings.p) == ("tv", 1)


def test_a_scene_that_is_lost_in_noise_keeps_tv():
    data = examples.with_noise(fibres()[1], 1.0, 0)[0].astype(np.float32)
    result = solve(ParallelBeam(64, ANGLES, 64), data)
    assert (result.settings.penalty, result.settings.p) == ("tv", 1)


def test_a_small_dense_grain_is_no_worse_than_under_tv():
    discs, angles = [(0, 0, 50, 0.012), (2.5, -1.5, 1.6, 0.25)], np.linspace(0, np.pi, 120, endpoint=False)
    clean = disc_sinogram(np.multiply(discs, [4, 4, 4, 0.25]), angles, 512).reshape(120, 128, 4).mean(-1)
    data, truth = np.random.default_rng(0).normal(clean, 0.01), disc_image(discs, 128)
    chosen, plain = (reconstruct(data, angles, penalty=name).x for name in (None, "tv"))
    assert distance(chosen, truth) < 1.05 * distance(plain, truth)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_rival_gets_no_credit_for_what_tv_had_still_to_gain(seed):
    radius = np.hypot(*(np.indices((512, 512)) - 255.5))
    truth, angles = (radius < 240) * (0.6 + 0.3 * np.cos(radius / 40)), np.linspace(0, np.pi, 360, endpoint=False)
    clean = ParallelBeam(512, angles, 512).forward(truth).reshape(360, 512)
    data = examples.with_noise(clean, 0.1, seed)[0].astype(np.float32)
    chosen, plain = (reconstruct(data, angles, penalty=name) for name in (None, "tv"))
    assert (chosen.settings.penalty, chosen.settings.p) == ("tv", 1)
    assert distance(chosen.x, truth) < 1.05 * distance(plain.x, truth)
