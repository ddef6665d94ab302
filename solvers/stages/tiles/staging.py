"""The corrected data, stored so that any part of them is quick to read, and the image that the passes start from."""

import numpy as np

from ...algebra.statistics import fill_lines
from ...common.report import Report
from ...data.boxes import Box, as_slice, overlap, pieces
from ...reading.scan import Scan
from ..correct import corrected_rows, start_of
from . import products
from .steps import Task

_WEIGHED_VALUES = 1 << 18  # of a sample, from which the typical weight is taken


def typical_weight(case: Scan) -> float:
    """The median over the rays of a sample, in which each counts by how much of the object it crosses."""
    sample = case.corrected(case.sample_rows, "float32")
    if sample.weights is None:
        return 1.0
    some = np.random.default_rng(0).integers(sample.values.size, size=_WEIGHED_VALUES)
    weights = np.broadcast_to(sample.weights, sample.values.shape).flat[some]
    sizes = np.nan_to_num(np.abs(sample.values.flat[some]), posinf=0) * (weights > 0)
    return float(np.quantile(weights, 0.5, weights=sizes, method="inverted_cdf")) if sizes.any() else 1.0


def _corrected(task: Task, rows: range) -> tuple[np.ndarray, np.ndarray, Report]:
    """The values, which are NaN where they are masked, their weights, and what was found."""
    first = task.tiling.first_row
    block = corrected_rows(task.case, range(first + rows.start, first + rows.stop))
    values, weights = block.values, np.broadcast_to(1.0 if block.weights is None else block.weights, block.values.shape)
    is_valid, is_wanted = np.isfinite(values), weights > 0
    said = sorted(block.said, key=lambda finding: finding.message)
    report = Report(said, int(np.count_nonzero(is_wanted & ~is_valid)), sorted(block.masked_columns))
    is_valid &= is_wanted
    values[~is_valid] = np.nan
    return values, np.multiply(weights, is_valid, dtype=values.dtype), report


def stage_picture(task: Task, layers: range) -> Report:
    values, weights, report = _corrected(task, layers)
    box = Box((layers, *task.tiling.data.spans[1:]))
    task.write("data", box, np.nan_to_num(values, copy=False))
    task.write("weights", box, weights)
    return report


def _stage_batch(task: Task, rows: range, filtered: str | None) -> Report:
    task.go_on()
    values, weights, report = _corrected(task, rows)
    values, weights = fill_lines(values), np.minimum(weights / task.shared.weight, 1, out=weights)
    tiling = task.tiling
    views, _, columns = tiling.data.spans
    for kept in tiling.checked_views if tiling.is_direct and tiling.kind == "cone" else [views]:
        for name, array in (("data", values), ("weights", weights)):
            task.write(name, Box((kept, rows, columns)), array[as_slice(kept)])
    if filtered:
        products.keep_filtered(task, filtered, values, views, rows)
    return report


def stage_scan(task: Task, rows: range, filtered: str | None) -> Report:
    """The weights are shares of the typical one. `filtered` names the array for a cone's first back-projection."""
    return together([_stage_batch(task, batch, filtered) for batch in pieces(rows, task.tiling.data_chunks[1])])


def together(reports: list[Report]) -> Report:
    """Of parts of the data that do not overlap."""
    columns = sorted({column for report in reports for column in report.bad_columns})
    total = Report([], sum(report.masked_values for report in reports), columns)
    total.add(*(finding for report in reports for finding in report.findings))
    return total


def _disc(task: Task, layers: range, disc: np.ndarray) -> np.ndarray:
    """An object that is wider than the field, as dense in each layer as fits the mean of that layer's views best."""
    case, tiling = task.case, task.tiling
    assert isinstance(case, Scan)
    views, rows, columns = tiling.data.spans
    chords = case.geometry.slice_beam().of_views(slice(1)).forward(disc.astype(np.float32))[0]
    own = case.rows_of(layers)
    own = overlap(range(own.start - tiling.first_row, own.stop - tiling.first_row), rows)
    own = own or (rows[:1] if 2 * layers.start < tiling.volume.shape[0] else rows[-1:])
    profiles = task.read("data", Box((views, own, columns))).mean(axis=0)
    densities = profiles @ chords / (chords @ chords)
    return densities[np.arange(len(layers)) * len(own) // len(layers), None, None] * disc


def stage_start(task: Task, layers: range, name: str) -> None:
    """From the result that is continued, or else for an object that is wider than the field of view."""
    case, box = task.case, Box((layers, *task.tiling.volume.spans[1:]))
    span = as_slice(layers) if len(case.solve_shape) == 3 else slice(0, case.solve_shape[0])
    start, disc = start_of(case, span), case.surround(span)
    if start is None:
        assert disc is not None
        start = _disc(task, layers, disc)
    task.write(name, box, start.reshape(box.shape))
