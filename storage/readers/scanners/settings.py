"""A scanner's text files: settings in sections, and tables with a line for each view."""

import configparser
import math
import re
from dataclasses import dataclass, field

from ....solvers.common.errors import InputError
from ... import limits
from ..file import File
from ..text import decode

_NUMBER = r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:e[-+]?[0-9]+)?"


def lines_of(source: File) -> list[str]:
    limits.require_text(source.bytes, source.name)
    text = decode(source.path.read_bytes()).replace("\xa0", " ").replace("−", "-")
    return [line.strip(" \t\ufeff\x1a") for line in text.splitlines()]


def _plain(name: str) -> str:
    """Versions of a program differ in case and spaces."""
    return re.sub(r"\s", "", name).lower()


def as_number(text: str) -> float | None:
    """With a decimal point or, as Windows writes it in many countries, a comma."""
    number = float(text.replace(",", ".")) if re.fullmatch(_NUMBER, text, re.I) else math.inf
    return number if math.isfinite(number) else None


class SettingsFile:
    def __init__(self, source: File) -> None:
        self.source = source
        self._parser = configparser.ConfigParser(delimiters="=", strict=False, interpolation=None)
        # A damaged or foreign line concerns only its own setting.
        kept = [line for line in lines_of(source) if re.fullmatch(r"\[.+\]|[^=\[]+=.*", line)]
        plain = [_plain(name) + mark + value for name, mark, value in (line.partition("=") for line in kept)]
        self._parser.read_string("\n".join(["[none]", *plain]))

    def text(self, section: str, key: str) -> str:
        return self._parser.get(_plain(section), _plain(key), fallback="")

    def number(self, section: str, key: str) -> float | None:
        """None if it is absent."""
        text = self.text(section, key)
        if text and as_number(text) is None:
            raise InputError(f"{self.source.name} gives {key} as {text[:40]!r}, which is not a number. Correct it.")
        return as_number(text)

    def size(self, section: str, key: str) -> float:
        """A number above zero, without which there is no geometry."""
        if (number := self.number(section, key)) is None or number <= 0:
            raise InputError(f"{self.source.name} gives no {key} above zero under [{section}]. Copy it again.")
        return number


def _fields(line: str) -> list[str]:
    separator = next((mark for mark in "\t;|" if mark in line), "," if line.count(",") > 1 else r":?\s+")
    return [
        field.strip(' ":').lower()
        for field in re.split(re.escape(separator) if len(separator) == 1 else separator, line)
    ]


def view_table(source: File, column: str) -> dict[int, float]:
    """The column whose heading begins so, by the views' numbers, which begin the lines. Empty if there is none."""
    place, values = None, {}
    for number, line in enumerate(lines_of(source), 1):
        fields = _fields(line)
        if not re.fullmatch("[0-9]{1,9}", fields[0]):
            place = next((place for place, field in enumerate(fields) if field.startswith(column.lower())), place)
        elif place:
            if (value := as_number(fields[place]) if place < len(fields) else None) is None:
                raise InputError(
                    f"{source.name}, line {number} ({line[:40]!r}) is cut short or damaged. Copy it again."
                )
            values[int(fields[0])] = value
    return values


@dataclass
class Acquisition:
    """What a scanner says of one scan. Lengths are in millimetres, and angles in degrees."""

    scanner: str
    prefix: str  # of the frames' names
    first: int  # the number of the first frame
    views: int
    step: float | None
    frame: tuple[float | None, float | None]  # rows and columns
    source_to_axis: float
    source_to_detector: float
    pitch: float
    pixel_height: float | None = None
    white: float | None = None  # the level of the open beam, in frames that the scanner has already flattened
    row_offset: float | None = None  # of the source's plane from the middle row, up or down
    tilt: float | None = None  # of the axis in degrees, towards the source or away from it
    is_circular: bool = True
    sense: int | None = None  # as in `Metadata`
    begins_at_right: bool = False  # of each row of a frame, as seen from the source
    angles: dict[int, float] = field(default_factory=dict)  # as logged, by the frame's number
    shifts: dict[int, float] = field(default_factory=dict)  # of the detector, in columns
    notes: list[str] = field(default_factory=list)
