"""A checkpoint as the image of a job that was cancelled while it could not run. This needs no solver."""

import numpy as np

from ..algebra.communicator import Block
from ..common.report import Report
from ..problem.result import History, Reason
from ..reading.case import Case
from .host import Host, Iterate
from .solve import Outcome
from .write import write_image, write_layers

_LAYERS = 8  # held at a time


def outcome_of(iterate: Iterate) -> Outcome:
    last = iterate.rows[-1]
    history = dict(History.from_rows(iterate.rows, last.error is not None))
    figures = last.lam, None, last.residual_norm, None, last.seconds, *iterate.products
    return Outcome(str(Reason.CANCELLED), *figures, history, Report())


def _bounded(case: Case, x: np.ndarray, first: int) -> np.ndarray:
    lower, upper = case.bounds(x.shape, slice(first, first + len(x)))
    x = x if lower is None and upper is None else np.clip(x, lower, upper).astype(x.dtype)
    return np.maximum(x, 0) if case.settings.nonnegative else x


def write_iterate(host: Host, case: Case, location: str, iterate: Iterate, solved: range, kept: range) -> None:
    """The layers `kept` of a volume, from an iterate of the layers `solved`."""
    for first in kept[::_LAYERS]:
        x = iterate.read(slice(first - solved.start, min(first + _LAYERS, kept.stop) - solved.start))
        write_layers(host, case, location, first, _bounded(case, x, first))


def iterate_as_result(host: Host, case: Case, iterate: Iterate) -> str:
    """Returns its location."""
    shape = case.solve_shape
    if len(shape) < 3:
        x = _bounded(case, iterate.read(slice(None)), 0)
        return write_image(host, case, Block.even(host.communicator, shape), x)
    location = host.workspace.new_result(case)
    write_iterate(host, case, location, iterate, range(shape[0]), range(shape[0]))
    return location
