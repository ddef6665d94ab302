"""Surveys, prepared data and operators that a worker keeps for the next members of a campaign."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from ...solvers.algebra.communicator import Communicator
from ...solvers.report import Report
from ..models.model import Calibration, Model, Part
from .submission import Submission

T = TypeVar("T")
_KEPT = 4
_MOST_BYTES = 1 << 26  # of one member's data and operator
_kept: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.Lock()


def _shared(submission: Submission, model: Model, what: str, make: Callable[[], T]) -> T:
    if submission.campaign is None:
        return make()
    key = submission.campaign, what, model.preparation_key()
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    value = make()
    with _lock:
        _kept[key] = value
        while len(_kept) > _KEPT:
            _kept.popitem(last=False)
    return value


def survey_of(submission: Submission, model: Model) -> Calibration:
    return copy.deepcopy(_shared(submission, model, "survey", model.survey))


def part_of(
    submission: Submission, model: Model, survey: Calibration, communicator: Communicator, layers: range
) -> tuple[Part, Report]:
    def load() -> tuple[Part, Report]:
        return model.load(survey, communicator, layers, report := Report()), report

    small = 8 * model.data.size + model.operator_bytes(survey, 1) <= _MOST_BYTES
    return _shared(submission, model, f"part {layers}", load) if small and communicator.size == 1 else load()
