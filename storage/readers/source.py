"""What every reader is given."""

import math
import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..access import Access


@dataclass(frozen=True)
class Source:
    path: Path
    access: Access
    handles: ExitStack  # closes files and removes temporary ones when the contents are no longer needed

    def at(self, path: Path) -> "Source":
        return Source(self.access.require(path), self.access, self.handles)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def bytes(self) -> int:
        return self.path.stat().st_size


def natural_order(path: Path) -> list[Any]:
    """A sort key under which 2 comes before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


def angle_unit(text: str | None) -> str | None:
    """ "deg" or "rad", if the text names one."""
    found = re.search(r"(?<![a-z])(deg(?:rees?)?|rad(?:ians?)?)(?![a-z])|°", (text or "").lower())
    return found and (found[1] or "deg")[:3]


def length(value: Any) -> float | None:
    """The value as a positive number, or None where it is absent, text or a placeholder."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and number > 0 else None
