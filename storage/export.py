"""A result's values as an export gives them: in a chosen unit, and as integers within a window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..solvers.common import validation
from ..solvers.common.errors import InputError
from ..solvers.common.report import Finding, note, warning
from ..solvers.data.grid import symbol_of
from ..solvers.data.window import robust_window, unit_factor
from ..solvers.options.declaration import CT, UNITS, declared
from ..solvers.options.job import Options
from ..solvers.options.kinds import Interval, interval_of
from .results import StoredResult

VERSION = 1  # of the description that is written beside the values
_TYPES = {8: np.dtype(np.uint8), 16: np.dtype(np.uint16)}
_MANY_CLIPPED = 0.01


@dataclass(frozen=True)
class Export:
    """What is asked for. The result's own recipe gives a window, a unit and a beam that are left out."""

    bits: int | None = None
    window: Any = None
    unit: str | None = None
    beam: float | None = None

    def __post_init__(self) -> None:
        if self.bits not in (None, *_TYPES):
            raise InputError(f"bits must be 8 or 16, not {self.bits}. Leave it out for floats.")
        object.__setattr__(self, "window", None if self.window is None else Interval().checked(self.window, "window"))
        object.__setattr__(self, "unit", self.unit and validation.one_of(self.unit, "unit", UNITS))
        if self.beam is not None:
            next(it for it in declared(Options) if it.name == "beam").kind.checked(self.beam, "beam")


class Exported:
    """Reads as its result does. Once it has been read, it can say how much was clipped."""

    def __init__(self, result: StoredResult, asked: Export | None = None) -> None:
        asked, recipe = asked or Export(), result.record.get("recipe") or {}
        self.beam = recipe.get("options", {}).get("beam") if asked.beam is None else asked.beam
        if self.beam and result.image.dtype.kind == "c":
            raise InputError("Complex values are not smoothed. Leave --beam out.")
        self.stored, self.grid, self.bits = result, result.grid, asked.bits
        self.result = result = result.smoothed(self.beam) if self.beam else result
        self.is_scan = result.record.get("job", {}).get("operator", {}).get("type") in CT
        if asked.unit and not self.is_scan:
            raise InputError("Only a CT scan's values are in the inverse of a length. Leave --unit out.")
        if asked.bits and result.image.dtype.kind == "c":
            raise InputError("Complex values cannot be written as integers. Leave --bits out.")
        self.unit = asked.unit or (recipe.get("options", {}).get("unit") if self.is_scan else None)
        self.factor = unit_factor(self.unit, self.grid)
        self.dtype = _TYPES[asked.bits] if asked.bits else np.dtype(result.image.dtype)
        self.window = interval_of(asked.window)
        self.is_given = bool(self.window or (asked.window is None and recipe.get("options", {}).get("window")))
        if not self.window and (asked.bits or self.is_given):
            own = (asked.window is None and recipe.get("window")) or robust_window(result.image, self.grid)
            self.window = [end * self.factor for end in own]
        self._counts = np.zeros(3, np.int64)  # below the window, above it, and all

    @property
    def scale(self) -> tuple[float, float]:
        """value = the first + the second × what is written."""
        if not (self.bits and self.window):
            return 0.0, 1.0
        return self.window[0], (self.window[1] - self.window[0]) / (2**self.bits - 1)

    @property
    def unit_name(self) -> str | None:
        own = self.grid.unit and f"1/{symbol_of(self.grid.unit)}"
        return (self.unit or own) if self.is_scan else None

    def converted(self, values: np.ndarray) -> np.ndarray:
        if not self.bits:
            return values if self.factor == 1 else values * values.dtype.type(self.factor)
        (offset, step), top = self.scale, 2**self.bits - 1
        levels = np.rint((values.astype(np.float64) * self.factor - offset) / step)
        self._counts += np.array([np.count_nonzero(levels < 0), np.count_nonzero(levels > top), levels.size])
        return np.clip(levels, 0, top).astype(self.dtype)

    def blocks(self, rows: range) -> Any:
        return map(self.converted, self.result.blocks(rows))

    def beside(self, name: str) -> "Exported | None":
        """Another of the result's arrays, as floats in the same unit and with no beam. None if the result has none."""
        other = self.stored.showing(name)
        return other and Exported(other, Export(window="auto", unit=self.unit, beam=0))

    def description(self, rows: range | None = None) -> dict[str, Any]:
        grid = self.grid if rows is None else replace(self.grid, shape=(len(rows), *self.grid.shape[1:]))
        below, above = (self._counts[:2] / max(self._counts[2], 1)).tolist()
        found = {
            "flexrecon": {"format": "export", "version": VERSION},
            "shape": list(grid.shape),
            "axes": list(grid.dimensions),
            "spacing": list(grid.spacing),
            "length_unit": grid.unit,
            "dtype": self.dtype.name,
            "unit": self.unit_name,
            "value": "offset + scale * stored",
            **dict(zip(("offset", "scale"), self.scale, strict=True)),
        }
        clipping = {"bits": self.bits, "window": self.window, "clipped_below": below, "clipped_above": above}
        return found | (clipping if self.bits else {})


def findings_of_export(description: dict[str, Any], is_given: bool) -> list[Finding]:
    """Whoever gives a window may mean to cut the air off."""
    if "bits" not in description:
        return []
    (low, high), below, above = (description[name] for name in ("window", "clipped_below", "clipped_above"))
    span = f"The {description['bits']}-bit values span {low:.5g} to {high:.5g} {description['unit'] or ''}".rstrip()
    if not below + above:
        return [note("clipped", f"{span}, and none was clipped.", 0.0)]
    message = f"{span}. {100 * below:.3g}% were clipped below that, and {100 * above:.3g}% above. --window sets it."
    level = warning if above + below * (not is_given) > _MANY_CLIPPED else note
    return [level("clipped", message, below + above)]
