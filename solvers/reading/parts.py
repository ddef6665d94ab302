"""A job whose channels, frames or right-hand sides are solved apart, each as a job of its own."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..data.grid import Grid
from ..data.lazy import LazyArray
from .source import EarlierResult

_WORDS = {"T": "frame", "C": "channel", "S": "colour", "P": "plane"}


@dataclass(frozen=True)
class Parts:
    grid: Grid  # of the whole result
    axes: tuple[int, ...]  # of that grid, along which the parts lie
    data: LazyArray  # of all parts
    is_complex: bool = False  # then a part's unknowns are the real parts, and after them the imaginary ones
    word: str | None = None  # for one part, where the axes' own letters do not say

    are_alike: ClassVar[bool] = False  # whether the first sets the recipe of the others

    @property
    def count(self) -> int:
        return math.prod(self.grid.shape[axis] for axis in self.axes)

    def places(self, number: int) -> dict[int, int]:
        lengths = [self.grid.shape[axis] for axis in self.axes]
        return dict(zip(self.axes, map(int, np.unravel_index(number, lengths)), strict=True))

    def index(self, number: int) -> tuple[int | slice, ...]:
        return tuple(self.places(number).get(axis, slice(None)) for axis in range(len(self.grid.shape)))

    def label(self, number: int) -> str:
        letters = self.grid.letters
        return ", ".join(f"{self.word or _WORDS[letters[axis]]} {at}" for axis, at in self.places(number).items())

    def as_solved(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.real(values), np.imag(values)]) if self.is_complex else values

    def as_given(self, x: np.ndarray) -> np.ndarray:
        return x[: len(x) // 2] + 1j * x[len(x) // 2 :] if self.is_complex else x


class Steps(Parts):
    """Of one scan in time or in energy, which share their calibration. They lie along the first axis."""

    are_alike = True


@dataclass(frozen=True)
class Heights(Parts):
    """Scans that are joined. Until they are, the grid is that of all of them on top of each other."""

    scans: int = 1

    are_alike = True

    @property
    def count(self) -> int:
        return self.scans

    def label(self, number: int) -> str:
        return f"height {number}"


class EarlierPart:
    """One part of a result that is continued. The history stays with the whole."""

    uncropped = recipe = None

    def __init__(self, whole: EarlierResult, parts: Parts, number: int, grid: Grid) -> None:
        self.grid, self._read = grid, lambda: parts.as_solved(np.asarray(whole.image[parts.index(number)]))
        own = whole.summary.get("parts")
        self.summary: dict[str, Any] = whole.summary | (own[number] if own else {})

    @cached_property
    def image(self) -> Any:
        return self._read()

    def beside(self, name: str) -> None:
        return None

    def history(self) -> dict[str, np.ndarray]:
        return {"lambda": np.empty(0)}
