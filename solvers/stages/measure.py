"""Measure: refit a picture's small sources, and set the image against its data. It goes by blocks of rows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..assessment import noise
from ..common.report import Report
from ..data.arrays import with_gaps
from ..data.boxes import Box
from ..methods import refit
from ..operators.blur import Blur
from ..reading.picture import Picture
from .correct import corrected_rows
from .host import Host

PLANES = "model", "residual", "mask"
_BLOCK_VALUES = 1 << 22
_HELD = 16  # copies of a block


@dataclass
class _Sums:
    flux_in: float = 0.0
    flux_out: float = 0.0
    squares: float = 0.0
    known: int = 0
    is_refitted: bool = False


def inverse_variances(case: Picture, data: np.ndarray, weights: np.ndarray | None, model: np.ndarray) -> np.ndarray:
    """Zero where the data are masked. Weights that differ are taken at their word."""
    is_known = np.isfinite(data) if weights is None else np.isfinite(data) & (weights > 0)
    if counts := case.instrument.counts:
        return np.where(is_known, counts.weights(model), 0)
    if weights is not None and is_known.any() and np.ptp(weights[is_known]):
        return np.where(is_known, weights, 0).astype(model.dtype)
    sigma = case.options.noise_sigma or (
        case.instrument.noise_sigma and math.sqrt(np.mean(case.instrument.noise_spectrum or 0))
    )
    sigma = sigma or noise.deviations(with_gaps(data, weights), None, case.wide_axes)
    return np.divide(
        1, np.square(sigma), out=np.zeros_like(model), where=is_known & (sigma > np.finfo(np.float32).tiny ** 0.25)
    )


def _blocks(case: Picture, budget: int) -> list[tuple[range, range]]:
    """The rows that are kept, and those that are read. There are none where no block fits."""
    length, row = case.data.shape[0], math.prod(case.data.shape[1:])
    halo = 0 if case.separable else case.operator.reach[0] + refit.LARGEST * case.refits
    step = (
        max(_BLOCK_VALUES // row, 2 * halo, 1) if case.has_one_psf and case.operator.boundary != "periodic" else length
    )
    held = min(step + 2 * halo, length) / length
    if held * (_HELD * case.settings.itemsize * case.data.size + case.operator.memory(case.solve_shape, 1)) > budget:
        return []
    kept = [range(length)[first : first + step] for first in range(0, length, step)]
    return [(own, range(max(own.start - halo, 0), min(own.stop + halo, length))) for own in kept]


def _blur_for(case: Picture, rows: range) -> Blur:
    whole = Box.of(case.data.shape)
    return case.operator if rows == whole.spans[0] else case.operator.part(Box((rows, *whole.spans[1:])))


def _measure_block(case: Picture, image: Any, planes: dict[str, Any], kept: range, read: range, sums: _Sums) -> None:
    block, blur, offset = corrected_rows(case, read), _blur_for(case, read), case.instrument.offset
    rows, own = slice(kept.start, kept.stop), slice(kept.start - read.start, kept.stop - read.start)
    x, data = np.asarray(image[read.start : read.stop]) - offset, block.values
    given = None if block.weights is None else np.broadcast_to(block.weights, data.shape)
    weights = inverse_variances(case, data, given, model := blur.forward(x))
    if case.refits and (found := refit.refitted(blur, x, data, weights, case.settings.is_pixelwise)) is not None:
        x, sums.is_refitted = case.within_bounds(found, slice(read.start, read.stop)), True
        image[rows], model = x[own] + x.dtype.type(offset), blur.forward(x)
    is_known = (np.isfinite(data) & (True if given is None else given > 0))[own]
    data, model, weights = data[own], model[own], weights[own]
    residual = np.where(is_known, data - model, 0)
    sums.flux_in += float(np.sum(model + residual, dtype=np.float64))
    sums.flux_out += float(np.sum(x[own], dtype=np.float64)) * case.psf_sum
    sums.squares += float(np.sum(weights * residual * residual, dtype=np.float64))
    sums.known += int(np.count_nonzero(weights))
    if planes:
        under = np.nan_to_num(case.data.read(rows) - data, nan=offset * case.psf_sum)  # what was taken off
        planes["model"][rows], planes["residual"][rows], planes["mask"][rows] = model + under, residual, ~is_known


def measure(host: Host, case: Picture, location: str, budget: int, report: Report) -> dict[str, Any]:
    """Returns what the summary gains."""
    workspace, sums, blocks = host.workspace, _Sums(), _blocks(case, budget)
    if case.has_one_psf:
        psf = case.centred_psf
        workspace.new_beside(location, "psf", case.grid_of(psf))[...] = psf
    if not blocks:
        if case.refits or case.keeps_residuals:
            report.note("not-measured", "The memory allowed no refit of small sources, and no residual. Give more.")
        return {}
    planes = {name: workspace.new_beside(location, name, case.grid) for name in PLANES if case.keeps_residuals}
    for kept, read in blocks:
        _measure_block(case, workspace.image(location), planes, kept, read, sums)
    if sums.is_refitted:
        message = "Small sources were given back the light that the penalty took from them. --no-refit leaves that."
        report.note("refitted", message)
    figures = {"flux_in": sums.flux_in, "flux_out": sums.flux_out}
    return figures | ({"reduced_chi_square": sums.squares / sums.known} if sums.known else {})
