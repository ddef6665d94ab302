"""Which row of a cone's detector is level with the source. Under a wrong one, no volume fits all the views."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps
from ...common.report import Finding, note
from ...operators.cone.beam import ConeBeam
from ...reading.case import Measurements
from ...reading.cone import ConeScan
from ..correction import Correction
from .air import Air
from .flats import Flats
from .logarithm import Logarithm
from .open_beam import OpenBeam
from .roll import Roll
from .trials import fit_misfit

_BINS, _VIEWS = 48, 72
_VISIBLE = 0.08  # pixels of the thumbnail by which a ray must move, for a trial to show it
_BETTER = 0.9  # one misfit beside another


def _thumbnail(case: ConeScan) -> tuple[np.ndarray, ConeScan]:
    """Line integrals of some whole views, coarsely binned, and their case."""
    factor, views = -(-case.bins // _BINS), slice(None, None, -(-len(case.angles) // _VIEWS))
    factors, arrays = (1, factor, factor), case.arrays
    values = case.data.select(views).binned(factors)
    values = np.concatenate([values.read(slice(view, view + 1)) for view in range(values.shape[0])]).astype(np.float32)
    flat, dark = (
        entry.binned(factors).read() if entry and case.values == "counts" else None
        for entry in (arrays.flat, arrays.dark)
    )
    _, rows, bins = values.shape
    small = case.changed(
        angles=case.angles[views],
        rows=rows,
        bins=bins,
        slices=rows,
        size=2 * math.ceil(case.geometry.seen_radius / case.geometry.pitch / factor),
        pitch=case.pitch * factor,
        row_pitch=case.row_pitch * factor,
        pixel=case.pitch * factor / case.magnification,
        centre=(case.geometry.centre - (factor - 1) / 2) / factor,
        centre_row=(case.middle_row - (factor - 1) / 2) / factor,
    )
    block = Measurements(np.where(np.isfinite(values), values, np.nan), None, flat, dark, rows=range(rows))
    block = Flats().apply(block, small)
    for kind in (OpenBeam, Logarithm, Air):
        if step := kind.estimate(block, small):
            block = step.apply(block, small)
    if case.lean:
        block = Roll(math.degrees(math.atan(case.lean / arrays.aspect))).apply(block, small)
    return case.sign * fill_gaps(block.values), small


def _misfit(data: np.ndarray, small: ConeScan, offset: float) -> float:
    """The volume stays where the beam is, so that every trial has the same grid."""
    vectors = small.changed(centre_row=small.middle_row + offset).vectors
    vectors[:, :2, 2] -= offset * small.row_pitch / small.magnification
    reach = small.size / 2 * small.pixel / small.distances[0]
    layers = 2 * math.ceil(small.rows * small.arrays.aspect * (0.5 + 0.8 * reach) + 1)
    shape = layers, small.size, small.size
    return fit_misfit(ConeBeam.from_vectors(shape, vectors / small.pixel, data.shape[1:]), data)


@dataclass(frozen=True)
class CentreRow(Correction):
    value: float
    reported: float  # in the rows of the file
    stated: bool = False  # whether the file gave its distance from the middle

    @classmethod
    def estimate(cls, sample: Measurements, case: ConeScan) -> Self | None:
        stated, factor = case.arrays.metadata.row_offset, -(-case.bins // _BINS)
        if case.centre_row is not None or not case.options.automatic(case.options.centre_row):
            return None
        reach = case.geometry.seen_radius * case.geometry.spread
        if case.rows < 8 * factor or min(len(case.angles), case.bins) < 16 or reach > 0.55:
            return None
        step = case.rows / factor / 6
        if step * reach < _VISIBLE and not stated:
            return None
        data, small = _thumbnail(case)
        misfit = cache(lambda offset: _misfit(data, small, offset))
        given = (stated or 0) / case.arrays.row_bin / factor
        offset = min((given, -given), key=misfit)
        if not stated or misfit(0.0) < _BETTER * misfit(offset):
            offset, stated = _lowest(misfit, step), None
        value = case.middle_row + offset * factor
        return cls(value, round(case.unbinned_row(value), 2), bool(stated)) if offset else None

    def adjust(self, case: ConeScan) -> ConeScan:
        return case.changed(centre_row=self.value)

    def findings(self) -> list[Finding]:
        how = (
            "The file gives its distance from the middle, and the data its side"
            if self.stated
            else "The data fit best so"
        )
        return [
            note(
                "centre-row",
                f"The source is level with row {self.reported:g}. {how}. --centre-row sets it.",
                self.reported,
            )
        ]


def _lowest(misfit: Callable[[float], float], step: float) -> float:
    """By parabolas through the squared misfit. Zero, unless another offset is clearly better."""
    best = 0.0
    for width in (step, step, step / 2):
        low, middle, high = (misfit(best + side * width) ** 2 for side in (-1, 0, 1))
        move = float(np.clip((low - high) / (2 * max(low - 2 * middle + high, 1e-300)), -2, 2))
        if not best and abs(move) < 0.1:
            return 0.0
        best += move * width
    return best if misfit(best) < _BETTER * misfit(0.0) and abs(best) < 4 * step else 0.0
