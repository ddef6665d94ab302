"""Columns and rows of the camera that are dead, weak or hot.

Each stretch of a strip votes: does it stand out from both its flanks more sharply than a blurred bar could? The scene
may hide a fault in places, but only a fault gets the votes of many stretches along one line of pixels.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.statistics import fine_detail, quiet
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from .neighbours import known_values, masked

_WIDEST, _STRETCH = 4, 8  # pixels across a strip, and along one vote
_EXACT = 1e-4  # of the largest value: the least noise
_DEVIATIONS, _MARGIN = 5.0, 1.6  # of the noise, and on the sharpness of the PSF
_FEWEST, _SHARE = 3, 0.15  # of the votes
_MOST = 0.1  # of the lines. More are a pattern in the scene.


def _standing_out(lines: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """For the strip that begins at each place of the last axis: by how much, and how the flanks vary."""
    rimmed, count = np.pad(lines, [(0, 0), (2, 2)], "reflect"), lines.shape[1] - width + 1
    before, left, *strip, right, after = (rimmed[:, at : at + count] for at in range(width + 4))
    above, below = np.fmin.reduce(strip) - np.maximum(left, right), np.fmax.reduce(strip) - np.minimum(left, right)
    excess = np.where(above > 0, above, np.minimum(below, 0))
    return np.where(np.isfinite(sum(strip)), excess, np.nan), np.maximum(np.abs(left - before), np.abs(right - after))


def _sharpness(spread: np.ndarray, width: int) -> float:
    """The most that a bar stands out under this line spread, beside its flanks."""
    bars = [
        np.pad(np.convolve(spread, np.ones(own)), 2 * _WIDEST + width - own)[: len(spread) + 3 * _WIDEST]
        for own in range(1, width + 1)
    ]
    excess, relief = _standing_out(np.array(bars), width)
    return float(np.max(excess / np.maximum(relief, 1e-3 * spread.max())))


def _bad_lines(values: np.ndarray, spread: np.ndarray) -> list[int]:
    """Along the last axis."""
    values = values.reshape(-1, values.shape[-1])
    stretches = values[: len(values) // _STRETCH * _STRETCH].reshape(-1, _STRETCH, values.shape[1])
    # A fault is even along its line, so what changes along that is noise. Few photons are rough there too.
    means, errors = stretches.mean(axis=1), np.sqrt(np.mean(fine_detail(stretches, [1]) ** 2, axis=1) / _STRETCH)
    with quiet():
        errors = np.fmax(
            np.fmax(errors, np.nanmedian(errors, axis=1, keepdims=True)), _EXACT * np.nanmax(np.abs(means))
        )
    is_bad = np.zeros(values.shape[1], bool)
    for width in range(1, _WIDEST + 1):
        (excess, relief), noise = _standing_out(means, width), errors[:, : len(is_bad) - width + 1]
        allowed = _DEVIATIONS * noise + _MARGIN * _sharpness(spread, width) * relief
        votes = np.maximum(*(np.sum(sign * excess > allowed, axis=0) for sign in (1, -1)))
        for first in np.flatnonzero(votes >= max(_FEWEST, _SHARE * len(means))):
            is_bad[first : first + width] |= not is_bad[first : first + width].any()
    return np.flatnonzero(is_bad).tolist() if is_bad.mean() < _MOST else []


@dataclass(frozen=True)
class Lines(Correction):
    rows: list[int]
    columns: list[int]

    operators = BLUR

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        rank, psf = sample.values.ndim, case.typical_psf
        if not case.options.automatic(case.options.mask_outliers) or case.wide_axes != [rank - 2, rank - 1]:
            return None
        down, across = (psf.sum(axis=tuple(set(range(rank)) - {axis})) for axis in case.wide_axes)
        columns, rows = _bad_lines(values := known_values(sample), across), []
        if rank == 3 or values.size == case.data.size:
            rows = _bad_lines(values.swapaxes(-1, -2), down)
        for first in range(0, case.data.shape[0] * (rank == 2 and values.size < case.data.size), len(values)):
            start = max(min(first, case.data.shape[0] - len(values)), 0)
            block = known_values(case.corrected(slice(start, start + len(values)), "float32"))
            rows += [start + row for row in _bad_lines(block.T, down)]
        return cls(sorted(set(rows)), columns) if rows or columns else None

    def apply(self, block: Measurements, case: Picture) -> Measurements:
        is_bad = np.zeros(block.values.shape, bool)
        is_bad[..., self.columns] = True
        is_bad[..., np.isin(block.rows if is_bad.ndim == 2 else range(case.data.shape[1]), self.rows), :] = True
        return masked(block, is_bad)

    def findings(self) -> list[Finding]:
        lines = " and ".join(
            f"{name} {own[:10]}" for name, own in (("columns", self.columns), ("rows", self.rows)) if own
        )
        message = f"The {lines} stand out more sharply than the PSF allows, and were masked."
        return [
            note("bad-lines", f"{message} --no-mask-outliers keeps them.", {"rows": self.rows, "columns": self.columns})
        ]
