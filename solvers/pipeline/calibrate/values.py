"""What the detector recorded: counts, transmission or line integrals. Counts lose their dark here."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import median, quiet
from ...report import Finding, note, warning
from ..read.model import Measurements
from ..read.scan import Scan
from .step import Step


@dataclass(frozen=True)
class Values(Step):
    kind: str
    guessed: bool = False

    @classmethod
    def estimate(cls, sample: Measurements, model: Scan) -> Self:
        has_frames = sample.flat is not None or sample.dark is not None
        stated = model.options.values or ("counts" if has_frames else model.arrays.facts.values)
        return cls(stated) if stated else cls(guess_values(sample.values), guessed=True)

    def adjust(self, model: Scan) -> Scan:
        return model.changed(values=self.kind)

    def apply(self, block: Measurements, model: Scan) -> Measurements:
        if self.kind != "counts":
            return Measurements(block.values, block.weights)
        values, flat = block.values, None if block.flat is None else mean_frame(block.flat)
        if block.dark is not None:
            dark = mean_frame(block.dark)
            values -= dark.astype(values.dtype)
            flat = None if flat is None else flat - dark
        return Measurements(values, block.weights, flat)

    def findings(self) -> list[Finding]:
        if not self.guessed:
            return []
        level, cause = (warning, "darker") if self.kind == "counts" else (note, "no darker")
        message = (
            f"The object is {cause} than the detector's edges, so the values were taken as "
            f"{self.kind.replace('-', ' ')}. --values overrides it."
        )
        return [level("values", message, self.kind)]


def mean_frame(frames: np.ndarray) -> np.ndarray:
    """One flat or dark from (frame, row, column), leaving out cosmic-ray hits where there are frames enough."""
    frames = np.where(np.isfinite(frames), frames, np.nan).astype(np.float64)
    with quiet():
        if len(frames) >= 5:
            deviations = np.abs(frames - median(frames, 0))
            of_row = np.nanmedian(deviations, axis=(0, 2))[:, None]
            usual = np.maximum(median(deviations, 0), of_row)
            frames[deviations > 20 * usual] = np.nan
        return np.nanmean(frames, axis=0)


def edge_levels(values: np.ndarray) -> np.ndarray:
    """The median of the outermost columns: (side, view, row)."""
    width = max(1, min(values.shape[-1] // 20, 64))
    return np.stack([median(values[..., :width], -1), median(values[..., -width:], -1)])


def guess_values(values: np.ndarray) -> str:
    """Without flats: an absorbing object is darker than the detector's edges, but its line integrals are larger."""
    columns = values.shape[-1]
    with quiet():
        edge = np.nanmedian(edge_levels(values), axis=(1, 2)).max()
        inner = values[..., columns // 8 : columns - columns // 8]
        low, middle, high = np.nanpercentile(inner, [3, 50, 97])
        # Noise spreads both ways from the edge's level, and the object one way only.
        absorbing = edge > 0 and middle > 0 and low > -0.1 * edge and edge - low > 1.5 * (high - edge) and low < edge
    return "counts" if absorbing else "line-integrals"
