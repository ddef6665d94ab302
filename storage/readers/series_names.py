"""Telling from their names which files form a series, in what order, and whether they are flats or darks."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from .source import natural_order

ROLES = {
    "dark": r"dark|(?<![a-z])(df|di|dc)(?![a-z])",
    "flat": r"flat|white|bright|open.?beam|(?<![a-z])(ff|io|i0|ob|ref)(?![a-z])",
    "angles": r"angle|theta|tlt$",
}
_PICTURES = (".tif", ".tiff", ".png", ".edf", ".dcm", ".dicom")
FITS = (".fits", ".fit", ".fts")  # which are frames only where several are numbered alike
_NUMBERS = r"[0-9]+(?:[._-][0-9]+)*(?=[^/]*$)"
_SIGNED_NUMBERS = r"[-+]?[0-9]+(?:(?:[._]?[-+]|[._])[0-9]+)*(?=[^/]*$)"
_FEWEST_VIEWS = 3


def role_of(name: str) -> str | None:
    return next((role for role, pattern in ROLES.items() if re.search(pattern, name.lower())), None)


@dataclass
class Series:
    paths: list[Path]
    role: str | None
    angles: list[float] | None = None  # where the names hold signed numbers


def _pattern(name: str, numbers: str) -> str:
    suffix = Path(name).suffix
    return re.sub(numbers, "*", name.removesuffix(suffix)) + suffix.lower()


def _in_order(paths: list[Path], role: str | None) -> Series:
    """By the one number in which the names differ, if it has a decimal point or changes sign."""
    numbers = [re.findall(r"[-+]?[0-9]+(?:\.[0-9]+)?", path.stem) for path in paths]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) == 1 and len(set(map(len, numbers))) == 1:
        signed = len({text.startswith("-") for text in varying[0]}) > 1  # or else it is only a hyphen
        values = [float(text) if signed else abs(float(text)) for text in varying[0]]
        ordered = [path for _, path in sorted(zip(values, paths, strict=True))]
        return Series(ordered, role, sorted(values) if signed else None)
    return Series(paths, role)


def _views_among(groups: dict[str, Series]) -> None:
    """A sample may be called white marble. If no series is left for the views, they are the longest."""
    if any(group.role is None and len(group.paths) >= _FEWEST_VIEWS for group in groups.values()) or not groups:
        return

    def has_rival(group: Series) -> bool:
        return sum(other.role == group.role for other in groups.values()) > 1

    def other_letters(name: str) -> int:
        return len(re.findall("[a-z]", re.sub(rf"{'|'.join(ROLES.values())}|fields?|\.[a-z]+$", "", name.lower())))

    named = [group for name, group in groups.items() if other_letters(name) > 2]
    named = named or [group for group in groups.values() if has_rival(group)]
    longest = max(named, key=lambda group: len(group.paths), default=None)
    if longest and len(longest.paths) >= _FEWEST_VIEWS and len(groups) > 1:
        longest.role = None


def sort_out(folder: Path, paths: list[Path]) -> tuple[dict[str, Series], list[Path]]:
    """The series by name, and the other files."""
    alike, others = defaultdict(list), []
    for path in sorted(paths, key=natural_order):
        is_frame = path.suffix.lower() in (*_PICTURES, *FITS)
        (alike[_pattern(path.relative_to(folder).as_posix(), _SIGNED_NUMBERS)] if is_frame else others).append(path)

    groups = {}
    for name, members in alike.items():
        role = role if (role := role_of(name)) in ("flat", "dark") else None
        if name.endswith(FITS) and len(members) < (2 if role else _FEWEST_VIEWS):
            others += members
            continue
        unsigned = {_pattern(path.relative_to(folder).as_posix(), _NUMBERS) for path in members}
        groups[unsigned.pop() if len(unsigned) == 1 else name] = _in_order(members, role)
    _views_among(groups)

    joined: dict[str, Series] = {}
    for name, group in groups.items():
        if group.role:
            joined.setdefault(group.role, Series([], group.role)).paths += group.paths
        else:
            joined[name] = group
    return joined, others
