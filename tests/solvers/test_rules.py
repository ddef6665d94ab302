"""The rules for λ."""

import sys

import numpy as np
import pytest
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam, solve
from flexrecon.solvers.methods.krylov import Krylov
from flexrecon.solvers.rules.projected_rules import gcv

from support.optional import ROOT, module
from support.truths import ct256, distance, sparse_problem, star_cluster


@pytest.mark.parametrize("rule", ["gcv", "wgcv"])
@pytest.mark.parametrize("method", ["ir-flsqr", "cir-fgmres"])
def test_gcv_agrees_with_the_dense_influence_matrix_across_restarts(rule, method, monkeypatch):
    project, checked = Krylov._project, []

    def checking(self):
        projected, small, target = project(self), self.subspace.hessenberg, self.subspace.residual
        penalty, shift = (self.subspace.search.rows * self.penalty.weights).T, self.penalty.weights * self.x
        for lam, weight in ((1e-4, 1.0), (1e-2, 0.6), (1.0, 1.0)):
            inverse = np.linalg.pinv(np.vstack([small, np.sqrt(lam) * penalty]))
            misfit = np.sum((small @ inverse @ np.r_[target, -np.sqrt(lam) * shift] - target) ** 2)
            wanted = misfit / (len(small) - weight * np.trace(small @ inverse[:, : len(small)])) ** 2
            checked.append(gcv(projected, lam, weight) / wanted)
        return projected

    monkeypatch.setattr(Krylov, "_project", checking)
    example = examples.spectra()
    result = solve(example.model, example.data, method, lam=rule, max_basis=5, iterations=14, tau=1e-2, tol=0)
    assert result.history.restart.sum() >= 2 and len(checked) == 42
    np.testing.assert_allclose(checked, 1, rtol=1e-5)


@pytest.mark.parametrize("method", ["cir-flsqr", "hybrid-lsqr", "cir-fgks"])
def test_the_three_noise_figures_aim_at_the_same_residual(method):
    example = examples.ct(0.5, size=64, views=60)
    operator, norm = ParallelBeam(64, example.model, 91), example.noise_norm
    for figure in ({"noise_norm": norm}, {"noise_level": 0.5}, {"noise_sigma": norm / np.sqrt(example.data.size)}):
        assert solve(operator, example.data, method, **figure).residual_norm == pytest.approx(norm, rel=0.015)


def test_a_missing_noise_figure_is_estimated_and_said():
    example = examples.ct(0.3, size=128, views=120)
    result = solve(ParallelBeam(128, example.model, 181), example.data, "cir-flsqr", lam="discrepancy")
    assert result.noise_norm == pytest.approx(example.noise_norm, rel=0.06)
    assert "estimated" in result.warnings[0]


@pytest.mark.parametrize("method", ["irw-flsqr", "cir-fgks"])
def test_optimal_is_about_as_good_as_any_fixed_lambda(method):
    matrix, data, truth, _ = sparse_problem(noise=0.5)
    best = min(distance(solve(matrix, data, method, lam=lam).x, truth) for lam in np.geomspace(0.1, 100, 16))
    assert distance(solve(matrix, data, method, lam="optimal", x_true=truth).x, truth) <= 1.1 * best


@pytest.mark.parametrize(("noise", "most"), [("01", 0.008), ("05", 0.043), ("50", 0.35)])
def test_defaults_on_ct(noise, most):
    operator, data, truth, _ = ct256(noise)
    result = solve(operator, data)
    assert distance(result.x, truth) <= most and result.reason == "converged" and result.x.min() >= 0
    assert "held-out" in result.notes[0]


@pytest.mark.parametrize(("noise", "blind", "told"), [("01", 0.010, 0.004), ("50", 0.16, 0.13)])
def test_defaults_on_stars(noise, blind, told):
    operator, data, truth, noise_norm = star_cluster(noise)
    assert distance(solve(operator, data, penalty="l1").x, truth) <= blind
    assert distance(solve(operator, data, penalty="l1", noise_norm=noise_norm).x, truth) <= told


@pytest.mark.parametrize("number", range(6))
def test_auto_is_near_the_best_lambda_on_trial_problems(number, monkeypatch):
    module("skimage")
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    case = module("generated").case("trial", number)
    result = case.solve()
    assert case.error(result.x) <= 1.15 * case.best_error(result.lam)


@pytest.mark.parametrize("method", ["cir-fgks", "cir-flsqr"])
def test_auto_is_repeatable_seeded_and_blind_to_scale(method):
    example = examples.ct(0.05, size=64, views=60)
    operator = ParallelBeam(64, example.model, 91)
    result = solve(operator, example.data, method)
    np.testing.assert_array_equal(solve(operator, example.data, method).x, result.x)
    assert 0 < solve(operator, example.data, method, seed=1).lam != result.lam
    for factor in (1e-6, 1e6) if method == "cir-fgks" else ():
        assert distance(solve(operator, example.data * factor).x / factor, result.x) < 1e-3


def test_auto_uses_all_the_data_in_the_end():
    example = examples.ct(0.05, size=64, views=60)
    operator = ParallelBeam(64, example.model, 91)
    result = solve(operator, example.data, penalty="tv", tol=1e-6)
    assert distance(solve(operator, example.data, lam=result.lam, tau=result.tau, tol=1e-6).x, result.x) < 1e-3
