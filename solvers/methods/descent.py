"""`cir-fgks`: the preconditioned gradient of F as the next direction, over a basis of x and its last few steps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.projected import NormalProjected
from ..algebra.space import Basis
from ..operators.base import NormalModel
from ..problem.diagonal import NormalDiagonal
from ..problem.problem import Problem
from ..problem.result import Reason
from ..rules.paths import PathState
from ..rules.table import path_for
from . import descent_kernels, levels
from .backprojection import first_image
from .inner import InnerSolver
from .settling import iterations_left, remembered
from .smoothing import Smoothing, SmoothingState
from .state import State, data_vector, image_vector
from .stepper import REFRESH, Iteration, Stepper

_KEPT_STEPS = 2
_MOSTLY = 0.75
_PATIENCE = 4  # with counts, whose peaks go on sharpening by small steps
_STRAY = 0.005  # of the largest value


@dataclass(frozen=True, kw_only=True)
class DescentState(State):
    steps: list[np.ndarray] = image_vector("step")
    prediction: np.ndarray = data_vector()
    products: list[np.ndarray] = data_vector("step")
    since_refresh: int
    path: PathState
    smoothing: SmoothingState
    changes: list[float] | None = None  # None in a checkpoint of 0.1.0
    since_settled: int = 0


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Where a solve stands, for another of the same data to go on from under any prior."""

    x: np.ndarray
    prediction: np.ndarray
    normal: NormalDiagonal
    model: NormalModel | None
    scale: float  # that τ is measured by


class Descent(Stepper):
    """x is always a direction, and counts towards `max_basis`. Each z is replaced by the step that it led to."""

    state_type = DescentState

    def __init__(self, problem: Problem, state: DescentState | WarmStart | None) -> None:
        super().__init__(problem, state)
        warm = state if isinstance(state, WarmStart) else None
        images, measurements = problem.images, problem.measurements
        capacity = self.settings.basis_capacity - 1
        self.steps, self.products = Basis(images, capacity), Basis(measurements, capacity)  # Z and AZ
        self.penalty = problem.penalty
        self.normal = replace(warm.normal, p=problem.units.p) if warm else NormalDiagonal.of(problem)
        self.path = path_for(problem)(problem, self.normal)
        self.noise_norm = self.path.noise_norm
        self.descent, self.scratch = images.zeros(), images.zeros()
        # A model knows nothing of masks, and misleads where they are large.
        is_whole = problem.measured > _MOSTLY * math.prod(measurements.block.whole_shape)
        model = (
            warm.model
            if warm
            else problem.operator.normal_model(images.dtype)
            if is_whole and self.penalty.local
            else None
        )
        model = model if self.penalty.local else None
        self.inner = model and InnerSolver(problem, model, self.normal)
        self.smoothing = Smoothing(problem, self.normal, brisk=model is not None)
        sides = (problem.lower, -np.inf), (problem.upper, np.inf)
        self.bounds = [np.full(1, open_end, images.dtype) if side is None else side for side, open_end in sides]
        self.changes: list[float] = []  # the latest, since λ was settled
        self.patience = problem.operator.traits.patience * (_PATIENCE if problem.counts else 1)
        self.penalty_value = 0.0  # where the weights were last taken
        self.free = 0.0  # how many pixels no bound holds
        self.since_settled = 0  # iterations at the final λ
        self.since_refresh, self.restarted = 0, state is not None
        if warm:
            self.prediction, self.smoothing.state = warm.prediction.copy(), SmoothingState(warm.scale, excess=1.0)
        elif isinstance(state, DescentState):
            self._restore(state)
        else:
            self.x = problem.clip(self.x)
            self.prediction = problem.forward(self.x) if images.largest(self.x) else measurements.zeros()  # Ax
        self.residual = problem.data - self.prediction
        self.blank = not images.largest(self.x)
        if not self.blank:
            self._follow_counts()
            self._reweigh()

    def step(self, is_last: bool = False) -> Iteration | Reason:
        """The last step takes no new weights, so its objective has the penalty of the iterate before."""
        problem, path, images = self.problem, self.path, self.problem.images
        restarted, self.restarted = self.restarted, False
        if self.blank and (first := self._back_project()):
            return self._conclude(first, 1, restarted, is_last)
        # Weights taken at x = 0 say nothing, so the first step from there only fits the data.
        lam = 0.0 if self.blank else path.state.lam
        force, moving = self._direction(lam)
        if not moving and (path.state.final or self.blank):
            return Reason.BREAKDOWN
        problem.forward_into(self.steps.rows[-1], self.products.next_row())

        projected = self._project(force, lam)
        lam = lam if self.blank else path.choose(projected)
        update = projected.solve(lam)  # y = argmin ‖A[Z, x]y − r‖² + λ‖WL([Z, x]y + x)‖² + springs
        update, size = update.astype(images.dtype), len(update)
        sums = images.local_sum(descent_kernels.take_step, size, self.steps.rows, update, self.x)
        problem.measurements.local_sum(descent_kernels.take_step, size, self.products.rows, update, self.prediction)
        if problem.operator.traits.uneven:  # pixels that few data reach go on drifting, and must not hold up the end
            step, normal = self.steps.rows[-1], self.normal
            sums[0] = images.alone.gram(self.steps.rows[:0], step, normal.diagonal)[0, 0] / normal.mean**2
        self.penalty.forget_basis(keep=self.steps.count - 1)
        self.since_refresh += 1
        if self.steps.count == self.steps.capacity:
            self._restart()
        return self._conclude(sums.tolist(), size, restarted, is_last)

    def _back_project(self) -> list[float] | None:
        """Go to the best multiple of the filtered back-projection, if that is a step forward."""
        problem, fitted = self.problem, self.path.fitted
        if (image := first_image(problem, fitted.weights)) is None:
            return None
        image = np.clip(image, *self.bounds, out=image)
        problem.forward_into(image, product := self.residual)  # which is set afresh after any step
        agreement, square = fitted.dots(problem.data[None], product).tolist()
        if not agreement > 0:
            self.residual[:] = problem.data
            return None
        np.multiply(image, agreement / square, out=self.x)
        np.multiply(product, agreement / square, out=self.prediction)
        return [problem.images.alone.norm(self.x) ** 2] * 2

    def _conclude(self, sums: list[float], size: int, restarted: bool, is_last: bool) -> Iteration:
        """`sums` are the squared norms of this rank's block of the step, and of x."""
        problem, path = self.problem, self.path
        np.subtract(problem.data, self.prediction, out=self.residual)

        sums = [*sums, problem.measurements.alone.norm(self.residual) ** 2]
        moved, norm, misfit = np.sqrt(problem.communicator.sum(sums)).tolist()
        change = moved / norm if norm else float(moved > 0)
        if not math.isfinite(misfit + change):
            raise FloatingPointError("A product with the operator gave NaN or infinity. Check it, or use float64.")
        settled_lam = path.state.final
        lam, final, self.blank = path.state.lam, path.state.final and self.smoothing.final, not norm
        self.since_settled += settled_lam
        final = final and levels.risen(problem, self.since_settled) == 1
        self.smoothing.advance()
        path.observe(self.x, self.residual, change, self.smoothing.final)
        # The residual stands for the noise, which leaves σ/√diag(AᵀA) in each free pixel.
        noise = misfit * math.sqrt(self.free / (problem.measured * self.normal.mean)) / norm if norm else 0.0
        self.changes = remembered(self.changes, change) if settled_lam and self.free else []
        left = iterations_left(self.changes, noise / self.patience)
        if not is_last:
            self._reweigh()
        return Iteration(lam, misfit, misfit**2 + lam * self.penalty_value, change, size, restarted, final, left)

    def _direction(self, lam: float) -> tuple[np.ndarray, bool]:
        """Append z = P⁻¹(Aᵀr − λLᵀW²Lx). Returns this rank's force along [Z, x], and whether z is not zero."""
        problem, images, fitted = self.problem, self.problem.images, self.path.fitted
        descent, direction = self.descent, self.steps.next_row()
        problem.adjoint_into(fitted.weigh(self.residual), descent)
        self.penalty.descend(self.x, lam, descent, self.scratch)
        levels.add_pull(problem, self.x, lam * levels.risen(problem, self.since_settled), descent)
        inverse = self.inner.inverse if self.inner else direction[:0]
        vectors = self.x, *self.bounds, self.normal.diagonal, descent, self.scratch, direction, inverse
        moving, self.free = problem.communicator.sum(images.local_sum(descent_kernels.aim, 8, *vectors)).tolist()
        self.penalty.precondition(self.normal.mean, lam, descent, self.scratch, direction)
        force = images.alone.dots_beside(self.steps.rows, self.x, descent)[:-1]
        if (
            self.inner
            and moving
            and not self.blank
            and (along := self.inner.solve(lam, descent, self.scratch, direction))
        ):
            force[-2] = along if problem.communicator.rank == 0 else 0
        return force, bool(moving)

    def _project(self, force: np.ndarray, lam: float) -> NormalProjected:
        images, fitted, steps, x = self.problem.images, self.path.fitted, self.steps, self.x
        misfit = fitted.alone.gram(self.products.rows, self.prediction, self.path.roots)
        springs = images.alone.gram(steps.rows, x, self.scratch) if self.problem.bounded else np.zeros_like(misfit)
        sums = self.problem.communicator.sum(np.vstack([misfit, springs, force]))
        (misfit, springs), force = np.split(sums[:-1], 2), sums[-1]
        penalty = np.zeros_like(misfit) if self.blank else self.penalty.gram(steps, x)
        if not np.isfinite(misfit).all():
            raise FloatingPointError("A product with the operator gave NaN or infinity. Check it, or use float64.")

        def residual_products() -> np.ndarray:
            return fitted.dots_beside(self.products.rows, self.prediction, self.residual)

        return NormalProjected(misfit, springs, penalty, force, lam, images.epsilon, residual_products)

    def _reweigh(self) -> None:
        self.tau = self.smoothing.tau(self.path.state.lam, self.x)
        self.penalty_value = 0.0 if self.tau is None else self.penalty.reweigh(self.x, self.tau)

    def _restart(self) -> None:
        for basis in (self.steps, self.products):
            basis.keep_last(min(_KEPT_STEPS, basis.capacity - 1))
        self.penalty.forget_basis()
        if self.problem.counts and self._strays():
            self.x, self.since_refresh = self.problem.clip(self.x), REFRESH
        if self.since_refresh >= REFRESH:
            self.prediction, self.since_refresh = self.problem.forward(self.x), 0
        self.restarted = True
        self._follow_counts()

    def _strays(self) -> bool:
        """Weights that follow x feed on an iterate that is far outside its bounds, and could drive it further."""
        images = self.problem.images
        return self.problem.bounded and images.largest(self.problem.clip(self.x) - self.x) > _STRAY * images.largest(
            self.x
        )

    def _follow_counts(self) -> None:
        """Only at a restart, so that a checkpoint implies the weights."""
        if self.problem.counts:
            self.problem.follow_counts(self.prediction)
            self.path.refit()
            self.normal.follow_weights(self.problem)
            if self.inner:
                self.inner.roots = np.sqrt(self.normal.coverage)

    def warm_start(self) -> WarmStart:
        """The vectors are not copies."""
        model = self.inner.model if self.inner else None
        return WarmStart(self.x, self.prediction, self.normal, model, self.smoothing.state.scale)

    @property
    def is_small(self) -> bool:
        return self.restarted

    def state(self) -> DescentState:
        return DescentState(
            x=self.x,
            steps=list(self.steps.rows),
            prediction=self.prediction,
            products=list(self.products.rows),
            since_refresh=self.since_refresh,
            path=self.path.state,
            smoothing=self.smoothing.state,
            changes=self.changes,
            since_settled=self.since_settled,
        )

    def _restore(self, state: DescentState) -> None:
        if state.changes is None:  # its products may be those of another projector
            self.prediction = self.problem.forward(self.x)
        else:
            kept = self.steps.capacity - 1
            for step, product in zip(state.steps[:kept], state.products[:kept], strict=True):
                self.steps.append(step)
                self.products.append(product)
            self.prediction = self.problem.measurements.flat(state.prediction)
        self.since_refresh, self.since_settled = state.since_refresh, state.since_settled
        self.path.restore(state.path)
        self.smoothing.state, self.changes = state.smoothing, state.changes or []

    def finish(self) -> np.ndarray:
        self.path.finish()
        return self.x
