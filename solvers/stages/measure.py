"""Measure: refit a picture's small sources, and set the image against its data. It goes by blocks of rows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.points import box_around
from ..algebra.statistics import MEDIAN_OF_NORMAL, window
from ..assessment.noise import inverse_variances
from ..common.report import Report
from ..data.boxes import Box, as_slice
from ..methods import refit
from ..operators.blur import Blur
from ..reading.picture import Picture
from .correct import corrected_rows
from .host import Host

PLANES = "model", "residual", "mask"
_BLOCK_VALUES = 1 << 22
_WILD, _UNLIKE = 8.0, 0.3  # deviations, and a share of the light there, by which a wild value is off
_AROUND, _MOST_LOOKS = 3, 300  # pixels around one that give the usual misfit, and how many are looked at
_FEW_WILD = 3, 1e-4  # values and their share, up to which they do no harm
_UNEXPLAINED = 10.0  # a reduced χ², which no error in measuring the noise explains
_HELD = 16  # copies of a block


@dataclass
class _Sums:
    flux_in: float = 0.0
    flux_out: float = 0.0
    squares: float = 0.0
    known: int = 0
    wild: int = 0
    is_refitted: bool = False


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


def _within_bounds(case: Picture, x: np.ndarray, rows: range) -> np.ndarray:
    lower, upper = case.bounds(x.shape, as_slice(rows))
    return x if lower is None and upper is None else np.clip(x, lower, upper).astype(x.dtype)


def _count_wild(case: Picture, residual: np.ndarray, weights: np.ndarray, model: np.ndarray) -> int:
    """Those that are far off where the values around them are not. A rough PSF leaves all far off."""
    sizes = np.abs(residual)
    places = np.argwhere((weights * sizes**2 > _WILD**2) & (sizes > _UNLIKE * np.abs(model)))
    looked_at, radii = (
        places[:: len(places) // _MOST_LOOKS + 1],
        np.array(window(sizes, case.wide_axes, 2 * _AROUND + 1)) // 2,
    )
    are_wild = [
        sizes[tuple(at)] > _WILD * np.nanmedian(box_around(sizes, at, radii)) / MEDIAN_OF_NORMAL for at in looked_at
    ]
    return round(len(places) * float(np.mean(are_wild))) if are_wild else 0


def _measure_block(case: Picture, image: Any, planes: dict[str, Any], kept: range, read: range, sums: _Sums) -> None:
    block, blur, offset = corrected_rows(case, read), _blur_for(case, read), case.instrument.offset
    rows, own = slice(kept.start, kept.stop), slice(kept.start - read.start, kept.stop - read.start)
    x, data = np.asarray(image[read.start : read.stop]) - offset, block.values
    given = None if block.weights is None else np.broadcast_to(block.weights, data.shape)
    weights = inverse_variances(case, data, given, model := blur.forward(x))
    counts, is_sparse = case.instrument.counts, case.settings.is_pixelwise
    if case.refits and (found := refit.refitted(blur, x, data, weights, counts, is_sparse)) is not None:
        x, sums.is_refitted = _within_bounds(case, case.above_floor(found), read), True
        image[rows], model = x[own] + x.dtype.type(offset), blur.forward(x)
    is_known = (np.isfinite(data) & (True if given is None else given > 0))[own]
    data, model, weights = data[own], model[own], weights[own]
    residual = np.where(is_known, data - model, 0)
    sums.flux_in += float(np.sum(model + residual, dtype=np.float64))
    sums.flux_out += float(np.sum(x[own], dtype=np.float64)) * case.psf_sum
    sums.squares += float(np.sum(weights * residual * residual, dtype=np.float64))
    sums.known += int(np.count_nonzero(weights))
    sums.wild += _count_wild(case, residual, weights, model)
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
    is_open = case.options.leaves_lambda_open and case.options.automatic(case.options.mask_outliers)
    is_fitted = is_open and case.settings.algorithm.direction == "descent" and case.options.iterations is None
    if is_fitted and case.options.likelihood != "robust" and sums.wild > max(_FEW_WILD[0], _FEW_WILD[1] * sums.known):
        cause = "They may be faults of the camera, which --likelihood robust leaves out, or the PSF may be wrong."
        report.warn("wild-residual", f"{sums.wild:,} values lie far off what the image predicts. {cause}", sums.wild)
    if is_fitted and sums.squares > _UNEXPLAINED * sums.known:
        left = f"The residual's variance is {sums.squares / sums.known:.0f} times the noise's"
        cause = "so the PSF or the noise is not as modelled. Do not measure fluxes in this image."
        report.note("chi-square", f"{left}, {cause}", sums.squares / sums.known)
    figures = {"flux_in": sums.flux_in, "flux_out": sums.flux_out}
    return figures | ({"reduced_chi_square": sums.squares / sums.known} if sums.known else {})
