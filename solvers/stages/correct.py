"""Correct: read one rank's block of the data, apply the corrections, and set the solver's inputs beside it."""

import threading
from dataclasses import dataclass

import numpy as np

from ..algebra.communicator import Communicator
from ..common.report import Finding
from ..common.serialising import from_json, to_json
from ..data.arrays import data_weights
from ..data.lazy import LazyArray
from ..instruments.measurements import Measurements
from ..native.threads import spread, thread_count
from ..operators.base import Share
from ..problem.problem import Inputs
from ..reading.case import Case
from .host import Host

_MOST_BATCH_ROWS = 64  # where a correction needs a halo, which deeper batches waste less on
_REUSED_BYTES = 1 << 26  # the most of one job's data and operator that is kept for the next of its campaign


@dataclass(frozen=True)
class Corrected:
    inputs: Inputs
    masked_values: int  # on all ranks together
    masked_columns: list[int]
    rows: range  # of the data, on this rank
    findings: list[Finding]

    def index_of(self, rows: range) -> tuple[slice, ...]:
        """Of those of these rows that the data hold."""
        first, end = (max(row - self.rows.start, 0) for row in (rows.start, rows.stop))
        return (*[slice(None)] * self.inputs.data_block.axis, slice(first, end))

    def weighted_data(self) -> tuple[np.ndarray, np.ndarray]:
        """The data with zeros where they are masked, and the weights with zeros there too."""
        data, weights = self.inputs.data, self.inputs.weights
        weights = np.ones(data.shape, np.float32) if weights is None else weights
        return np.where(weights > 0, data, 0), weights


def corrected_rows(case: Case, rows: range) -> Measurements:
    """In batches on all threads. One reads while the others correct."""
    dtype, axis, halo = (
        case.settings.dtype,
        case.row_axis,
        sum(it.halo(case) for it in case.instrument.corrections.values()),
    )
    if case.batch_rows is None:
        return case.corrected(slice(rows.start, rows.stop), dtype)
    step = max(min(case.batch_rows, -(-len(rows) // thread_count())), min(4 * halo, _MOST_BATCH_ROWS))
    shape = (*case.data.shape[:axis], len(rows), *case.data.shape[axis + 1 :])
    whole, lock = Measurements(np.empty(shape, dtype)), threading.Lock()

    def along(start: int, stop: int) -> tuple[slice, ...]:
        return (*[slice(None)] * axis, slice(start, stop))

    def work(start: int, stop: int) -> None:
        for first in range(start * step, stop * step, step):
            own = rows[first : first + step]
            read = range(max(own.start - halo, 0), min(own.stop + halo, case.data.shape[axis]))
            with lock:
                batch = case.read(slice(read.start, read.stop), dtype)
            batch = case.instrument.corrected(batch, case)
            kept, place = along(own.start - read.start, own.stop - read.start), along(first, first + step)
            whole.values[place] = batch.values[kept]
            with lock:
                whole.masked_columns |= batch.masked_columns
                whole.said |= batch.said
                if batch.weights is not None and whole.weights is None:
                    whole.weights = np.ones(shape, np.promote_types(batch.weights.dtype, np.float32))
            if batch.weights is not None and whole.weights is not None:
                whole.weights[place] = np.broadcast_to(batch.weights, batch.values.shape)[kept]

    spread(work, -(-len(rows) // step))
    return whole


def _measured(case: Case, communicator: Communicator, layers: range) -> tuple[Share, Measurements, int]:
    """This rank's operator and data, and how many values of all ranks were invalid."""
    share = case.share(layers, communicator)
    rows = case.rows_for(share.data, layers)
    block = corrected_rows(case, rows)
    values, weights = np.ascontiguousarray(case.part_for(share.data, block.values)), block.weights
    if weights is not None:
        weights = case.part_for(share.data, np.broadcast_to(weights, block.values.shape))
        weights = data_weights(weights, values.shape)

    valid = np.isfinite(values)
    own = int(np.count_nonzero(~valid if weights is None else ~valid & (weights > 0)))
    counts, columns, said = zip(
        *communicator.collect((own, sorted(block.masked_columns), to_json(list(block.said)))), strict=True
    )
    invalid, findings = sum(counts), {from_json(Finding, finding) for own in said for finding in own}
    if invalid:
        weights = valid.astype(np.float32) if weights is None else weights * valid
    return share, Measurements(values, weights, masked_columns=set().union(*columns), said=findings), invalid


def start_of(case: Case, span: slice) -> np.ndarray | None:
    if not (earlier := case.earlier):
        return None if case.start is None else case.start[span]
    if earlier.uncropped is not None and earlier.uncropped.shape == case.solve_shape:
        return np.asarray(earlier.uncropped[span])
    return case.widened(LazyArray.of(earlier.image), span, "result to continue", 0) - case.instrument.offset


def correct(host: Host, case: Case, layers: range) -> Corrected:
    """For some layers of the image: all of them, unless the case is separable."""

    def measure() -> tuple[Share, Measurements, int]:
        return _measured(case, host.communicator, layers)

    small = 8 * case.data.size + case.operator.memory(case.solve_shape, 1) <= _REUSED_BYTES
    key = "data", case.options.part, case.settings.dtype, tuple(case.instrument.corrections.values()), layers
    share, block, invalid = host.reuse(key, measure) if small and host.communicator.size == 1 else measure()

    images = share.images
    span = slice(layers.start + images.start, layers.start + images.stop)
    truth = case.truth and case.widened(case.truth, span, "truth", np.nan) - case.instrument.offset
    lower, upper = case.bounds(images.shape, span)
    inputs = Inputs(
        share.operator,
        images,
        share.data,
        block.values,
        block.weights,
        start_of(case, span),
        truth,
        lower,
        upper,
        background=case.instrument.offset,
        counts=case.instrument.counts,
        surround=case.surround(span),
        levels=case.prior.levels,
    )
    said = sorted(block.said, key=lambda finding: finding.message)
    return Corrected(inputs, invalid, sorted(block.masked_columns), case.rows_for(share.data, layers), said)
