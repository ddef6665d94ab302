"""What the readers of microscopes' files share in reading the optics."""

import re
from typing import Any

from ...solvers.operators.optics import AIRY_DIAMETER

_KINDS = {
    "light-sheet": "spim|sheet",
    "confocal": "confocal|spin(ning)?disk|multiphoton",
    "widefield": "widefield|camera",
}


def kind_of(modes: str) -> str | None:
    """Of the microscope, from its maker's words for how it acquires."""
    return next((kind for kind, words in _KINDS.items() if re.search(words, modes, re.I)), None)


def listed(values: list[Any]) -> list[Any] | None:
    """One for each channel, unless none is known."""
    return values if any(values) else None


def airy_units(hole: float | None, magnification: float | None, na: float | None, light: float | None) -> float | None:
    """From a pinhole's own diameter, in the unit of the light's wavelength."""
    return hole / magnification * na / (AIRY_DIAMETER * light) if hole and magnification and na and light else None
