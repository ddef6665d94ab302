"""A user's own matrix, with nothing said."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from flexrecon.solvers import InputError, solve
from flexrecon.solvers.selection.homotopy import lasso_path
from hypothesis import given
from hypothesis import strategies as st

from support.commands import flexrecon, saved, solved
from support.systems import system
from support.truths import distance, sparse_problem

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("kind", "solution", "level", "most"),
    [
        ("tall", "dense", 0, 1e-6),
        ("tall", "dense", 0.01, 0.02),
        ("wide", "sparse", 0, 1e-4),
        ("wide", "positive", 0.01, 0.05),
        ("kernel", "smooth", 0.01, 0.05),
        ("integral", "smooth", 0.001, 0.03),
        ("scaled", "dense", 0, 1e-4),
    ],
)
def test_each_kind_comes_out_right(kind, solution, level, most):
    _, matrix, data, truth = system(1, kind, solution, level)
    result = solve(matrix, data)
    assert distance(result.x, truth) < most and not result.warnings


def test_an_exact_square_system_is_solved_exactly_by_a_job():
    matrix, truth = RANDOM.standard_normal((60, 60)), RANDOM.standard_normal(60)
    x, summary = solved("solve", saved("A", matrix), saved("b", matrix @ truth))
    assert distance(x, truth) < 1e-5 and not summary["warnings"]


def test_a_solution_that_the_data_leave_open_has_a_warning():
    assert "undetermined" in [finding.code for finding in solve(*system(1, "wide", "dense", 0)[1:3]).findings]


@pytest.mark.parametrize("kind", ["exact", "sparse"])
def test_a_matrix_that_is_too_large_to_factorise(kind):
    rows = 3000 if kind == "exact" else 1500
    matrix = scipy.sparse.random_array((rows, 3000), density=0.01, rng=0, data_sampler=RANDOM.standard_normal)
    truth = RANDOM.standard_normal(3000) * (1 if kind == "exact" else RANDOM.random(3000) < 0.03)
    matrix = matrix + 12 * scipy.sparse.eye_array(3000) if kind == "exact" else matrix
    result = solve(matrix, matrix @ truth + RANDOM.normal(0, 0.01 * (kind == "sparse"), rows))
    assert distance(result.x, truth) < (1e-4 if kind == "exact" else 0.02) and not result.warnings


def test_complex_data_with_several_right_hand_sides():
    matrix, truth = (RANDOM.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((50, 20), (20, 2)))
    truth[:, 1] *= 1000
    scipy.io.mmwrite("A.mtx", scipy.sparse.coo_array(matrix))
    for x in (solve(matrix, matrix @ truth).x, solved("solve", "A.mtx", saved("b", matrix @ truth))[0]):
        assert x.shape == (20, 2) and max(map(distance, x.T, truth.T)) < 1e-5
    assert flexrecon("solve", "A.mtx", saved("b", matrix @ truth[:, 0]), "-o", "x.csv").code == 0
    assert distance(np.loadtxt("x.csv", delimiter=",", skiprows=1) @ [1, 1j], truth[:, 0]) < 1e-5
    with pytest.raises(InputError, match="complex"):
        solve(matrix, matrix @ truth, nonnegative=True)


def test_scaled_columns_make_the_units_of_the_unknowns_immaterial():
    (matrix, data, *_), units = sparse_problem(), np.geomspace(1e-2, 1e2, 25)
    plain, scaled = (solve(matrix * u, data, lam=0.05, scale_columns=True, tol=1e-7).x * u for u in (1, units))
    assert distance(scaled, plain) < 1e-3


@given(st.integers(0, 1000), st.booleans())
def test_each_corner_of_the_path_is_optimal(seed, positive):
    matrix, data, *_ = sparse_problem(15, 25, seed)
    for lam, x in lasso_path(matrix, data, 12, positive=positive):
        slopes = matrix.T @ (data - matrix @ x)
        assert np.max(slopes if positive else np.abs(slopes)) < lam + 1e-7
        np.testing.assert_allclose(slopes[x != 0], lam * np.sign(x[x != 0]), atol=1e-7)
