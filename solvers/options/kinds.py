"""The kinds of value that an option takes. Each front door has one table that says how it shows and reads them."""

import math
import re
from dataclasses import dataclass
from typing import Any

from ..common import validation
from ..common.errors import InputError

_MOST_LEVELS = 8
SPAN = r"-?[0-9]{1,12}|(-?[0-9]{1,12})?:(-?[0-9]{1,12})?(:([1-9][0-9]{0,11})?)?"
_FLOAT = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
ANGLE_RANGE = rf"^({_FLOAT}):({_FLOAT}):([0-9]{{1,7}})$"


@dataclass(frozen=True)
class Kind:
    def checked(self, value: Any, name: str) -> Any:
        """A Python caller's value in its standard form. Raises InputError if it has none."""
        return value


@dataclass(frozen=True)
class Number(Kind):
    positive: bool = False
    or_zero: bool = False
    most: float | None = None
    words: tuple[str, ...] = ()  # that may stand in its place, such as "auto"

    def checked(self, value: Any, name: str) -> float | str:
        if self.words and isinstance(value, str):
            return validation.one_of(value, name, self.words)
        number = validation.finite(value, name)
        if self.positive:
            validation.positive(value, name, or_zero=self.or_zero)
        if self.most is not None and number > self.most:
            raise InputError(f"{name} must be at most {self.most:g}, not {value!r}.")
        return number


@dataclass(frozen=True)
class Whole(Kind):
    least: int = 1
    most: int = 2**31 - 1

    def checked(self, value: Any, name: str) -> int:
        return validation.count(value, name, self.least)


@dataclass(frozen=True)
class Wholes(Kind):
    """One whole number for each axis."""

    def checked(self, value: Any, name: str) -> list[int]:
        return [validation.count(item, name, 0) for item in (value if hasattr(value, "__len__") else [value])]


@dataclass(frozen=True)
class Numbers(Kind):
    """One above zero, or one for each channel."""

    def checked(self, value: Any, name: str) -> list[float]:
        return [validation.positive(item, name) for item in (value if hasattr(value, "__len__") else [value])]


@dataclass(frozen=True)
class Switch(Kind):
    def checked(self, value: Any, name: str) -> bool:
        return bool(value)


@dataclass(frozen=True)
class Choice(Kind):
    words: tuple[str, ...]

    def checked(self, value: Any, name: str) -> str:
        return validation.one_of(value, name, self.words)


@dataclass(frozen=True)
class Name(Kind):
    """A row of a table, such as that of the methods. The table's owner checks it."""


@dataclass(frozen=True)
class RuleOrNumber(Kind):
    """The name of a rule, or a number. A job has a field for each."""


@dataclass(frozen=True)
class Text(Kind):
    """Several words may also come as a list."""

    def checked(self, value: Any, name: str) -> str:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


@dataclass(frozen=True)
class Span(Kind):
    """A:B or A:B:STEP as in Python, or one index."""

    def checked(self, value: Any, name: str = "") -> str:
        if isinstance(value, slice | range):
            value = value.start, value.stop, value.step
        if isinstance(value, list | tuple):
            value = ":".join("" if part is None else str(part) for part in value)
        text = str(value).replace(" ", "")
        if not re.fullmatch(SPAN, text):
            raise InputError(f"{text[:40]!r} is not a range. Write A:B or A:B:STEP, as in 0:10, which leaves out 10.")
        return text


@dataclass(frozen=True)
class Rectangle(Kind):
    """Y0:Y1,X0:X1, or a pair of spans."""

    def checked(self, value: Any, name: str = "") -> str:
        spans = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else []
        spans = [Span().checked(span) for span in spans]
        if len(spans) != 2 or any(as_slice(span).step not in (None, 1) for span in spans):
            raise InputError(f"{str(value)[:40]!r} is not a box. Write Y0:Y1,X0:X1, as in 100:300,200:400.")
        return ",".join(spans)


@dataclass(frozen=True)
class Interval(Kind):
    """LO:HI, a pair of numbers, or "auto"."""

    def checked(self, value: Any, name: str = "window") -> str:
        text = ":".join(map(str, value)) if hasattr(value, "__len__") and not isinstance(value, str) else str(value)
        ends = re.fullmatch(rf"({_FLOAT}):({_FLOAT})", text := text.replace(" ", "").lower())
        if text != "auto" and not (ends and -math.inf < float(ends[1]) < float(ends[2]) < math.inf):
            raise InputError(f"The {name} {text[:40]!r} is not understood. Write LO:HI with LO below HI, as in 0:2.5.")
        return text


def interval_of(text: str | None) -> list[float] | None:
    return None if text in (None, "auto") else [float(end) for end in str(text).split(":")]


def as_slice(span: str | None) -> slice:
    if span is None:
        return slice(None)
    parts = [int(part) if part else None for part in span.split(":")]
    if len(parts) > 1:
        return slice(*parts)
    index = parts[0] or 0
    return slice(index, index + 1 or None)


@dataclass(frozen=True)
class Array(Kind):
    """In a job, a file or a dataset. In the library, the array itself."""


@dataclass(frozen=True)
class Arrays(Kind):
    """A list of them. True is an empty one."""


@dataclass(frozen=True)
class Angles(Array):
    """An array, a list of numbers, or FIRST:LAST:COUNT."""


@dataclass(frozen=True)
class Psf(Array):
    """An array, or the name of a model with its numbers."""


def is_microscope(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() in ("widefield", "confocal", "light-sheet")


def is_psf_model(value: Any) -> bool:
    has_name = isinstance(value, str) and re.match(r"(?i)\s*(stars\s*$|(gaussian|moffat)\s*(:(?!:)|$))", value)
    return bool(has_name) or is_microscope(value)


@dataclass(frozen=True)
class Support(Array):
    """An array, or "auto"."""


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


@dataclass(frozen=True)
class Levels(Kind):
    """How many there are, or the list of them. Either may come as text."""

    def checked(self, value: Any, name: str = "materials") -> int | list[float]:
        words = value.split(",") if isinstance(value, str) else value if hasattr(value, "__len__") else [value]
        try:
            numbers = [float(word) for word in words]
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) == 1 and numbers[0].is_integer() and 2 <= numbers[0] <= _MOST_LEVELS:
            return int(numbers[0])
        if 2 <= len(numbers) <= _MOST_LEVELS and all(0 <= number < math.inf for number in numbers) and any(numbers):
            return numbers
        raise InputError(
            f"{name} must be a count from 2 to {_MOST_LEVELS}, air included, or a list of densities such as 0,0.05."
        )


@dataclass(frozen=True)
class Earlier(Kind):
    """The result of another job."""


@dataclass(frozen=True)
class Like(Earlier):
    """That, or only its recipe."""


NUMBER = Number()
POSITIVE = Number(positive=True)
NON_NEGATIVE = Number(positive=True, or_zero=True)
NUMBER_OR_AUTO = Number(words=("auto",))
NUMBER_AUTO_OR_OFF = Number(words=("auto", "off"))
