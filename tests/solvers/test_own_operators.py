"""Wild values, counts, complex operators and sums of penalties, for a user's own operator."""

import numpy as np
import pytest
from flexrecon.solvers import InputError, solve
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from support import systems
from support.commands import saved, solved
from support.truths import distance

RANDOM = np.random.default_rng(0)
MATRIX, TRUTH = RANDOM.standard_normal((120, 30)), RANDOM.standard_normal(30)
DATA, STEPS = MATRIX @ TRUTH + RANDOM.normal(0, 0.1, 120), np.diff(np.eye(30), axis=0)


def test_wild_values_are_listed_and_hardly_count():
    spoilt, best = DATA.copy(), distance(solve(MATRIX, DATA).x, TRUTH)
    spoilt[[5, 60, 77]] += 30, -12, 8
    image, summary = solved("solve", saved("A", MATRIX), saved("b", spoilt))
    assert distance(image, TRUTH) < 1.2 * best and "numbers 5, 60, 77." in summary["said"]
    assert distance(solve(aslinearoperator(MATRIX), spoilt, lam=0.01, likelihood="robust").x, TRUTH) < 1.3 * best
    assert distance(solve(MATRIX, spoilt, likelihood="gaussian").x, TRUTH) > 10 * best
    assert "wild" not in " ".join(solve(MATRIX, DATA).notes)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_counts_give_the_likeliest_image(form):
    matrix = RANDOM.random((200, 10)) ** 6
    counts = RANDOM.poisson(matrix @ RANDOM.uniform(1, 30, 10))
    shift = 0.03  # the variance that is given to an empty value

    def loss(x):
        return np.sum(matrix @ x - (counts + shift) * np.log(matrix @ x + shift))

    likeliest = minimize(loss, np.ones(10), bounds=[(0, None)] * 10, tol=1e-12).x
    assert distance(solve(form(matrix), 2.0 * counts, lam=0, gain=2, tol=1e-8).x, 2 * likeliest) < 1e-3
    image, summary = solved("solve", saved("A", matrix), saved("b", counts), "--likelihood", "poisson")
    assert distance(image, likeliest) < 0.15 and summary["likelihood"] == "poisson"


def test_a_complex_operator_is_its_matrix():
    kept = RANDOM.permutation(64)[:40]
    matrix, x = np.fft.fft(np.eye(64), norm="ortho")[kept], np.zeros(64, complex)
    x[[3, 30, 50]] = 1j, 2, 1 - 1j
    operator = LinearOperator(
        matrix.shape, lambda v: np.fft.fft(v, norm="ortho")[kept], lambda v: matrix.conj().T @ v, dtype=complex
    )
    found = solve(operator, matrix @ x, lam=1e-3).x
    assert distance(found, x) < 0.01 and distance(found, solve(matrix, matrix @ x, lam=1e-3).x) < 1e-3


def test_penalties_add_up():
    exact = np.linalg.solve(MATRIX.T @ MATRIX + 40 * (STEPS.T @ STEPS + 0.25 * np.eye(30)), DATA @ MATRIX)
    for options in (
        {"penalty": "TV + .25*l1"},
        {"L": [STEPS, np.eye(30) / 2]},
        {"L": [aslinearoperator(STEPS), np.eye(30) / 2]},
    ):
        assert distance(solve(MATRIX, DATA, lam=40, p=2, tol=1e-9, **options).x, exact) < 1e-5
    fused = {"lam": 20, "tau": 1e-2, "tol": 1e-9, "iterations": 2000}
    by_name = solve(MATRIX, DATA, penalty="tv+l1", **fused)
    assert distance(by_name.x, solve(MATRIX, DATA, L=[STEPS, np.eye(30)], **fused).x) < 1e-3
    assert solve(MATRIX, DATA, like=by_name).settings.penalty == "tv+l1"
    for penalty, method in (("tv+learned", "auto"), ("tv+", "auto"), ("l1+wavelet", "cir-flsqr")):
        with pytest.raises(InputError):
            solve(MATRIX, DATA, method, penalty=penalty)


@pytest.mark.parametrize(("seed", "penalty"), [(5, "tv"), (11, "tv"), (56, "tv"), (6, "smooth"), (1, "l1"), (82, "l1")])
def test_small_problems_get_the_penalty_of_their_kind(seed, penalty):
    _, matrix, data, truth, shape = systems.small_problem(seed)
    chosen, named = solve(matrix, data, shape=shape), solve(matrix, data, shape=shape, penalty=penalty)
    assert chosen.settings.penalty == penalty and distance(chosen.x.ravel(), truth) < 2 * distance(
        named.x.ravel(), truth
    )
