"""The recipe. A result keeps its own, and --like gives that to another job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..instruments.instrument import Instrument
from .prior import Prior


@dataclass(frozen=True, eq=False)
class Recipe:
    """Where channels or frames were solved apart, each has one of `parts`, and this is otherwise the first's."""

    instrument: Instrument
    prior: Prior
    operator: str  # its type in a job description
    options: Mapping[str, Any] = field(default_factory=dict)  # that the user gave, and that suit other data too
    is_weighted: bool = False  # by an array of the user's
    parts: tuple["Recipe", ...] = ()
    window: list[float] | None = None  # of an export, in the image's own unit
    coupled: Prior | None = None  # of time steps that were tried together. Its coupling is zero if that lost.

    def __repr__(self) -> str:
        lam = "" if self.prior.lam is None else f", lambda {self.prior.lam:.4g}"
        return (
            f"Recipe({self.operator}: {self.prior}{lam}; {', '.join(self.instrument.corrections) or 'no corrections'})"
        )
