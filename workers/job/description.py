"""The job description. A field that is left out is read from the data's file, or chosen automatically."""

from functools import reduce
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...solvers.options.declaration import OPERATORS, declared
from ...solvers.options.job import Options
from .fields import NonNegative, Section, Text, Word
from .sections import Array, declared_fields

_OPTIONS = declared(Options)


class Data(declared_fields("data"), Array):
    """The measurements."""


class Operator(declared_fields("operator")):
    type: Annotated[Literal[OPERATORS], Word]  # pyright: ignore[reportInvalidTypeForm]

    @model_validator(mode="after")
    def _fields_fit_type(self) -> Self:
        given = {f"operator.{name}": name for name in self.model_fields_set}
        for option in _OPTIONS:
            if option.path in given and self.type not in option.operators:
                raise ValueError(f"{given[option.path]} belongs to the type {option.operators[0]}, not {self.type}")
        if self.type == "matrix" and self.matrix is None:
            raise ValueError("the type matrix needs matrix")
        return self


class Penalty(declared_fields("penalty")):
    """What the image is like."""


class Method(declared_fields("method")):
    """The solver."""


class Lambda(declared_fields("lambda")):
    value: NonNegative | None = Field(None, description="A number that fixes lambda.")

    @model_validator(mode="after")
    def _value_is_fixed(self) -> Self:
        if self.value is not None and self.rule not in (None, "fixed"):
            raise ValueError(f"a value fixes lambda, so it cannot go with the rule {self.rule}. Leave one out")
        return self


class Export(declared_fields("export")):
    """How the values are given in other formats."""


class Execution(declared_fields("execution")):
    """Where and how the job runs."""


class _Sections(Section):
    name: Annotated[Text, Field(max_length=200)] | None = None
    data: Data
    operator: Operator
    penalty: Penalty = Penalty()
    method: Method = Method()
    lam: Lambda = Field(Lambda(), alias="lambda")
    export: Export | None = None
    execution: Execution = Execution()


class Job(declared_fields(""), _Sections):
    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def _at(self, path: str) -> Any:
        keys = ["lam" if key == "lambda" else key for key in path.split(".")]
        return reduce(lambda section, key: section and getattr(section, key), keys, self)

    def options(self) -> Options:
        values = {option.name: self._at(option.path) for option in _OPTIONS}
        if self.lam.value is not None:
            values["lam"] = self.lam.value
        given = {name: value for name, value in values.items() if value is not None}
        return Options(data=self.data, operator=self.operator.type, **given)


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
