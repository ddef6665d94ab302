"""The paper's four methods."""

import tracemalloc

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam, solve
from hypothesis import given
from hypothesis import strategies as st

from support.optional import shared
from support.truths import ct256, distance, objective, sparse_problem, star_cluster

FOUR = ["ir-fgmres", "cir-fgmres", "ir-flsqr", "cir-flsqr"]


def iterates(*arguments, **options):
    found = []
    solve(*arguments, callback=lambda _, x: found.append(x), tol=0, **options)
    return found


@pytest.mark.parametrize("method", FOUR)
def test_every_reference_iterate_is_reproduced(method):
    reference = np.load(shared("reference/spectra.npz"))
    found = iterates(examples.spectra().model, reference["b"], method, lam=2e-4, tau=1e-3, max_basis=5, iterations=14)
    assert max(distance(*pair) for pair in zip(found, reference[method], strict=True)) < 1e-8


@given(st.sampled_from(FOUR), st.floats(0.3, 2), st.integers(2, 7), st.integers(0, 99))
def test_the_objective_never_rises_across_restarts(method, p, max_basis, seed):
    matrix, data, *_ = sparse_problem(25, 25, seed)
    function = objective(matrix, data, [np.eye(25)], 0.3, 1e-2, p)
    options = {"lam": 0.3, "tau": 1e-2, "p": p, "max_basis": max_basis, "iterations": 20}
    values = np.array([function(x)[0] for x in iterates(matrix, data, method, **options)])
    assert np.all(np.diff(values) <= 1e-10 * values[0])
    np.testing.assert_allclose(solve(matrix, data, method, tol=0, **options).history.objective, values, rtol=1e-8)


@pytest.mark.parametrize("method", FOUR)
def test_both_triggers_restart(method):
    example = examples.spectra()
    options = {"noise_norm": example.noise_norm, "iterations": 50, "tol": 0}
    full = solve(example.model, example.data, method, max_basis=6, restart_tol=0, **options).history
    assert full.basis_size.max() == 6 and np.array_equal(full.restart[1:], full.basis_size[:-1] == 6)
    settled = solve(example.model, example.data, method, max_basis=60, restart_tol=0.05, **options).history
    first = np.flatnonzero(settled.restart)[0]
    before = settled["lambda"][first - 3 : first]
    assert settled.basis_size[first - 1] < 60 and before.all() and np.all(np.abs(np.diff(before)) <= 0.05 * before[1:])
    assert not solve(example.model, example.data, method, lam=1e-3, max_basis=60, iterations=15).history.restart.any()


@given(st.sampled_from(FOUR), st.sampled_from([1e-6, 1e6]), st.sampled_from([0.5, 1, 2]))
def test_scaling_the_data_scales_the_image(method, factor, p):
    matrix, data, *_ = sparse_problem(25, 25)
    plain = solve(matrix, data, method, lam=0.3, p=p, iterations=8).x
    scaled = solve(matrix, data * factor, method, lam=0.3 * factor ** (2 - p), p=p, iterations=8).x
    assert distance(scaled / factor, plain) < 1e-6


@pytest.mark.parametrize(("noise", "most"), [("01", 0.10), ("50", 0.48)])
def test_ct_errors(noise, most):
    operator, data, truth, noise_norm = ct256(noise)
    result = solve(operator, data, "cir-flsqr", noise_norm=noise_norm, max_basis=20, iterations=60)
    assert distance(result.x, truth) <= most
    assert result.residual_norm == pytest.approx(noise_norm, rel=1e-3)
    assert max(result.forward_products, result.adjoint_products) <= result.iterations + 2


@pytest.mark.parametrize("method", FOUR[:2])
@pytest.mark.parametrize(("noise", "most"), [("01", 0.012), ("50", 0.27)])
def test_star_errors(method, noise, most):
    operator, data, truth, noise_norm = star_cluster(noise)
    assert distance(solve(operator, data, method, noise_norm=noise_norm, max_basis=30, iterations=100).x, truth) <= most


@pytest.mark.parametrize(("method", "k"), [("cir-flsqr", 20), ("cir-fgks", 6)])
@pytest.mark.slow
def test_memory_is_bounded_and_flat(method, k):
    example = examples.ct()
    operator, peaks = ParallelBeam(256, example.model, 362), {}
    for iterations in (2, 60, 600):
        tracemalloc.start()
        options = {"noise_norm": example.noise_norm, "max_basis": k, "iterations": iterations, "tol": 0}
        result = solve(operator, example.data, method, **options)
        peaks[iterations] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.iterations == iterations
    assert peaks[60] <= (2 * k + 8) * example.truth.nbytes + (k + 6) * example.data.nbytes
    assert peaks[600] <= 1.1 * peaks[60]
