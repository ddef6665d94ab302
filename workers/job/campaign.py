"""Campaigns: one job, varied over a grid or a list of cases."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...solvers.common.errors import InputError
from ...storage.sweeps import label
from .description import Job, with_changes
from .fields import Count, DescriptionError, Number, Section, Text, Word, key_paths, parse, unknown_key

MAX_MEMBERS = 10_000
HOLDOUT = 0.1
# Each score, and whether more of it is better.
SCORES = {"error": False, "psnr": True, "ssim": True, "held_out_misfit": False}


class Range(Section):
    """`count` values from `first` to `last`, both included."""

    first: Number
    last: Number
    count: Annotated[Count, Field(le=MAX_MEMBERS)]
    scale: Annotated[Literal["linear", "log"], Word] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return dict(zip(cls.model_fields, value.split(":", 3), strict=False)) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _log_is_positive(self) -> Self:
        if self.scale == "log" and min(self.first, self.last) <= 0:
            raise ValueError("a log range needs both ends above zero")
        return self

    def values(self) -> list[float | int]:
        with np.errstate(all="ignore"):
            values = (np.geomspace if self.scale == "log" else np.linspace)(self.first, self.last, self.count)
        rounded = (float(f"{value:.12g}") for value in values)
        return [int(value) if value.is_integer() and abs(value) < 2**31 else value for value in rounded]


class Variation(Section):
    """Each case is run at each point of the grid."""

    grid: dict[str, Any] = Field(default_factory=dict)
    cases: list[dict[str, Any]] = Field(default_factory=list, max_length=MAX_MEMBERS)

    def points(self) -> list[dict[str, Any]]:
        axes = {_path(key): _axis(key, values) for key, values in self.grid.items()}
        if not axes and not self.cases:
            raise DescriptionError(
                [("/grid", 'Give a grid, such as {"lambda.value": [1, 3, 10]}, or a list of cases.')]
            )
        require_count(math.prod(map(len, axes.values())) * max(len(self.cases), 1))
        cases = [_flat(case) for case in self.cases] or [{}]
        points = itertools.product(cases, *axes.values())
        return [case | dict(zip(axes, point, strict=True)) for case, *point in points]


class Campaign(Variation):
    name: Annotated[Text, Field(max_length=200)] | None = None
    job: dict[str, Any]
    rank_by: Literal["error", "psnr", "ssim", "held_out_misfit"] | None = None

    def member(self, parameters: dict[str, Any]) -> Job:
        description = self.job
        if "lambda.value" in parameters:  # a swept value takes the place of the job's rule, and the other way round
            description = with_changes(description, {"lambda.rule": None})
        elif parameters.get("lambda.rule", "fixed") != "fixed":
            description = with_changes(description, {"lambda.value": None})
        for place, other in ((".source", ".dataset"), (".dataset", ".source")):  # and so does one kind of array
            description = with_changes(
                description, {p.replace(place, other): None for p in parameters if p.endswith(place)}
            )
        description = with_changes(description, parameters)
        if self.rank_by == "held_out_misfit" or "truth" not in description:
            description = {"holdout": HOLDOUT} | description
        try:
            job = parse(Job, description)
        except DescriptionError as error:
            pointers = [(f"/job{pointer}", about(parameters, message)) for pointer, message in error.errors]
            raise DescriptionError(pointers) from None
        if job.truth is None and self.rank_by not in (None, "held_out_misfit"):
            raise DescriptionError([("/rank_by", f"Ranking by {self.rank_by} needs the job's truth. Give it.")])
        return job


def about(parameters: dict[str, Any], message: str) -> str:
    return f"In the member with {label(parameters)}: {message}"


def require_count(members: int) -> None:
    if members > MAX_MEMBERS:
        raise InputError(f"The campaign has {members:,} members, and the limit is {MAX_MEMBERS:,}. Split it up.")


_PATHS = key_paths(Job)


def _path(key: str) -> str:
    if (path := Section.standard_key(key)) not in _PATHS:
        raise DescriptionError([("/grid", unknown_key(path[:80], _PATHS))])
    return path


def _axis(key: str, values: Any) -> list[Any]:
    if isinstance(values, list) and values:
        return values
    try:
        if isinstance(values, dict | str):
            return parse(Range, values).values()
        cause = "it has no list of values."
    except DescriptionError as error:
        cause = str(error)
    cure = 'Give a list, or a range such as {"first": 1, "last": 100, "count": 5, "scale": "log"} or "1:100:5:log".'
    raise DescriptionError([(f"/grid/{key}", f"The axis {key}: {cause} {cure}")])


def _flat(case: dict[str, Any]) -> dict[str, Any]:
    """A case may be nested like a job, or use paths."""
    flat = {}
    for key, value in case.items():
        if isinstance(value, dict) and value and not {"dataset", "source"} & set(value):
            flat |= _flat({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            flat[_path(key)] = value
    return flat


def ranks(summaries: Sequence[Mapping[str, Any] | None], rank_by: str | None) -> tuple[str, list[int | None]]:
    """The score that ranks, and each member's place by it, counting from 1."""
    scored = {number: summary for number, summary in enumerate(summaries) if summary}
    score = rank_by or ("error" if any("error" in summary for summary in scored.values()) else "held_out_misfit")
    values = {number: summary[score] for number, summary in scored.items() if summary.get(score) is not None}
    places = {
        number: place for place, number in enumerate(sorted(values, key=values.__getitem__, reverse=SCORES[score]), 1)
    }
    return score, [places.get(number) for number in range(len(summaries))]


def overall_status(counts: Mapping[str, int]) -> str:
    """A campaign's, from how many members have each."""
    if counts["accepted"] or counts["running"]:
        return "accepted" if counts["accepted"] == sum(counts.values()) else "running"
    return next((status for status in ("dismissed", "successful", "failed") if counts[status]), "dismissed")
