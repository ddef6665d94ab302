"""Surveys, prepared data and operators that a worker keeps for the next members of a campaign."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from ...solvers.algebra.team import Team
from ...solvers.report import Report
from ..models.model import Model, Part, Survey
from .order import Order

T = TypeVar("T")
_KEPT = 4
_MOST_BYTES = 1 << 26  # of one member's data and operator
_kept: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.Lock()


def _shared(order: Order, model: Model, what: str, make: Callable[[], T]) -> T:
    if order.campaign is None:
        return make()
    key = order.campaign, what, model.preparation_key()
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


def survey_of(order: Order, model: Model) -> Survey:
    return copy.deepcopy(_shared(order, model, "survey", model.survey))


def part_of(order: Order, model: Model, survey: Survey, team: Team, layers: range) -> tuple[Part, Report]:
    def load() -> tuple[Part, Report]:
        return model.load(survey, team, layers, report := Report()), report

    small = 8 * model.data.size + model.operator_bytes(survey, 1) <= _MOST_BYTES
    return _shared(order, model, f"part {layers}", load) if small and team.size == 1 else load()
