"""How an option is declared: as a field of a dataclass, which carries all that the front doors need to know."""

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import cache
from typing import Any, TypeVar

from .kinds import Kind

T = TypeVar("T")

CONE = ("cone",)
DIVERGING = ("fan", *CONE)
CT = ("parallel", *DIVERGING)
UNITS = ("1/m", "1/cm", "1/mm", "1/um", "1/nm", "1/pixel")  # of a scan's values
BLUR = ("blur",)
MATRIX = ("matrix",)
OPERATORS = (*CT, *BLUR, *MATRIX)


class Group(StrEnum):
    """The titles under which `--help` lists the flags, in order."""

    EVERYDAY = "Everyday"
    DATA = "The data"
    GEOMETRY = "The instrument"
    OPTICS = "The microscope"
    CORRECTIONS = "Corrections"
    PENALTY = "What the image is like"
    LAMBDA = "Choosing lambda"
    SOLVER = "The solver"
    EXPORT = "What is written"
    EXECUTION = "Where and how it runs"


@dataclass(frozen=True)
class Option:
    path: str  # in the job description
    kind: Kind
    help: str
    group: Group
    default: str = ""  # in words: what happens when it is left out
    operators: tuple[str, ...] = OPERATORS
    metavar: str | None = None
    flags: tuple[str, ...] | None = None  # None is the name with hyphens, and () is no flag
    label: str | None = None  # on the web form; None is the name in words
    name: str = ""  # of the field, which is the library's keyword

    @property
    def description(self) -> str:
        return f"{self.help} Default: {self.default}." if self.default else self.help

    @property
    def flag_names(self) -> tuple[str, ...]:
        return (f"--{self.name.replace('_', '-')}",) if self.flags is None else self.flags


def option(path: str, kind: Kind, help: str, group: Group, *, value: Any = None, **others: Any) -> Any:
    """`value` is the field's own default. None leaves the choice to the data."""
    if value is not None:
        others.setdefault("default", f"{value:g}" if isinstance(value, float) else str(value))
    return field(default=value, metadata={"option": Option(path, kind, help, group, **others)})


@cache
def declared(options: Any) -> list[Option]:
    """Those of a dataclass, in order."""
    return [replace(item.metadata["option"], name=item.name) for item in fields(options) if "option" in item.metadata]


def from_keywords(options: type[T], keywords: dict[str, Any]) -> T:
    """Check a Python caller's values. None is the same as leaving one out."""
    kinds = {item.name: item.kind for item in declared(options)}
    return options(**{name: kinds[name].checked(value, name) for name, value in keywords.items() if value is not None})
