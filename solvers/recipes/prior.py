"""What an image is taken to be like, before its data are seen."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..common.serialising import unstored
from ..penalties.faint_light import DIMMING
from ..problem.settings import TV_STEPS, Settings

# The fields that a solve is given.
_SETTINGS = (
    "penalty",
    "p",
    "nonnegative",
    "scale_columns",
    "lam",
    "tau",
    "tv_lam",
    "tv_steps",
    "network",
    "coupling",
    "dimming",
)


class SliceMask(Protocol):
    def mask(self, size: int, pixel: float = 1.0) -> np.ndarray: ...


@dataclass(frozen=True)
class Prior:
    """The term λ (2/p) Σ (|Lx|² + τ²)^(p/2), whose L the penalty names, and the bounds on x."""

    penalty: str
    p: float = 1.0
    nonnegative: bool = False
    scale_columns: bool | None = None
    lam: float | None = None  # None leaves it to the rule
    tau: float | None = None  # None lets it follow λ
    tv_lam: float | None = None  # under which TV makes the first image, for a penalty that is not convex
    tv_steps: int = TV_STEPS  # that it takes for that
    network: str | None = None  # the version of the weights of the penalty `learned`
    coupling: float = 0.0  # of time steps that are solved together
    dimming: float = DIMMING  # of the penalty `smooth` on counts
    lower: float | None = None
    upper: float | None = None
    levels: list[float] | None = None  # that the image is drawn towards
    outline: SliceMask | None = unstored()  # that was fitted as the support of every slice

    @classmethod
    def of(cls, settings: Settings) -> "Prior":
        return cls(**{name: getattr(settings, name) for name in _SETTINGS})

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SETTINGS}

    def applied(self, settings: Settings) -> Settings:
        """Settings in which the penalty is no longer open."""
        return replace(settings, **self.settings(), chooses_penalty=False, chooses_sign=False)

    def told_from(self, other: "Prior") -> tuple[str, str]:
        """Names for the two that differ."""
        signs = self.nonnegative != other.nonnegative
        return tuple(f"{it}{' above zero' * (signs and it.nonnegative)}" for it in (self, other))  # pyright: ignore[reportReturnType]

    def __str__(self) -> str:
        power = "" if self.p == 1 else f" with p = {self.p:g}"
        return self.penalty + power + (" on scaled columns" if self.scale_columns else "")
