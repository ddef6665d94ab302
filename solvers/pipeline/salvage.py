"""A checkpoint as the image of a job that was cancelled while it could not run. This needs no solver."""

import numpy as np

from ..algebra.communicator import Block
from ..report import Report
from ..result import History, Reason
from .host import Host, Iterate
from .read.model import Model
from .solve import Outcome
from .write import write_image, write_layers

_LAYERS = 8  # held at a time


def outcome_of(iterate: Iterate) -> Outcome:
    last = iterate.rows[-1]
    history = dict(History.from_rows(iterate.rows, last.error is not None))
    figures = last.lam, None, last.residual_norm, None, last.seconds, *iterate.products
    return Outcome(str(Reason.CANCELLED), *figures, history, Report())


def _bounded(model: Model, x: np.ndarray, first: int) -> np.ndarray:
    lower, upper = model.bounds(x.shape, slice(first, first + len(x)))
    x = x if lower is None and upper is None else np.clip(x, lower, upper).astype(x.dtype)
    return np.maximum(x, 0) if model.settings.nonnegative else x


def write_iterate(host: Host, model: Model, location: str, iterate: Iterate, solved: range, kept: range) -> None:
    """The layers `kept` of a volume, from an iterate of the layers `solved`."""
    for first in kept[::_LAYERS]:
        x = iterate.read(slice(first - solved.start, min(first + _LAYERS, kept.stop) - solved.start))
        write_layers(host, model, location, first, _bounded(model, x, first))


def iterate_as_result(host: Host, model: Model, iterate: Iterate) -> str:
    """Returns its location."""
    shape = model.solve_shape
    if len(shape) < 3:
        x = _bounded(model, iterate.read(slice(None)), 0)
        return write_image(host, model, Block.even(host.communicator, shape), x)
    location = host.workspace.new_result(model)
    write_iterate(host, model, location, iterate, range(shape[0]), range(shape[0]))
    return location
