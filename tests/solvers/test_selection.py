"""`score` and `select`, against dense solves."""

from dataclasses import replace

import numpy as np
import pytest
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.operators.user import Matrix
from flexrecon.solvers.options.solver import SolverOptions
from flexrecon.solvers.problem.problem import Inputs, Problem
from flexrecon.solvers.problem.settings import ProblemSummary, resolve
from flexrecon.solvers.recipes.prior import Prior
from flexrecon.solvers.selection.judge import Candidate, Sample, Score, score, select
from hypothesis import given
from hypothesis import strategies as st

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(600, 40))
DATA = 50 * (MATRIX @ RANDOM.normal(size=40) + RANDOM.normal(size=600))
GOOD, HEAVY = Prior("l1", 2.0, lam=1.0), Prior("l1", 2.0, lam=3000.0)


def sample_of(data=DATA):
    operator = Matrix(MATRIX)
    blocks = (Block.even(Communicator(), shape) for shape in operator.shapes_for(data.shape))
    settings = resolve(SolverOptions(), ProblemSummary(operator.traits, square=False, dtype="float64"))
    return Sample(Problem(Inputs(operator, *blocks, data), settings), iterations=40)


@pytest.mark.parametrize("fold", [0, 1])
def test_a_score_is_the_misfit_of_values_that_the_solve_did_not_see(fold):
    held = (sample := sample_of()).held(fold)
    seen = MATRIX[~held]
    x = np.linalg.solve(seen.T @ seen + HEAVY.lam * np.eye(40), seen.T @ DATA[~held])
    found, wanted = score(sample, HEAVY, fold=fold), (DATA - MATRIX @ x)[held]
    np.testing.assert_allclose(found.residual, wanted, rtol=1e-6)
    assert found.misfit == pytest.approx(np.mean(wanted**2)) and (held != sample.held(fold + 1)).any()


def test_a_candidate_must_win_by_its_margin_and_nothing_is_changed():
    sample = sample_of()
    before = sample.problem.settings, sample.problem.data.copy()
    assert select(sample, Candidate(HEAVY), [Candidate(GOOD)]).prior == GOOD
    assert select(sample, Candidate(GOOD), [Candidate(HEAVY), Candidate(replace(GOOD, lam=1.01))]).prior == GOOD
    decision = select(sample, Candidate(HEAVY), [Candidate(GOOD, margin=100)])
    assert decision.prior == HEAVY and decision.trials[0].lead == -decision.trials[1].lead > 5
    assert f"{decision.trials[0].lead:+g}" in decision.findings()[0].message
    assert sample.problem.settings is before[0] and np.array_equal(sample.problem.data, before[1])


@given(st.integers(0, 1000), st.floats(1e3, 1e12))
def test_no_single_value_decides(seed, wild):
    one, other = np.random.default_rng(seed).chisquare(1, (2, 1000))
    other[0] = wild
    gain, error = Score(one, Communicator()).gain_over(Score(other, Communicator()))
    assert abs(gain) < 4 * error
