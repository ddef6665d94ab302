"""The methods that the paper compares with, the transforms L, and users' operators."""

import numpy as np
import pylops
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from flexrecon.solvers import solve
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.algebra.least_squares import GrowingLeastSquares, StandardProjected
from flexrecon.solvers.algebra.space import Space
from flexrecon.solvers.penalties.wavelet import Wavelet
from flexrecon.solvers.problem.method_table import METHODS
from hypothesis import given
from hypothesis import strategies as st

from support.optional import shared
from support.truths import distance, minimum, sparse_problem

FOR_MATRICES = [name for name in METHODS if "fbp" not in name]
TAKE_LAMBDA = [name for name in FOR_MATRICES if METHODS[name].has_basis and METHODS[name].takes_lambda]


@pytest.mark.parametrize("steps", [1, 4, 9])
def test_lsqr_and_gmres_follow_scipy(steps):
    matrix, data, *_ = sparse_problem(30, 30)
    lsqr = scipy.sparse.linalg.lsqr(matrix, data, iter_lim=steps, atol=0, btol=0)[0]
    gmres = scipy.sparse.linalg.gmres(matrix, data, restart=steps, maxiter=1, rtol=0)[0]
    assert distance(solve(matrix, data, "lsqr", iterations=steps).x, lsqr) < 1e-9
    assert distance(solve(matrix, data, "gmres", iterations=steps).x, gmres) < 1e-9


@pytest.mark.parametrize("kind", ["fgmres", "flsqr"])
def test_irw_is_ir_without_restarts(kind):
    matrix, data, _, noise_norm = sparse_problem(30, 30)
    options = {"noise_norm": 20 * noise_norm, "iterations": 25, "restart_tol": 0, "max_basis": 99}
    assert distance(*(solve(matrix, data, f"{name}-{kind}", **options).x for name in ("ir", "irw"))) < 1e-10


@pytest.mark.parametrize("method", ["fista", "sparsa"])
def test_proximal_methods_solve_the_lasso(method):
    matrix, data, *_ = sparse_problem(20, 25)
    both = np.hstack([matrix, -matrix])  # x = u − v with u, v ≥ 0 makes the lasso smooth
    parts = minimum(lambda z: (np.sum((r := both @ z - data) ** 2) / 2 + z.sum(), both.T @ r + 1), 50, lower=0).x
    assert distance(solve(matrix, data, method, lam=1.0, iterations=3000).x, parts[:25] - parts[25:]) < 1e-5


@pytest.mark.parametrize("method", TAKE_LAMBDA)
def test_p_2_reaches_the_dense_tikhonov_solution(method):
    matrix, data, *_ = sparse_problem(20, 20)
    wanted = np.linalg.solve(matrix.T @ matrix + 0.7 * np.eye(20), matrix.T @ data)
    assert distance(solve(matrix, data, method, lam=0.7, p=2, max_basis=99, iterations=60, tol=0).x, wanted) < 1e-7


@pytest.mark.parametrize("method", ["cir-flsqr", "ir-fgmres", "irn-refine", "cir-fgks"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_a_users_transform(method, form):
    (matrix, data, *_), transform = sparse_problem(20, 20), np.eye(20) - 0.8 * np.eye(20, k=1)
    wanted = np.linalg.solve(matrix.T @ matrix + 0.7 * transform.T @ transform, matrix.T @ data)
    found = solve(matrix, data, method, lam=0.7, p=2, L=form(transform), max_basis=99, iterations=60, tol=0)
    assert distance(found.x, wanted) < 1e-6


@pytest.mark.parametrize("method", ["lsqr", "cir-flsqr", "cir-fgks", "fista"])
def test_weights_are_inverse_variances(method):
    (matrix, data, *_), weights = sparse_problem(), np.linspace(0, 9, 40)
    options = {"lam": 0.7, "tau": 1e-2, "iterations": 400 if method == "fista" else 20, "tol": 0}
    weighted = solve(matrix, data, method, weights=weights, **options)
    scaled = solve(matrix * np.sqrt(weights)[:, None], data * np.sqrt(weights), method, **options)
    assert distance(weighted.x, scaled.x) < 1e-3
    assert weighted.residual_norm == pytest.approx(np.sqrt(weights @ (matrix @ weighted.x - data) ** 2))


@given(st.lists(st.integers(1, 37), min_size=1, max_size=3))
def test_the_wavelet_transform_is_orthogonal_at_any_size(shape):
    wavelet = Wavelet(Space(Block.even(Communicator(), tuple(shape)), np.dtype(float)))
    x = np.random.default_rng(0).standard_normal(np.prod(shape))
    assert np.linalg.norm(wavelet.apply(x)) == pytest.approx(np.linalg.norm(x))
    assert distance(wavelet.adjoint(wavelet.apply(x)), x) < 1e-10


@pytest.mark.parametrize("form", [scipy.sparse.coo_matrix, scipy.sparse.linalg.aslinearoperator, pylops.MatrixMult])
def test_every_form_of_operator_gives_the_same(form):
    matrix, data, _, noise_norm = sparse_problem()
    options = {"noise_norm": noise_norm, "iterations": 12}
    assert distance(*(solve(a, data, "cir-flsqr", **options).x for a in (form(matrix), matrix))) < 1e-7


@pytest.mark.parametrize("method", FOR_MATRICES)
def test_products_are_counted_and_cancelling_keeps_the_iterate(method):
    (matrix, data, *_), calls, seen = sparse_problem(25, 25), [], []
    if method == "richardson-lucy":  # which is for counts
        matrix, data = np.abs(matrix), np.abs(data)
    counting = scipy.sparse.linalg.LinearOperator(
        (25, 25), lambda x: calls.append("A") or matrix @ x, lambda y: calls.append("T") or matrix.T @ y, dtype=float
    )
    result = solve(counting, data, method, lam=0.1, callback=lambda iteration, x: seen.append(x) or iteration == 7)
    check = 0 if "gmres" in method else 2  # of the adjoint, before the solve
    assert (result.forward_products + check, result.adjoint_products + check) == (calls.count("A"), calls.count("T"))
    assert (result.reason, result.iterations, len(result.history.objective)) == ("cancelled", 7, 7)
    np.testing.assert_array_equal(result.x, seen[-1])


def test_lsqr_reaches_the_least_residual_of_well1033():
    matrix, data = (scipy.io.mmread(shared(f"data/matrix_market/well1033{end}.mtx.gz")) for end in ("", "_rhs1"))
    result = solve(matrix, data, "lsqr", iterations=400)
    assert result.residual_norm == pytest.approx(0.75215787, rel=1e-6)
    assert np.linalg.norm(result.x) == pytest.approx(10278.8223, rel=1e-6)


@given(st.integers(0, 1000), st.sampled_from([0.0, 1e-3, 2.0]))
def test_the_updated_factorisation_solves_each_growing_problem(seed, lam):
    random = np.random.default_rng(seed)
    small, factors = np.triu(random.normal(size=(9, 8)), -1), GrowingLeastSquares(8, lam, 1e-16)
    for k in range(1, 9):
        target, shift, part = random.normal(size=k + 1), random.normal(size=k), small[: k + 1, :k]
        stacked = np.vstack([part, np.sqrt(lam) * np.eye(k)])
        wanted = np.linalg.lstsq(stacked, np.r_[target, -np.sqrt(lam) * shift])[0]
        assert distance(factors.solve(part, target, shift), wanted) < 1e-8
        assert distance(StandardProjected(part, target, shift, 1e-16, None).solve(lam), wanted) < 1e-8


def test_the_updated_factorisation_gives_up_on_a_singular_problem():
    small = np.array([[1.0, 2], [2, 4], [0, 1e-9]])
    assert GrowingLeastSquares(2, 0.0, 1e-7).solve(small, np.ones(3), np.zeros(2)) is None
