"""`cir-fgks` reaches the minimiser of the documented objective, and `fbp` inverts a scan."""

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, FanBeam, ParallelBeam, solve
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.algebra.space import Space
from flexrecon.solvers.data import quality
from flexrecon.solvers.penalties.wavelet import Wavelet
from hypothesis import given
from hypothesis import strategies as st

from support import truths
from support.commands import DISCS
from support.optional import module

BOUNDS = {"none": (-np.inf, np.inf), "nonnegative": (0, np.inf), "box": (0.1, 0.7)}


def blurred(shape):
    random = np.random.default_rng(0)
    operator = Blur(shape, random.random([3] * len(shape)) / 3 ** len(shape) * 2)
    truth = (np.indices(shape).sum(0) % 11 > 5) * 1.0
    return operator, operator.forward(truth) + random.normal(0, 0.1, shape)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize(
    ("penalty", "shape", "p"),
    [
        ("tv", (50,), 1),
        ("tv", (13, 17), 1),
        ("tv", (5, 6, 7), 1),
        ("tv", (13, 17), 1.5),
        ("l1", (13, 17), 1),
        ("wavelet", (13, 17), 1),
    ],
)
def test_the_objective_of_an_independent_solver_is_reached(penalty, shape, p, bounds, dtype):
    (operator, data), size, (lower, upper) = blurred(shape), np.prod(shape), BOUNDS[bounds]
    weights = np.random.default_rng(1).uniform(0.5, 3, shape)
    wavelet = Wavelet(Space(Block.even(Communicator(), shape), np.dtype(float)))
    transforms = {
        "tv": truths.differences(shape),
        "l1": [np.eye(size)],
        "wavelet": [np.array([wavelet.apply(e) for e in np.eye(size)]).T],
    }
    options = {"penalty": penalty, "p": p, "lam": 0.03, "weights": weights, "dtype": dtype}
    result = solve(operator, data, bounds=(lower, upper), **options)
    function = truths.objective(
        truths.dense(operator, shape), data, transforms[penalty], 0.03, result.tau, p, weights.ravel()
    )
    assert function(result.x.astype(float))[0] == pytest.approx(
        truths.minimum(function, size, lower, upper).fun, rel=1e-4
    )
    assert lower <= result.x.min() and result.x.max() <= upper
    assert result.residual_norm == pytest.approx(
        np.sqrt(np.sum(weights * (operator.forward(result.x) - data) ** 2)), 1e-5
    )


@given(
    st.integers(0, 999),
    st.sampled_from([12, 25, 60]),
    st.sampled_from([0, 1e-3, 0.3, 30]),
    st.sampled_from(list(BOUNDS)),
)
def test_bounded_matrices_converge(seed, rows, lam, bounds):
    matrix, data, *_ = truths.sparse_problem(rows, 25, seed, noise=0.5)
    matrix, (lower, upper) = matrix * np.geomspace(0.1, 10, 25), BOUNDS[bounds]
    result = solve(matrix, data, lam=lam, tau=1e-2, bounds=(lower, upper), iterations=3000, tol=1e-8)
    function = truths.objective(matrix, data, [np.eye(25)], lam, 1e-2)
    assert function(result.x)[0] <= truths.minimum(function, 25, lower, upper).fun * (1 + 1e-4) + 1e-7 * (data @ data)


def test_a_support_and_a_singular_transform():
    (operator, data), support = blurred((50,)), np.arange(50) % 25 < 20
    transform = np.diff(np.eye(50), 2, axis=0)
    result = solve(operator, data, L=transform, lam=0.05, tau=1e-2, support=support, tol=1e-7, iterations=2000)
    function = truths.objective(truths.dense(operator, (50,)), data, [transform], 0.05, 1e-2)
    wanted = truths.minimum(function, 50, np.where(support, -np.inf, 0), np.where(support, np.inf, 0)).fun
    assert function(result.x)[0] == pytest.approx(wanted, rel=1e-4) and not result.x[~support].any()


@pytest.mark.parametrize("p", [0.5, 1, 2])
def test_the_objective_never_rises_without_bounds(p):
    history = solve(*blurred((13, 17)), p=p, lam=0.03, nonnegative=False, dtype="float64", iterations=60).history
    assert np.all(np.diff(history.objective) <= 1e-9) and history.restart.any() and history.basis_size.max() == 6


def test_tens_of_iterations_are_enough():
    example = examples.ct(size=128, views=100)
    operator = ParallelBeam(128, example.model, 181)
    early, late = (solve(operator, example.data, lam=2, iterations=count).x for count in (30, 300))
    assert truths.distance(early, late) < 5e-3


@pytest.mark.parametrize(("turn", "source", "pixel"), [(np.pi, None, 1), (2 * np.pi, None, 0.3), (2 * np.pi, 200, 1)])
def test_fbp_recovers_discs(turn, source, pixel):
    angles = np.linspace(0, turn, 200, endpoint=False)
    operator = FanBeam(64, angles, 70, source, 0) if source else ParallelBeam(64, angles, 70, pixel_size=pixel)
    result = solve(operator, truths.disc_sinogram(DISCS, angles, 70, source=source) * pixel, "fbp")
    assert truths.distance(result.x, truths.disc_image(DISCS, 64)) < 0.11 and result.reason == "direct"
    assert result.x[38:44, 24:30].mean() == pytest.approx(0.02, rel=0.01)


def test_scores_agree_with_scikit_image():
    metrics, truth = module("skimage.metrics"), examples.ellipses(examples.SHEPP_LOGAN, 50).astype(float)
    image = examples.with_noise(truth, 0.2, 0)[0]
    scores = quality.scores([(image, truth)], 1.0)
    assert scores["ssim"] == pytest.approx(metrics.structural_similarity(image, truth, data_range=1))
    assert scores["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(truth, image, data_range=1))
    assert scores["error"] == pytest.approx(0.2)
