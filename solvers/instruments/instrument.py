"""The instruments. With one, any block of the data can be corrected alone, and fits the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.serialising import unstored
from ..operators.blur import Blur
from ..problem.counts import Counts
from .correction import Correction
from .geometry import ScanGeometry
from .measurements import Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class Instrument:
    """As written, it is a user's own matrix, of which nothing more is known."""

    corrections: Mapping[str, Correction] = field(default_factory=dict)  # in the order in which they are applied
    counts: Counts | None = None  # where the likelihood is Poisson's
    offset: float = 0.0  # added to the solver's x to make the image

    def corrected(self, block: Measurements, case: Any) -> Measurements:
        for correction in self.corrections.values():
            block = correction.apply(block, case)
        return block


@dataclass(frozen=True, eq=False, kw_only=True)
class Scanner(Instrument):
    geometry: ScanGeometry
    values: str | None = None  # what the detector recorded
    sign: int = 1  # of the object


@dataclass(frozen=True, eq=False, kw_only=True)
class Camera(Instrument):
    blur: Blur = unstored()  # which each job reads from its own PSF
    keeps_origin: bool = True  # whether the PSF's origin is the file's own pixel
    noise_sigma: float | None = None  # of white noise as strong as the picture's, where neighbours share theirs
    noise_spectrum: list[float] | None = None
