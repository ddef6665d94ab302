"""The paper's flexible Krylov methods and their comparators: one iteration, with the parts that a method names."""

from dataclasses import dataclass

import numpy as np

from ..algebra.least_squares import GrowingLeastSquares, StandardProjected
from ..algebra.projected import Projected
from ..algebra.space import Basis
from ..problem.problem import Problem
from ..problem.result import Reason
from ..rules.projected_rules import RuleState
from ..rules.table import RULES
from .pilot import PilotDiscrepancy
from .state import State, data_vector
from .stepper import REFRESH, Iteration, Stepper
from .subspace import Subspace

_RELATIVE_TAU = 2e-4  # of the first iterate, which is still blurred. Much less lets rounding errors steer the solve.


@dataclass(frozen=True, kw_only=True)
class KrylovState(State):
    residual: np.ndarray = data_vector()
    tau: float | None
    since_refresh: int
    rule: RuleState


class Krylov(Stepper):
    state_type = KrylovState

    def __init__(self, problem: Problem, state: KrylovState | None) -> None:
        super().__init__(problem, state)
        settings, images = self.settings, problem.images
        self.algorithm, self.penalty = settings.algorithm, problem.penalty
        rule = PilotDiscrepancy if settings.rule == "auto" else RULES[settings.rule]
        self.rule = rule(problem, state.rule if state else RuleState())
        capacity = min(settings.basis_capacity, int(np.prod(images.block.whole_shape)) + 2)
        self.subspace = Subspace(images, problem.measurements, capacity)
        self.adjoint_basis = Basis(images, capacity if self.algorithm.direction == "golub-kahan" else 0)  # V
        self.factors = self._fresh_factors()
        self.noise_norm = self.rule.noise_norm
        self.tau = None if settings.tau is None else settings.tau / problem.units.data
        self.lambdas: list[float] = []  # of this cycle
        self.coefficients = np.zeros(capacity)  # the sum of this cycle's y
        self.largest_adjoint = 0.0
        self.exhausted = self.stalled = False
        self.rounding = 8 * images.epsilon * problem.measurements.norm(problem.data)
        self.since_refresh = 0
        self.restart_due = state is not None
        self.saved_residual = None
        if state:
            self.tau, self.since_refresh = state.tau, state.since_refresh
            self.saved_residual = problem.measurements.flat(state.residual)
        else:
            self.subspace.set_residual(problem.residual(self.x))
            self.stalled = not self.rule.fixed and self.subspace.residual_norm <= self.rounding  # x₀ is the solution
        if self.tau is not None:
            # A given τ fixes the units of x, and the first weights are the identity in those units.
            self.penalty.weights.fill(problem.units.data ** (1 - problem.units.p / 2))
        if images.largest(self.x):
            self._reweigh(keep=False)
        else:
            self.penalty.start_at_zero(self.x)

    def step(self) -> Iteration | Reason:
        if self.stalled:
            return Reason.BREAKDOWN
        restarted = self.restart_due
        if restarted:
            self._restart()
        grew = self._expand()
        if not grew and self.algorithm.restart != "never" and not restarted and self.subspace.search.count:
            self._restart()
            restarted, grew = True, self._expand()
        if not self.subspace.search.count or not (grew or self._reweights):
            return Reason.BREAKDOWN

        lam, update = self._minimise()
        change = self.subspace.advance(update, self.x)
        self.coefficients[: len(update)] += update
        penalty = self._reweigh(keep=self.algorithm.weights == "frozen")
        if self.algorithm.penalises == "coefficients":
            penalty = float(self.coefficients @ self.coefficients)

        self.lambdas.append(lam)
        self.since_refresh += 1
        misfit = self.subspace.residual_norm
        solved = not lam and misfit <= self.rounding
        self.stalled = solved or (self.exhausted and change <= 8 * self.problem.images.epsilon)
        self.restart_due = self.algorithm.restart != "never" and self._cycle_is_over()
        return Iteration(lam, misfit, misfit**2 + lam * penalty, change, len(update), restarted)

    @property
    def _reweights(self) -> bool:
        """Whether the same basis can give a better x at the next iteration."""
        return self.algorithm.weights == "flexible" and self.algorithm.penalises == "image" and self.penalty.p != 2

    def _expand(self) -> bool:
        """Add one vector to Z and U, if there is a new direction."""
        search = self.subspace.search
        if not self.exhausted and self.subspace.range.count and search.count < search.capacity and self._direction():
            self.exhausted = not self.subspace.add_product(self.problem.forward(search.rows[-1]))
            return True
        self.exhausted = True
        return False

    def _direction(self) -> bool:
        problem, transform, search = self.problem, self.penalty.transform, self.subspace.search
        weigh, newest = self.subspace.range.space.weigh, self.subspace.range.rows[-1]
        if self.algorithm.direction == "gradient":
            count, gradient = search.count, problem.adjoint(weigh(self.subspace.residual_vector()))
            scale = problem.images.norm(gradient)
            gradient -= (self.rule.fixed or 0.0) * self.penalty.gradient(self.x)
            return len(search.extend(gradient, scale)) > count
        if self.algorithm.direction == "arnoldi":
            vector = transform.apply(newest)
        else:
            count, vector = self.adjoint_basis.count, transform.inverse_adjoint(problem.adjoint(weigh(newest)))
            if self.algorithm.weights == "frozen":
                vector /= self.penalty.weights  # a fixed W belongs to the operator A(WL)⁻¹, and so to its adjoint
            coordinates = self.adjoint_basis.extend(vector, self.largest_adjoint)
            self.largest_adjoint = max(self.largest_adjoint, float(np.linalg.norm(coordinates)))
            if len(coordinates) == count:
                return False
            vector = self.adjoint_basis.rows[-1]
        search.append(transform.inverse(vector / self.penalty.weights))  # z = (WL)⁻¹v
        return True

    def _minimise(self) -> tuple[float, np.ndarray]:
        """λ, and y = argmin ‖Ty − Uᵀr‖² + λ‖WL(Zy + x)‖²."""
        subspace = self.subspace
        if self.factors:
            update = self.factors.solve(subspace.hessenberg, subspace.residual, self._shift)
            if update is not None:
                return self.rule.fixed or 0.0, update
        projected = self._project()
        lam = self.rule.choose(projected)
        return lam, projected.solve(lam)

    def _fresh_factors(self) -> GrowingLeastSquares | None:
        """They can be updated only if neither λ nor the penalty's weights change within a cycle."""
        if self.algorithm.penalises == "image" or self.rule.fixed is None:
            return None
        return GrowingLeastSquares(self.subspace.search.capacity, self.rule.fixed, self.problem.images.epsilon)

    @property
    def _shift(self) -> np.ndarray:
        return self.coefficients[: self.subspace.search.count]

    def _project(self) -> Projected:
        subspace, images = self.subspace, self.problem.images

        def distance() -> np.ndarray:
            known = np.ones_like(self.x) if self.problem.truth_known is None else self.problem.truth_known
            return images.gram(subspace.search.rows, self.x - self.problem.truth, known)

        if self.algorithm.penalises != "image":
            return StandardProjected(subspace.hessenberg, subspace.residual, self._shift, images.epsilon, distance)
        gram = self.penalty.gram(subspace.search, self.x)
        return Projected(subspace.hessenberg, subspace.residual, gram, images.epsilon, distance)

    def _reweigh(self, keep: bool) -> float:
        if self.algorithm.weights == "none":
            return 0.0
        if self.tau is None and (largest := self.penalty.largest(self.x)):
            self.tau = _RELATIVE_TAU * largest
        return 0.0 if self.tau is None else self.penalty.reweigh(self.x, self.tau, keep=keep)

    def _cycle_is_over(self) -> bool:
        if self.exhausted or self.subspace.search.count >= min(self.settings.max_basis, self.subspace.search.capacity):
            return True
        recent, tolerance = np.array(self.lambdas[-3:]), self.settings.restart_tol
        if not (self.rule.triggers_restarts and tolerance and len(recent) == 3 and recent.all()):
            return False
        return bool(np.all(np.abs(np.diff(recent)) <= tolerance * recent[1:]))

    def _restart(self) -> None:
        problem, subspace = self.problem, self.subspace
        if self.algorithm.weights == "frozen":
            self._reweigh(keep=False)
        if self.algorithm.restart == "cold":
            self.x.fill(0)
        if self.algorithm.restart == "cold" or self.since_refresh >= REFRESH:
            residual, self.since_refresh = problem.residual(self.x), 0
        else:
            residual = subspace.residual_vector() if self.saved_residual is None else self.saved_residual
        self.saved_residual = None
        subspace.clear()
        self.adjoint_basis.clear()
        self.penalty.forget_basis()
        self.factors = self._fresh_factors()
        self.lambdas.clear()
        self.coefficients.fill(0)
        self.exhausted = self.restart_due = False
        self.largest_adjoint = 0.0
        if self.algorithm.restart == "corrected" and (size := problem.images.norm(self.x)):
            subspace.search.append(self.x, 1 / size)
            product = problem.data - residual  # Ax, at no cost
            product /= size
            subspace.add_product(product)
        subspace.set_residual(residual)

    @property
    def is_small(self) -> bool:
        return self.restart_due and not self.stalled

    def state(self) -> KrylovState:
        residual = self.subspace.residual_vector()
        return KrylovState(
            x=self.x, residual=residual, tau=self.tau, since_refresh=self.since_refresh, rule=self.rule.state
        )

    def finish(self) -> np.ndarray:
        self.rule.finish()
        return self.x
