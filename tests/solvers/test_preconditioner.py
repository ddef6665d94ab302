"""The inner conjugate gradients speed `cir-fgks` up and never hold it back, and it stops once the rest is noise."""

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, FanBeam, ParallelBeam, solve
from flexrecon.solvers.methods.settling import iterations_left

from support.truths import distance

TRUTH, RANDOM = examples.ellipses(examples.SHEPP_LOGAN, 64), np.random.default_rng(0)
HALF_TURN, PSF = np.linspace(0, np.pi, 90, endpoint=False), np.outer(*[np.hanning(9)] * 2) / 16
PROBLEMS = {
    "many views": (ParallelBeam(64, HALF_TURN, 91), {}),
    "few views": (ParallelBeam(64, HALF_TURN[::9], 91), {}),
    "limited angles": (ParallelBeam(64, HALF_TURN[:30], 91), {}),
    "other units": (ParallelBeam(64, HALF_TURN, 60, pixel_size=0.01, detector_pitch=0.015), {}),
    "fan": (FanBeam(64, 2 * HALF_TURN, 100, 100, 50), {}),
    "weights": (ParallelBeam(64, HALF_TURN, 91), {"weights": np.exp(RANDOM.normal(0, 1.5, (90, 91)))}),
    "mask": (ParallelBeam(64, HALF_TURN, 91), {"weights": np.outer(np.arange(90) % 45 > 15, np.arange(91) < 60)}),
    "bounds": (ParallelBeam(64, HALF_TURN, 91), {"bounds": (0, 0.25), "support": TRUTH > 0}),
    "blur": (Blur((64, 64), PSF), {}),
    "blur with a hole": (
        Blur((64, 64), PSF, boundary="zero"),
        {"weights": np.pad(np.zeros((12, 12)), 26, constant_values=1)},
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_minimiser_is_as_near_after_as_many_iterations_as_with_the_diagonal_or_nearer(name, monkeypatch):
    operator, options = PROBLEMS[name]
    data = examples.with_noise(operator.forward(TRUTH), 0.02, 0)[0]
    options = options | {"lam": solve(operator, data, **options).lam, "tol": 0}
    goal = solve(operator, data, iterations=600, **options).x

    def left():
        return np.array([distance(solve(operator, data, iterations=count, **options).x, goal) for count in (8, 25)])

    with_model = left()
    monkeypatch.setattr(type(operator), "normal_model", lambda *_: None)
    assert (with_model < (0.5 if name == "many views" else 1) * left() + 1e-4).all()


@pytest.mark.parametrize("level", [0.01, 0.2])
def test_auto_stops_early_at_no_cost_and_a_given_tolerance_is_kept(level):
    operator = PROBLEMS["many views"][0]
    data = examples.with_noise(operator.forward(TRUTH), level, 0)[0]
    early, late = solve(operator, data), solve(operator, data, tol=1e-4)
    assert early.reason == late.reason == "converged" and early.iterations < late.iterations
    assert distance(early.x, TRUTH) < 1.02 * distance(late.x, TRUTH)
    assert solve(operator, data, tol=0, iterations=70).iterations == 70


def test_the_iterations_left_count_down_for_a_steady_rate():
    changes = 0.1 * 0.7 ** np.arange(24)
    left = [iterations_left(list(changes[at : at + 4]), 0.05) for at in range(16)]
    np.testing.assert_allclose(np.diff(left), -1)
    assert left[0] > 0 > left[-1] and iterations_left([0.1], 0.05) is None
