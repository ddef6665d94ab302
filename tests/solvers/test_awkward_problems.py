"""Problems with nothing to solve, and requests that cannot work."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from flexrecon.solvers import Blur, InputError, ParallelBeam, Reason, solve
from flexrecon.solvers.problem.method_table import METHODS

from support.commands import ANGLES, sinogram
from support.truths import distance, sparse_problem

ITERATIVE = [name for name in METHODS if "fbp" not in name]
KRYLOV = [name for name in ITERATIVE if METHODS[name].has_basis]


@pytest.mark.parametrize("method", ITERATIVE)
def test_zero_data_and_data_outside_the_range_give_zeros(method):
    matrix = np.diag([1.0, 2, 0, 0])
    for data, reason in (([0, 0, 0, 0], Reason.ZERO_DATA), ([0, 0, 1, 2], Reason.BREAKDOWN)):
        result = solve(matrix, data, method, lam=0.1)
        assert (result.reason, result.x.any()) == (reason, False)


@pytest.mark.parametrize("options", [{"method": "cir-flsqr"}, {"penalty": "l1"}])
def test_a_blank_slice_in_a_stack_stays_zero(options):
    stack = np.stack([sinogram(), 0 * sinogram()], 1)
    result = solve(ParallelBeam(64, ANGLES, 64), stack, iterations=30, **options)
    assert result.x[0].any() and not result.x[1].any()


@pytest.mark.parametrize("method", KRYLOV)
def test_breakdown_is_a_clean_stop(method):
    random = np.random.default_rng(0)
    data, factor = random.standard_normal(30), random.standard_normal((30, 2))
    low_rank, full = factor @ factor.T, random.standard_normal((30, 30))
    for matrix, truth, start in ((np.eye(30), data, None), (full, data, data), (low_rank, factor[:, 0], None)):
        result = solve(matrix, matrix @ truth, method, lam=0, x0=start, max_basis=20, iterations=300)
        assert result.reason in (Reason.BREAKDOWN, Reason.CONVERGED)
        assert distance(matrix @ result.x, matrix @ truth) < 1e-6 and np.isfinite(result.history.objective).all()


@pytest.mark.parametrize("method", ["cir-flsqr", "cir-fgks"])
def test_a_noise_target_out_of_reach_is_said(method):
    matrix, data, *_ = sparse_problem()
    high, low = (solve(matrix, data, method, noise_norm=norm) for norm in (1e3, 1e-4))
    assert "above the norm of the data" in high.warnings[0] and not high.x.any()
    assert "never reached" in low.warnings[0] and distance(matrix @ low.x, data) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cir-fgmres"}, "Use cir-flsqr"),
        ({"method": "cir-flsqr", "penalty": "tv"}, "Use cir-fgks"),
        ({"method": "ir-flsqr", "nonnegative": True}, "Use cir-fgks"),
        ({"method": "cir-flsqrr"}, "Did you mean 'cir-flsqr'"),
        ({"method": "fista"}, "Give lambda as a number"),
        ({"method": "cir-flsqr", "L": np.zeros((25, 25))}, "singular"),
        ({"p": 0}, "above 0"),
        ({"lam": -1}, "zero or more"),
        ({"lam": "optimal"}, "true image"),
        ({"noise_norm": 1, "noise_level": 0.1}, "only one"),
        ({"weights": -np.ones(40)}, "negative"),
        ({"bounds": (1, 0)}, "No image meets"),
        ({"x0": np.ones(7)}, "shape"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        solve(*sparse_problem()[:2], **options)


def test_an_adjoint_that_is_five_percent_off_is_caught():
    matrix, data, *_ = sparse_problem()
    wrong = scipy.sparse.linalg.LinearOperator(matrix.shape, matrix.dot, lambda y: 1.05 * matrix.T @ y)
    with pytest.raises(InputError, match="adjoint"):
        solve(wrong, data, callback=lambda *_: pytest.fail("it began to solve"))


@pytest.mark.slow
@pytest.mark.endurance
def test_ten_thousand_iterations_stay_flat_or_are_refused():
    data, growth = np.random.default_rng(0).random(4000), []

    def measure(iteration, x):
        if iteration == 9000:
            tracemalloc.start()
        if iteration == 10_000:
            growth.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    options = {"lam": 1e-3, "max_basis": 4, "iterations": 10_000, "tol": 0}
    solve(Blur(4000, [1, 2, 1]), data, "ir-flsqr", callback=measure, **options)
    assert growth[0] < 1000 * 500 + 12 * data.nbytes  # rows of the history, and one iteration's temporaries
    with pytest.raises(InputError, match=r"GB of memory.*restarted method"):
        solve(scipy.sparse.eye_array(10**7), np.ones(10**7), "irw-flsqr", **options)


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "<f2", ">f4", ">f8"])
def test_any_array_of_reals_is_taken_and_left_untouched(dtype):
    plain = np.rint(sinogram() * 40_000).astype(np.float16).astype(np.float32)
    data, operator = np.asfortranarray(plain, dtype), ParallelBeam(64, ANGLES, 64)
    data.flags.writeable = False
    assert plain.max() > 32767
    assert distance(*(solve(operator, values, lam=100).x for values in (data, plain))) < 1e-6


@pytest.mark.parametrize(("data", "name"), [([], "empty"), (["a"] * 40, "text")])
def test_other_arrays_are_refused_by_name(data, name):
    with pytest.raises(InputError, match=name):
        solve(sparse_problem()[0], data)
