"""What the detector recorded: counts, transmission or line integrals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.statistics import median, quiet
from ...common.report import Finding, note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...reading.scan import Scan
from .air import contrast_of, find_air
from .columns import some_views
from .shade import lit_columns


@dataclass(frozen=True)
class Values(Correction):
    kind: str
    guessed: bool = False
    may_be_transmission: bool = False
    sees_air: bool = False  # as a level top, which line integrals do not have

    @classmethod
    def estimate(cls, sample: Measurements, case: Scan) -> Self:
        has_frames = sample.flat is not None or sample.dark is not None
        stated = case.options.values or ("counts" if has_frames else case.dataset.metadata.values)
        if stated:
            return cls(stated)
        kind = guess_values(sample.values)
        if kind == "counts":
            return cls(kind, guessed=True, sees_air=_has_level_top(sample.values))
        return cls(kind, guessed=True, may_be_transmission=_lacks_air(sample.values))

    def adjust(self, case: Scan) -> Scan:
        return case.with_instrument(values=self.kind)

    def apply(self, block: Measurements, case: Scan) -> Measurements:
        return block if self.kind == "counts" else replace(block, flat=None, dark=None)

    def findings(self) -> list[Finding]:
        if not self.guessed:
            return []
        if self.may_be_transmission:
            message = (
                "No air is in view, and the values lie between 0 and 1. They were taken as line integrals. If they are "
                "transmissions, the image is inverted: give --values transmission."
            )
            return [warning("values", message, self.kind)]
        level, cause = (note if self.sees_air else warning, "darker") if self.kind == "counts" else (note, "no darker")
        message = (
            f"The object is {cause} than the detector's edges, so the values were taken as "
            f"{self.kind.replace('-', ' ')}. --values overrides it."
        )
        return [level("values", message, self.kind)]


def edge_levels(values: np.ndarray) -> np.ndarray:
    """The median of the outermost columns: (side, view, row)."""
    width = max(1, min(values.shape[-1] // 20, 64))
    return np.stack([median(values[..., :width], -1), median(values[..., -width:], -1)])


def _lacks_air(values: np.ndarray) -> bool:
    """Whether all values lie between 0 and 1, with neither level at the detector's edges."""
    with quiet():
        low, high = np.nanpercentile(values, [0.1, 99.9])
        return bool(low > 0.05 * high > 0 and high < 1.05 and np.nanmedian(edge_levels(values)) > 0.15 * high)


def _has_level_top(values: np.ndarray) -> bool:
    """Whether the columns that no shade covers begin with air that is brighter than the object."""
    lit = some_views(values)[..., lit_columns(values)]
    with quiet():
        return (contrast := contrast_of(lit)) < 0 and find_air(lit, contrast) is not None


def guess_values(values: np.ndarray) -> str:
    """Without flats: an absorbing object is darker than the detector's edges, but its line integrals are larger."""
    columns = values.shape[-1]
    with quiet():
        edge = np.nanmedian(edge_levels(values), axis=(1, 2)).max()
        inner = values[..., columns // 8 : columns - columns // 8]
        low, middle, high = np.nanpercentile(inner, [3, 50, 97])
        # Noise spreads both ways from the edge's level, and the object one way only.
        absorbing = edge > 0 and middle > 0 and low > -0.1 * edge and edge - low > 1.5 * (high - edge) and low < edge
    is_shaded = columns >= 16 and lit_columns(values) != slice(0, columns) and low > 0
    return "counts" if absorbing or (is_shaded and _has_level_top(values)) else "line-integrals"
