"""Numbers in text and CSV, as people and spreadsheets save them."""

import codecs
import csv
import re

import numpy as np

from ...solvers.common.errors import InputError
from ...solvers.data.lazy import LazyArray
from ...solvers.data.metadata import Metadata
from .. import limits
from ..contents import Contents
from .file import File, angle_unit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""})
_NUMBER = r"[-+]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[ed][-+]?[0-9]+)?|nan|inf(?:inity)?)"
_DATA_LINE = re.compile(rf"[\s\"'\[(;,|]*{_NUMBER}(?![\w/:-])[^a-z]*(?:(?:[ed](?=[-+0-9])|nan|inf)[^a-z]*)*", re.I)
# A line that begins with a number and a separator is data whatever follows: a column of remarks, or a spoilt value.
_RECORD = re.compile(rf'\s*"?{_NUMBER}"?[;,|\t](?! )', re.I)

# What a typing mistake or a spreadsheet leaves in the place of a number.
_SPOILT = re.compile(
    r"[\s\"]*(?:[-+.,]?[0-9]\S{0,11}|[OoIl][0-9.,]+|n/?a|null|none|[-?]|#(?:[A-Z/0]+[!?]|N/A))[\s\"]*", re.I
)


def decode(raw: bytes) -> str:
    """By the byte-order mark; else as UTF-16 if every other byte is zero; else as UTF-8, or else Windows text."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _commas_are_decimal(lines: list[str], header: str, notes: list[str]) -> bool:
    """For lines with commas and neither semicolons nor tabs."""
    if any('"' in line or "." in line or re.search(r",\s|,-|\s,|,$", line) for line in lines):
        return False
    if any(re.search(r"[0-9]\s+[-+0-9]", line) for line in lines):
        return True
    counts = {line.count(",") for line in lines}
    if counts != {1}:
        return counts == {0, 1}
    pairs = [line.split(",") for line in lines]
    if any(re.match(r"0[0-9]", second) for _, second in pairs):
        return True
    if re.search(r"\w,\w", header):
        return False
    numbered = all(first.lstrip("-").isdigit() and second.isdigit() for first, second in pairs)
    steps = np.diff(np.array(pairs, float), axis=0) if numbered else None
    if steps is not None and len(steps) > 1 and (steps[:, 0] == 1).all() and steps[:, 1].any():
        notes.append("Read lines like '1,5' as two columns, since the first counts up. Use '1.5' for a decimal.")
        return False
    notes.append("Read the commas as decimal marks. Separate two columns by a semicolon or a tab.")
    return True


def _fields(line: str, delimiter: str | None) -> list[str]:
    line = line.strip("[]() ")
    fields = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip().strip("\"'°").strip() for field in fields]


def _is_spoilt(line: str, above: list[str]) -> bool:
    """A heading such as 2theta may begin with a digit too, but has a word in it."""
    return bool(_SPOILT.fullmatch(line)) and (bool(above) or not re.search(r"[0-9][^\W\d]{3}|[θΘ]", line))


def _gaps(data: list[tuple[int, str]], text: str) -> list[str]:
    """In a single column, an empty line may be an empty cell."""
    lines, numbers = text.splitlines(), {number for number, _ in data}
    empty = [
        number
        for number in range(data[0][0], data[-1][0])
        if number not in numbers and not lines[number - 1].strip(' \t;,|"')
    ]
    if not 0 < len(empty) < len(data) / 4:
        return []
    return [f"{len(empty)} empty lines were passed over, from line {empty[0]} on. Write nan for a missing value."]


def _split(text: str, name: str) -> tuple[str, list[str], list[tuple[int, str]]]:
    """The text above the numbers, its lines, and the numbered lines of data."""
    above: list[str] = []
    data: list[tuple[int, str]] = []
    last = None  # the line of text nearest above the numbers
    for number, whole in enumerate(text.translate(_PLAIN).splitlines(), 1):
        line = re.split(r"#(?![A-Z/0]+[!?]|N/A)|^%|^//", whole.strip(" "))[0].strip(" ")
        if (data and line.strip(' \t;,|"[]')) or (not data and (_DATA_LINE.fullmatch(line) or _RECORD.match(line))):
            data.append((number, line))
        elif not data and whole.strip(' \t;,|"'):
            above.append(whole.strip(" #%"))
            last = number, line
    if data and last and last[0] == data[0][0] - 1 and _is_spoilt(last[1], above[:-1]):
        data.insert(0, last)  # which is then refused by its number, or else every value would move up one place
    if not data:
        raise InputError(f"{name} is in no format that flexrecon reads: as text, it has no line of numbers.")
    return " ".join(above), above, data


def _table(data: list[tuple[int, str]], delimiter: str | None, name: str) -> tuple[np.ndarray, list[int]]:
    """The numbers, and the places of the columns that hold any."""
    rows = [_fields(line, delimiter) for _, line in data]
    # A column of remarks is passed over, but not one like "1.5 mm", which is refused below.
    begins_with_number = re.compile(rf"\W*{_NUMBER}(?![a-z]{{4}})", re.I).match
    numeric = {place for row in rows for place, field in enumerate(row) if begins_with_number(field)}
    used = sorted(numeric or {0})
    table = np.empty((len(rows), len(used)))
    for target, row, (number, line) in zip(table, rows, data, strict=True):
        for column, place in enumerate(used):
            field = row[place] if place < len(row) else ""
            if not re.fullmatch(_NUMBER, field, re.I):
                cause = f"{field!r} is not a number" if field else f"it has fewer than {len(used)} values"
                raise InputError(
                    f"{name}, line {number} ({line[:40]!r}): {cause}. Below any header, give the same count of "
                    "numbers on each line, with no thousands separators, and start remarks with #."
                )
            target[column] = float(field.replace(",", ".").lower().replace("d", "e"))
    if any("." in line for _, line in data) and any("," in field for row in rows for field in row):
        raise InputError(f"{name} has both points and commas in its numbers. Save it without thousands separators.")
    return table, used


def read(source: File) -> Contents:
    limits.require_text(source.bytes, source.name)
    heading, above, data = _split(text := decode(source.path.read_bytes()), source.name)
    lines, notes = [line for _, line in data], []
    delimiter = next((mark for mark in ";|\t," if any(mark in line for line in lines)), None)
    if delimiter == "," and _commas_are_decimal(lines, above[-1] if above else "", notes):
        delimiter = None
    if delimiter == "\t" and not any("\t\t" in line for line in lines):
        delimiter = None
    table, used = _table(data, delimiter, source.name)

    titles = _fields(above[-1], delimiter) if above else []
    is_like_a_row = len(titles) == len(_fields(lines[0], delimiter))
    if is_like_a_row and any(re.fullmatch(_NUMBER, title, re.I) for title in titles):
        notes.append(
            f"The line {above[-1][:40]!r} was taken for a heading. If it is data, write nan for what it lacks."
        )

    def entry(values: np.ndarray, title: str, column: str | None = None) -> LazyArray:
        unit = angle_unit(title) or ("deg" if "°" in lines[0] or source.name.lower().endswith("tlt") else None)
        return LazyArray.of(values, Metadata(angle_unit=unit, title=column, notes=list(notes)))

    if 1 in table.shape:
        notes += _gaps(data, text)
        title = titles[used[0]] if len(table) > 1 and is_like_a_row else None
        return Contents("text", {"data": entry(table.ravel(), heading, title)}, "data")
    contents = Contents("text", {"table": entry(table, heading)}, "table")
    if len(used) <= 16:
        for column, place in enumerate(used):
            title = titles[place] if used[-1] < len(titles) else ""
            contents.entries[str(column)] = entry(table[:, column], title or heading, title or None)
            if title:
                contents.aliases[title] = str(column)
    steps = np.diff(table[:, 0])
    is_axis = len(table) > 2 and ((steps > 0).all() or (steps < 0).all())
    for column in range(1, len(contents.entries) - 1 if is_axis else 0):
        contents.entries[str(column)].metadata.axis = "0"
    if len(used) == 2 and (steps != 1).any() and table[0, 1] in (0, 1) and (np.diff(table[:, 1]) == 1).all():
        contents.primary = "0"
        contents.entries["0"].metadata.notes.append(f"Took the first column of {source.name}; the second only counts.")
    elif len(used) == 2 and is_axis:
        contents.primary = "1"
        contents.entries["1"].metadata.notes.append(
            f"Took the second column of {source.name}; the first looks like its axis. FILE::0 picks the first."
        )
    return contents
