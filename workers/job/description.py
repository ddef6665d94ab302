"""The job description. A field that is left out is read from the data's file, or chosen automatically."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...solvers.settings import Request
from .fields import Count, NonNegative, Number, Positive, Section, Span, Text, Whole, Word

MAX_LISTED_ANGLES = 100_000
_FLOAT = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
ANGLE_RANGE = rf"^({_FLOAT}):({_FLOAT}):([0-9]{{1,7}})$"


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


def _joined(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _numbers(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else [value] if isinstance(value, int) else value


def _angles(value: Any) -> Any:
    if isinstance(value, str) and not re.match(ANGLE_RANGE, value):
        raise ValueError('write FIRST:LAST:COUNT, a list of numbers, {"dataset": ID} or {"source": PATH}')
    return value


class Data(Array):
    flat: Array | None = None
    dark: Array | None = None
    weights: Array | None = None
    rows: Span | None = None
    views: Span | None = None
    axes: Annotated[Text, BeforeValidator(_joined)] | None = None
    values: Annotated[Literal["counts", "transmission", "line-integrals"], Word] | None = None
    mask_columns: bool | None = None
    remove_stripes: bool | None = None


_CT_FIELDS = {"angles", "angle_unit", "centre", "size", "pixel_size", "detector_pitch", "widen"}
_OPERATOR_FIELDS = {
    "parallel": _CT_FIELDS,
    "fan": _CT_FIELDS | {"source_distance", "detector_distance"},
    "blur": {"psf", "psf_origin", "boundary", "normalise_psf", "background", "pixel_size"},
    "matrix": {"matrix", "shape"},
}
Auto = Annotated[Literal["auto"], Word]
Angles = Array | Annotated[list[Number], Field(min_length=1, max_length=MAX_LISTED_ANGLES)] | str
Wholes = Annotated[list[Whole], Field(min_length=1, max_length=3), BeforeValidator(_numbers)]


class Operator(Section):
    type: Annotated[Literal["parallel", "fan", "blur", "matrix"], Word]
    angles: Annotated[Angles, BeforeValidator(_angles)] | None = None
    angle_unit: Annotated[Literal["deg", "rad"], Word] | None = None
    centre: Number | Auto | None = None
    size: Annotated[Count, Field(le=2**15)] | None = None
    widen: bool | None = None
    pixel_size: Positive | None = None
    detector_pitch: Positive | None = None
    source_distance: Positive | None = None
    detector_distance: NonNegative | None = None
    psf: Array | None = None
    psf_origin: Wholes | None = None
    boundary: Annotated[Literal["reflect", "zero", "periodic"], Word] | None = None
    normalise_psf: bool | None = None
    background: Number | Auto | None = None
    matrix: Array | None = None
    shape: Wholes | None = None

    @model_validator(mode="after")
    def _fields_fit_type(self) -> Self:
        for name in sorted(self.model_fields_set - _OPERATOR_FIELDS[self.type] - {"type"}):
            owner = next(kind for kind, names in _OPERATOR_FIELDS.items() if name in names)
            raise ValueError(f"{name} belongs to the type {owner}, not {self.type}")
        if (needed := {"blur": "psf", "matrix": "matrix"}.get(self.type)) and getattr(self, needed) is None:
            raise ValueError(f"the type {self.type} needs {needed}")
        return self


class Penalty(Section):
    type: Annotated[Text, Word] | None = None
    p: Number | None = None
    nonnegative: bool | None = None
    tau: Positive | None = None
    lower: Number | None = None
    upper: Number | None = None
    support: Array | None = None


class Method(Section):
    name: Annotated[Text, Word] | None = None
    max_basis: Count | None = None
    iterations: Count | None = None
    tol: NonNegative | None = None
    restart_tol: NonNegative | None = None
    dtype: Annotated[Text, Word] | None = None


class Lambda(Section):
    rule: Annotated[Text, Word] | None = None
    value: NonNegative | None = None
    noise_norm: NonNegative | None = None
    noise_level: NonNegative | None = None
    noise_sigma: NonNegative | None = None
    safety: Positive | None = None
    seed: Whole | None = None

    @model_validator(mode="after")
    def _value_is_fixed(self) -> Self:
        if self.value is not None and self.rule not in (None, "fixed"):
            raise ValueError(f"a value fixes lambda, so it cannot go with the rule {self.rule}. Leave one out")
        return self


class Execution(Section):
    plan: Annotated[Literal["auto", "whole", "slabs", "blocks"], Word] = "auto"
    workers: Count | None = None
    threads: Annotated[Count, Field(le=256)] | None = None
    slab_rows: Count | None = None
    checkpoint_seconds: NonNegative | None = None


class Earlier(Section):
    """A finished job of the service, or a result in a .zarr folder."""

    job: Text | None = None
    source: Text | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.job is None) == (self.source is None):
            raise ValueError("give either job (an id) or source (a .zarr result), and not both")
        return self


class Job(Section):
    name: Annotated[Text, Field(max_length=200)] | None = None
    data: Data
    operator: Operator
    penalty: Penalty = Penalty()
    method: Method = Method()
    lam: Lambda = Field(Lambda(), alias="lambda")
    execution: Execution = Execution()
    truth: Array | None = None
    holdout: Annotated[Number, Field(gt=0, le=0.5)] | None = None
    continue_from: Earlier | None = None

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def request(self) -> Request:
        method, penalty, lam = self.method, self.penalty, self.lam
        return Request(
            method=method.name,
            penalty=penalty.type,
            lam=lam.rule if lam.value is None else lam.value,
            **penalty.model_dump(include={"p", "nonnegative", "tau"}),
            **method.model_dump(exclude={"name"}),
            **lam.model_dump(exclude={"rule", "value"}),
        )


def references(description: Any) -> list[dict[str, Any]]:
    """The parts of a description, as JSON, that name a dataset or a file."""
    if isinstance(description, list):
        return [found for item in description for found in references(item)]
    if not isinstance(description, dict):
        return []
    own = [description] if any(isinstance(description.get(key), str) for key in ("dataset", "source")) else []
    return own + references(list(description.values()))


def with_changes(description: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A copy with values set at paths like `lambda.value`. None removes a key."""
    result = dict(description)
    for path, value in changes.items():
        key, _, rest = path.partition(".")
        if rest:
            inner = result.get(key)
            result[key] = with_changes(inner if isinstance(inner, dict) else {}, {rest: value})
        elif value is None:
            result.pop(key, None)
        else:
            result[key] = value
    return result
