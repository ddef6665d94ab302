"""What the steps for pictures share in comparing a pixel with those around it."""

import numpy as np

from ...instruments.measurements import Measurements


def known_values(block: Measurements) -> np.ndarray:
    """With NaN wherever a value is masked."""
    known = np.isfinite(block.values) if block.weights is None else np.isfinite(block.values) & (block.weights > 0)
    return np.where(known, block.values, np.nan)


def quantum(values: np.ndarray) -> float:
    """The step between readings, such as one count. Zero where they are continuous."""
    known = values[np.isfinite(values)]
    levels = np.unique(known[:: -(-known.size // 2**18) or 1]).astype(np.float64)
    if len(levels) < 2:
        return 0.0
    steps = np.diff(levels) / (least := float(np.diff(levels).min()))
    is_rounding = least < 64 * np.spacing(np.abs(known).max())
    return 0.0 if is_rounding or np.abs(steps - np.round(steps)).max() > 0.05 else least


def masked(block: Measurements, bad: np.ndarray) -> Measurements:
    """By a weight of zero, since the step that masks them says so itself."""
    if bad.any():
        block.weights = (~bad).astype(np.float32) if block.weights is None else block.weights * ~bad
    return block
