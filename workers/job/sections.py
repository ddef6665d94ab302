"""The fields of a job description, made from the declared options."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from ...solvers.options import kinds
from ...solvers.options.declaration import declared
from ...solvers.options.job import Options
from .fields import Number, Section, Text, Whole, Word

MAX_LISTED_ANGLES = 100_000
_MOST_ARRAYS = 1000
_ALWAYS_STATED = {"execution.plan": "auto"}  # any other field that is left out stays out


class Array(Section):
    """An uploaded dataset or a file, and which of its arrays."""

    dataset: Text | None = None
    source: Text | None = None
    name: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _split_name(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError('write an array as {"dataset": ID} or {"source": PATH}')
        if isinstance(value, dict) and "::" in str(value.get("source")) and not value.get("name"):
            source, _, name = str(value["source"]).partition("::")
            return value | {"source": source, "name": name or None}
        return value

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.dataset is None) == (self.source is None):
            raise ValueError("give either dataset (the id of an upload) or source (a path), and not both")
        return self


class Earlier(Section):
    """A finished job of the service, or a result in a .zarr folder."""

    job: Text | None = None
    source: Text | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.job is None) == (self.source is None):
            raise ValueError("give either job (an id) or source (a .zarr result), and not both")
        return self


class Like(Section):
    """A finished job of the service, a result in a .zarr folder, or the `recipe` that a result's attributes hold."""

    job: Text | None = None
    source: Text | None = None
    recipe: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if [self.job, self.source, self.recipe].count(None) != 2:
            raise ValueError("give one of job (an id), source (a .zarr result) and recipe")
        return self


def _off(value: Any) -> Any:
    """YAML reads a bare off as false."""
    return "off" if value is False else value


def _joined(value: Any) -> Any:
    value = [value] if type(value) in (int, float) else _off(value)
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _numbers(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float) else value


def _angles(value: Any) -> Any:
    if isinstance(value, str) and not re.match(kinds.ANGLE_RANGE, value):
        raise ValueError('write FIRST:LAST:COUNT, a list of numbers, {"dataset": ID} or {"source": PATH}')
    return value


def _psf(value: Any) -> Any:
    if isinstance(value, str) and not kinds.is_psf_model(value):
        raise ValueError(
            "write gaussian:FWHM, moffat:FWHM,BETA, stars, widefield, confocal, light-sheet, "
            '{"dataset": ID} or {"source": PATH}'
        )
    return value


def _support(value: Any) -> Any:
    if isinstance(value, str) and not kinds.is_auto(value):
        raise ValueError('write auto, {"dataset": ID} or {"source": PATH}')
    return value


def _one_of(words: tuple[str, ...]) -> Any:
    literal: Any = Literal
    return Annotated[literal[words], Word]


def _number(kind: kinds.Number) -> Any:
    floor: Any = {"ge" if kind.or_zero else "gt": 0} if kind.positive else {}
    number: Any = Annotated[Number, Field(le=kind.most, **floor)]
    return Annotated[number | _one_of(kind.words), BeforeValidator(_off)] if kind.words else number


_Listed = Annotated[list[Number], Field(min_length=1, max_length=MAX_LISTED_ANGLES)]
_ANNOTATIONS: dict[type[kinds.Kind], Callable[[Any], Any]] = {
    kinds.Number: _number,
    kinds.Whole: lambda kind: Annotated[Whole, Field(ge=kind.least, le=kind.most)],
    kinds.Wholes: lambda kind: Annotated[list[Whole], Field(min_length=1, max_length=3), BeforeValidator(_numbers)],
    kinds.Numbers: lambda kind: Annotated[
        list[Annotated[Number, Field(gt=0)]], Field(min_length=1, max_length=_MOST_ARRAYS), BeforeValidator(_numbers)
    ],
    kinds.Switch: lambda kind: bool,
    kinds.Choice: lambda kind: _one_of(kind.words),
    kinds.Name: lambda kind: Annotated[Text, Word],
    kinds.RuleOrNumber: lambda kind: Annotated[Text, Word],
    kinds.Text: lambda kind: Annotated[Text, BeforeValidator(_joined)],
    kinds.Rectangle: lambda kind: Annotated[str, BeforeValidator(kind.checked)],
    kinds.Interval: lambda kind: Annotated[str, BeforeValidator(kind.checked)],
    kinds.Span: lambda kind: Annotated[str, BeforeValidator(kind.checked)],
    kinds.Array: lambda kind: Array,
    kinds.Arrays: lambda kind: Annotated[
        list[Array], Field(max_length=_MOST_ARRAYS), BeforeValidator(lambda value: [] if value is True else value)
    ],
    kinds.Angles: lambda kind: Annotated[Array | _Listed | str, BeforeValidator(_angles)],
    kinds.Psf: lambda kind: Annotated[Array | Text, BeforeValidator(_psf)],
    kinds.Support: lambda kind: Annotated[Array | _one_of(("auto",)), BeforeValidator(_support)],
    kinds.Levels: lambda kind: Annotated[int | list[float], BeforeValidator(kind.checked)],
    kinds.Earlier: lambda kind: Earlier,
    kinds.Like: lambda kind: Like,
}


def declared_fields(section: str) -> Any:
    """A base class with a field for each option whose path lies in this section. "" is the top of the description."""
    fields: dict[str, Any] = {}
    for option in declared(Options):
        own, _, key = option.path.rpartition(".")
        if own == section:
            field = Field(_ALWAYS_STATED.get(option.path), description=option.description)
            fields[key] = _ANNOTATIONS[type(option.kind)](option.kind) | None, field
    return create_model(f"{section}Fields", __base__=Section, **fields)
