"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..problem.problem import Problem
from ..problem.result import Reason
from .state import State

REFRESH = 50  # iterations after which a restart takes Ax from a product, so that rounding cannot build up


@dataclass(frozen=True)
class Iteration:
    """One iteration, in the solver's units."""

    lam: float
    residual_norm: float
    objective: float
    change: float  # ‖x − previous x‖ / ‖x‖
    basis_size: int = 0
    restart: bool = False
    final: bool = True  # False while λ or τ is still on its way, so that a small change means nothing
    left: float | None = None  # iterations until further change is lost in the noise, where the method can tell


class Stepper(ABC):
    """A method at work. It starts from the problem's x₀, or from a state of the type `state_type`."""

    state_type: ClassVar[type[State]] = State
    x: np.ndarray
    tau: float | None = None
    noise_norm: float | None = None

    def __init__(self, problem: Problem, state: Any) -> None:
        self.problem, self.settings = problem, problem.settings
        start = state.x if state else problem.start
        self.x = problem.images.zeros() if start is None else problem.images.flat(start).copy()

    @abstractmethod
    def step(self) -> Iteration | Reason:
        """Take one iteration, or say why there is none to take."""

    @property
    def is_small(self) -> bool:
        """Whether this is a moment for `state`."""
        return False

    def state(self) -> State:
        """From which the same iterates follow. The vectors are not copies."""
        raise NotImplementedError

    def last_residual(self) -> np.ndarray | None:
        """b − Ax for the answer, if the last step has taken that from a product."""
        return None

    def finish(self) -> np.ndarray:
        """Add any last warnings to the report, and return the answer."""
        return self.x
