"""The row of a cone's detector that is level with the source.

Under a wrong one no volume fits all the views. So it is the r that minimises ‖A(r)x − p‖, with x solved anew for each r
on a thumbnail of the scan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from ...algebra.statistics import fill_gaps
from ...common.report import Finding, note
from ...instruments.correction import Correction
from ...instruments.geometry import ScanGeometry
from ...instruments.measurements import Measurements
from ...operators.cone.beam import ConeBeam
from ...options.declaration import CONE
from ...reading.cone import ConeScan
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
    own, dataset = case.geometry, case.dataset
    factor, views = -(-own.bins // _BINS), slice(None, None, -(-len(own.angles) // _VIEWS))
    factors = 1, factor, factor
    values = case.data.select(views).binned(factors)
    values = np.concatenate([values.read(slice(view, view + 1)) for view in range(values.shape[0])]).astype(np.float32)
    flat, dark = (
        entry.binned(factors).read() if entry and case.instrument.values == "counts" else None
        for entry in (dataset.flat, dataset.dark)
    )
    _, rows, bins = values.shape
    small = case.with_geometry(
        angles=own.angles[views],
        rows=rows,
        bins=bins,
        slices=rows,
        size=2 * math.ceil(own.plane.seen_radius / own.plane.pitch / factor),
        pitch=own.pitch * factor,
        row_pitch=own.row_pitch * factor,
        pixel=own.pitch * factor / own.magnification,
        centre=(own.plane.centre - (factor - 1) / 2) / factor,
        centre_row=(own.middle_row - (factor - 1) / 2) / factor,
    )
    block = Measurements(np.where(np.isfinite(values), values, np.nan), None, flat, dark, rows=range(rows))
    block = Flats().apply(block, small)
    for kind in (OpenBeam, Logarithm, Air):
        if step := kind.estimate(block, small):
            block = step.apply(block, small)
    if case.geometry.lean:
        block = Roll(math.degrees(math.atan(case.geometry.lean / dataset.aspect))).apply(block, small)
    return case.instrument.sign * fill_gaps(block.values), small


def _misfit(data: np.ndarray, small: ScanGeometry, offset: float) -> float:
    """The volume stays where the beam is, so that every trial has the same grid."""
    vectors = replace(small, centre_row=small.middle_row + offset).poses
    vectors[:, :2, 2] -= offset * small.row_pitch / small.magnification
    reach = small.size / 2 * small.plane.spread
    layers = 2 * math.ceil(small.rows * small.row_pitch / small.pitch * (0.5 + 0.8 * reach) + 1)
    shape = layers, small.size, small.size
    return fit_misfit(ConeBeam.from_vectors(shape, vectors / small.pixel, data.shape[1:]), data)


@dataclass(frozen=True)
class CentreRow(Correction):
    value: float
    reported: float  # in the rows of the file
    stated: bool = False  # whether the file gave its distance from the middle

    operators, is_geometric, belongs_to, flags = CONE, True, "detector", ("centre_row",)

    @classmethod
    def estimate(cls, sample: Measurements, case: ConeScan) -> Self | None:
        stated, factor = case.dataset.metadata.row_offset, -(-case.geometry.bins // _BINS)
        if case.geometry.centre_row is not None or not case.options.automatic(case.options.centre_row):
            return None
        reach = case.geometry.plane.seen_radius * case.geometry.plane.spread
        if case.geometry.rows < 8 * factor or min(len(case.geometry.angles), case.geometry.bins) < 16 or reach > 0.55:
            return None
        step = case.geometry.rows / factor / 6
        if step * reach < _VISIBLE and not stated:
            return None
        data, small = _thumbnail(case)
        misfit = cache(lambda offset: _misfit(data, small.geometry, offset))
        given = (stated or 0) / case.dataset.row_bin / factor
        offset = min((given, -given), key=misfit)
        if not stated or misfit(0.0) < _BETTER * misfit(offset):
            offset, stated = _lowest(misfit, step), None
        value = case.geometry.middle_row + offset * factor
        return cls(value, round(case.dataset.in_file(value, axis=1), 2), bool(stated)) if offset else None

    def adjust(self, case: ConeScan) -> ConeScan:
        return case.with_geometry(centre_row=self.value)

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
