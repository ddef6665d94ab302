"""Making a result's comparison, from its stored image and the data of its middle slices."""

import math
from contextlib import suppress

import numpy as np

from ..algebra.resampling import shrunk_to
from ..data.arrays import with_gaps
from ..data.comparison import Comparison
from ..reading.case import Case
from ..reading.picture import Picture
from .correct import Corrected, correct
from .host import Host
from .setup import Setup
from .write import as_image

_PIXELS = 1 << 20  # of a volume's slices that have a `before`
_LONGEST = 2048  # side of the data's plane
_HELD = 6  # copies of the image and the data


def _middle_layers(case: Case) -> range:
    """Of the solve."""
    shape, above = case.solve_shape, case.margin_layers[0]
    rows = shape[0] - sum(case.margin_layers)
    if len(shape) < 3:
        return range(rows)
    count = min(max(_PIXELS // math.prod(shape[1:]), 1), rows)
    first = above + rows // 2 - count // 2
    return range(first, first + count)


def _before(case: Case, corrected: Corrected, data: np.ndarray, solved: range, kept: range) -> np.ndarray | None:
    if isinstance(case, Picture):
        return case.data.read(slice(kept.start, kept.stop))
    if (image := corrected.inputs.operator.filtered_backprojection(data)) is None:
        return None
    image = image.reshape(corrected.inputs.image_block.shape)
    return as_image(case, image[kept.start - solved.start : kept.stop - solved.start])


def _correction(case: Case, row: int, data: np.ndarray) -> np.ndarray | None:
    if case.row_axis != 1:
        return None
    change = data - case.routine().corrected(slice(row, row + 1), case.settings.dtype).values[:, 0]
    return change if np.nan_to_num(change).any() else None


def _comparison(host: Host, case: Case, location: str, solved: range, kept: range) -> Comparison:
    corrected = correct(host, case, solved)
    inputs, stored = corrected.inputs, host.workspace.image(location, uncropped=case.is_cropped)
    x = stored[solved.start : solved.stop] - (0 if case.is_cropped else case.instrument.offset)
    data = with_gaps(inputs.data, inputs.weights)
    prediction = np.empty(data.size, x.dtype)
    inputs.operator.forward_into(x.ravel(), prediction)
    prediction, before, row = prediction.reshape(data.shape), _before(case, corrected, data, solved, kept), None
    if data.ndim == 3:
        middle, rows = kept[len(kept) // 2], corrected.rows
        own = case.rows_of(range(middle, middle + 1)).start if case.separable else rows[len(rows) // 2]
        row = min(max(own, rows.start), rows.stop - 1)
        data, prediction = (np.asarray(values.take(row - rows.start, case.row_axis)) for values in (data, prediction))
    correction = _correction(case, row or 0, data)
    first = kept.start - case.margin_layers[0] if x.ndim == 3 else 0
    correction = None if correction is None else shrunk_to(correction, _LONGEST)
    return Comparison(shrunk_to(data, _LONGEST), shrunk_to(prediction, _LONGEST), correction, before, first, row)


def keep_comparison(host: Host, case: Case, setup: Setup, location: str) -> None:
    """A problem that only several workers can hold, and that has no slices of its own, gets none."""
    if not host.workspace.is_viewed:
        return
    kept = _middle_layers(case)
    solved = case.around(kept) if case.separable else range(setup.rows)
    shape = (len(solved), *case.solve_shape[1:])
    values = math.prod(shape) + case.data.size * case.data_share(solved)
    if _HELD * case.settings.itemsize * values + case.operator.memory(shape, 1) > setup.plan.budget:
        return
    with suppress(MemoryError):  # the image matters more
        host.workspace.keep_comparison(location, 0, _comparison(host, case, location, solved, kept))
