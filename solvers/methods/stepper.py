"""What the driver asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem
from ..result import Reason

REFRESH = 50  # iterations after which a restart takes Ax from a product, so that rounding cannot build up


@dataclass(frozen=True)
class Step:
    """One iteration, in the solver's units."""

    lam: float
    residual_norm: float
    objective: float
    change: float  # ‖x − previous x‖ / ‖x‖
    basis_size: int = 0
    restart: bool = False
    final: bool = True  # False while λ or τ is still on its way, so that a small change means nothing


@dataclass
class Snapshot:
    """Enough to go on from: blocks of image and data vectors, which can be cut up anew, and plain JSON."""

    vectors: dict[str, np.ndarray] = field(default_factory=dict)
    data: dict[str, np.ndarray] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)


class Stepper(ABC):
    """A method's state. It starts from the problem's x₀, or from a snapshot."""

    x: np.ndarray
    tau: float | None = None
    noise_norm: float | None = None

    def __init__(self, problem: Problem, snapshot: Snapshot | None) -> None:
        self.problem, self.settings = problem, problem.settings
        start = snapshot.vectors["x"] if snapshot else problem.start
        self.x = problem.images.zeros() if start is None else problem.images.flat(start).copy()

    @abstractmethod
    def step(self) -> Step | Reason:
        """Take one iteration, or say why there is none to take."""

    @property
    def is_small(self) -> bool:
        """Whether this is a moment for `snapshot`."""
        return False

    def snapshot(self) -> Snapshot:
        """The state, from which the same iterates follow. The vectors are not copies."""
        raise NotImplementedError

    def finish(self) -> np.ndarray:
        """Add any last warnings to the report, and return the answer."""
        return self.x
