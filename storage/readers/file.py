"""What every reader is given."""

import math
import re
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..access import Access


@dataclass(frozen=True)
class File:
    path: Path
    access: Access
    handles: ExitStack  # closes files and removes temporary ones when the contents are no longer needed
    opened: set[Path] = field(default_factory=set)  # every file that reading has led to

    def at(self, path: Path) -> "File":
        self.opened.add(path)
        return replace(self, path=self.access.require(path))

    def alone_at(self, path: Path) -> "File":
        """For a file of a folder, whose own links are listed apart from those of the others."""
        return replace(self, opened=set()).at(path)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def bytes(self) -> int:
        return self.path.stat().st_size


def temporary_folder(handles: ExitStack, scratch: Path | None) -> Path:
    """Hidden, so that it is never taken for a part of a scan that lies beside it."""
    made = tempfile.TemporaryDirectory(prefix=".flexrecon-", dir=scratch, ignore_cleanup_errors=True)
    return Path(handles.enter_context(made))


def natural_order(path: Path) -> list[Any]:
    """A sort key under which 2 comes before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))]


def angle_unit(text: str | None) -> str | None:
    """ "deg" or "rad", if the text names one."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", text or "").lower()  # as in anglesRad
    found = re.search(r"(?<![a-z])(deg(?:rees?)?|rad(?:ians?)?)(?![a-z])|°", words)
    return found and (found[1] or "deg")[:3]


def length(value: Any) -> float | None:
    """The value as a positive number, or None where it is absent, text or a placeholder."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and number > 0 else None
