"""The one loop: history, stopping, cancelling and checkpoints, for every method and on any number of ranks."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..problem.noise import given_noise_norm
from ..problem.problem import Problem
from ..problem.result import History, Reason, Result, Row
from ..problem.settings import Settings
from ..rules.paths import PathState
from .descent import DescentState, WarmStart
from .state import Snapshot
from .stepper import Iteration, Stepper
from .table import STEPPERS

_SETTLED = 3  # iterations running in which x must change by less than `tol`
_USUAL_SEARCH, _USUAL_SOLVE = 18, 9  # iterations of a scan, for an estimate while there is nothing better
_USUAL_FOR_PICTURES = 2  # times as many


@dataclass
class Checkpoint:
    snapshot: Snapshot
    rows: list[Row]
    products: tuple[int, int]
    quiet: int  # iterations running with a change below `tol`
    unit: float | None = None  # of x, in the user's. Version 1 of the format does not say.


class Solved(NamedTuple):
    result: Result
    residual: np.ndarray  # b − Ax, which means nothing where the data are masked


class Monitor:
    """Watches a solve. Every rank's monitor must give the same answers."""

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        """Called after each iteration. `x()` makes a copy of the iterate."""
        return False

    def see(self, x: np.ndarray, unit: float) -> None:
        """Shown this rank's block of each iterate, which it must not keep. `unit` turns it into the user's."""

    def expect(self, iterations: int) -> None:
        """Told before `should_stop` how many iterations the solve will probably take in all."""

    def resume(self) -> Checkpoint | None:
        """The checkpoint to go on from, if there is one."""
        return None

    def interrupted(self) -> bool:
        """Asked during long work before the first iteration, which then ends early."""
        return False

    def wants_checkpoint(self) -> bool:
        """Asked whenever the state is small."""
        return False

    def save(self, checkpoint: Checkpoint) -> None:
        """Store the checkpoint now: its vectors change after this call."""


Callback = Callable[[int, np.ndarray], bool | None]


class Watching(Monitor):
    """Shows each iterate to a caller's function, which may cancel the solve by returning True."""

    def __init__(self, callback: Callback) -> None:
        self.callback = callback

    def should_stop(self, iteration: int, row: Row, x: Callable[[], np.ndarray]) -> bool:
        return bool(self.callback(iteration, x()))


class Run:
    """One rank's block of a solve. It may have several stages, each with a stepper of its own."""

    stepper: Stepper

    def __init__(self, problem: Problem, monitor: Monitor | None = None, resume: Checkpoint | None = None) -> None:
        self.rows, self.quiet = (list(resume.rows), resume.quiet) if resume else ([], 0)
        self.began = time.perf_counter() - (self.rows[-1].seconds if self.rows else 0)
        self.problem, self.inputs, self.settings = problem, problem.inputs, problem.settings
        self.monitor = monitor or Monitor()
        self.resumed = resume and STEPPERS[self.settings.algorithm.direction].state_type.of(resume.snapshot)
        if resume:
            problem.work.forward_products, problem.work.adjoint_products = resume.products
        self.known = problem.images.weighted_by(problem.truth_known)
        background = self.inputs.background / problem.units.data
        self.truth_norm = None if problem.truth is None else self.known.norm(problem.truth + background)

    def begin(self, settings: Settings, start: WarmStart | None = None) -> Any:
        """The stepper of the next stage. The first goes on from the checkpoint, if there is one."""
        problem = self.problem if settings is self.problem.settings else self.problem.under(settings)
        self.stepper = STEPPERS[settings.algorithm.direction](problem, start or self.resumed)
        self.settings, self.resumed, self.quiet = settings, None, self.quiet if start is None else 0
        return self.stepper

    def hand_over(self) -> WarmStart:
        """End a stage of `cir-fgks`. Its bases go, so that two stages never hold theirs at once."""
        stepper = vars(self).pop("stepper")
        return stepper.warm_start()

    @property
    def resumed_path(self) -> PathState | None:
        """Of a checkpoint that was taken after a penalty had taken over from TV."""
        state = self.resumed
        return state.path if isinstance(state, DescentState) and state.path.penalty else None

    def solve(self, start: WarmStart | None = None) -> Reason:
        """Under the problem's own settings. A penalty that is not convex may ask to start from TV's image."""
        settings = self.settings
        if settings.tv_lam and not (start or self.resumed_path):
            self.begin(replace(settings, penalty="tv", p=1.0, lam=settings.tv_lam))
            if reason := self.iterate(until=lambda: len(self.rows) >= settings.tv_steps):
                return reason
            start = self.hand_over()
        stepper = self.begin(settings, start)
        if settings.tv_lam:
            stepper.path.state.penalty, stepper.path.state.p = settings.penalty, settings.p
        return self.iterate() or Reason.ITERATION_LIMIT

    def trivial_reason(self) -> Reason | None:
        """Why zero is the answer, if it is."""
        problem = self.problem
        size, noise = problem.measurements.norm(problem.data), given_noise_norm(problem)
        if not size:
            return Reason.ZERO_DATA
        if self.settings.rule == "discrepancy" and noise is not None and noise * self.settings.safety >= size:
            target, size = (value * problem.units.residual for value in (noise * self.settings.safety, size))
            problem.report.warn(
                "only-noise",
                f"The noise target {target:.4g} is above the norm of the data, {size:.4g}, so the image is zero. "
                "Give a smaller noise figure.",
            )
            return Reason.ONLY_NOISE
        return None

    def iterate(self, until: Callable[[], bool] | None = None) -> Reason | None:
        """To the end of the solve. A stage that is not the last goes on `until` that holds, and then gives None."""
        stepper, settings, work = self.stepper, self.settings, self.problem.work
        units = stepper.problem.units
        while len(self.rows) < settings.iterations:
            if until and until():
                return None
            step = stepper.step()
            if isinstance(step, Reason):
                return step
            step, products = (
                replace(step, final=False) if until else step,
                (work.forward_products, work.adjoint_products),
            )
            row = Row(
                lam=float(step.lam * units.lam) if settings.lam is None else settings.lam,
                residual_norm=float(step.residual_norm * units.residual),
                objective=float(step.objective * units.residual**2),
                basis_size=step.basis_size,
                restart=step.restart,
                seconds=time.perf_counter() - self.began,
                products=sum(products),
                error=self.error(stepper.x),
            )
            self.rows.append(row)
            self.quiet = self.quiet + 1 if step.final and step.change < settings.tol else 0
            self.monitor.expect(self.expected(step))
            self.monitor.see(stepper.x, units.data)
            is_cancelled = self.monitor.should_stop(len(self.rows), row, lambda: self.image(stepper.x))
            lost_in_noise = settings.stops_in_noise and step.final and step.left is not None and step.left <= 0
            if self.quiet >= _SETTLED or lost_in_noise or (settings.stops_at_choice and step.final):
                return Reason.CANCELLED if is_cancelled else Reason.CONVERGED
            goes_on = len(self.rows) < settings.iterations and not work.was_interrupted
            if stepper.is_small and goes_on and self.monitor.wants_checkpoint():
                self.monitor.save(Checkpoint(stepper.state().snapshot(), self.rows, products, self.quiet, units.data))
            if is_cancelled:
                return Reason.CANCELLED
        return Reason.DIRECT if settings.algorithm.direction == "fbp" else Reason.ITERATION_LIMIT

    def expected(self, step: Iteration) -> int:
        done, settings = len(self.rows), self.settings
        if not settings.stops_in_noise:
            return settings.iterations
        if step.left is not None:
            return min(done + max(math.ceil(step.left), 1), settings.iterations)
        times = 1 if self.problem.operator.traits.back_projects else _USUAL_FOR_PICTURES
        usual = _USUAL_SOLVE + (_USUAL_SEARCH if settings.lam is None else 0)
        return min(max(times * usual, done + times * (_USUAL_SOLVE - 2)), settings.iterations)

    def error(self, x: np.ndarray) -> float | None:
        problem = self.problem
        if problem.truth is None:
            return None
        return self.known.norm(problem.clip(x) - problem.truth) / (self.truth_norm or 1 / problem.units.data)

    def image(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """In the user's units, where the bounds must hold exactly."""
        inputs = self.inputs
        image = np.multiply(x, x.dtype.type(self.problem.units.data), out=out).reshape(inputs.image_block.shape)
        for bound, inwards, clip in ((inputs.lower, np.inf, np.maximum), (inputs.upper, -np.inf, np.minimum)):
            if bound is not None:
                # A bound that rounds outwards in this precision is moved one step back in.
                rounded = np.asarray(bound, x.dtype)
                inside = clip(rounded, np.asarray(bound)) == rounded
                clip(image, np.where(inside, rounded, np.nextafter(rounded, x.dtype.type(inwards))), out=image)
        return np.maximum(image, 0, out=image) if self.settings.nonnegative else image

    def result(self, reason: Reason) -> Solved:
        problem, units, stepper = self.problem, self.problem.units, vars(self).pop("stepper", None)
        x, tau, noise_norm = problem.images.zeros(), None, given_noise_norm(problem)
        residual = stepper.last_residual() if stepper else None
        if stepper:
            problem, x, tau, noise_norm = stepper.problem, stepper.finish(), stepper.tau, stepper.noise_norm
        del stepper  # the bases go before the last product and the copies for the result
        x = np.clip(x, problem.lower, problem.upper, out=x) if problem.bounded else x
        residual = problem.residual(x) if residual is None else residual
        residual_norm = problem.measurements.norm(residual) * units.residual
        residual *= residual.dtype.type(units.data)
        result = Result(
            x=self.image(x, out=x),
            reason=reason,
            history=History.from_rows(self.rows, problem.truth is not None),
            iterations=len(self.rows),
            lam=self.settings.lam or (self.rows[-1].lam if self.rows else 0.0),
            tau=None if tau is None else tau * units.data,
            residual_norm=residual_norm,
            noise_norm=None if noise_norm is None else noise_norm * units.residual,
            seconds=time.perf_counter() - self.began,
            forward_products=problem.work.forward_products,
            adjoint_products=problem.work.adjoint_products,
            settings=self.settings,
            warnings=tuple(problem.report.warnings),
            notes=tuple(problem.report.notes),
            findings=tuple(problem.report.findings),
        )
        return Solved(result, residual.reshape(self.inputs.data_block.shape))
