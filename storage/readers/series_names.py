"""Telling from their names which files form a series, in what order, and whether they are flats or darks."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path

from . import dicom
from .file import natural_order

ROLES = {
    "dark": r"dark|(?<![a-z])(df|di|dc)(?![a-z])",
    "flat": r"flat|white|bright|open.?beam|(?<![a-z])(ff|io|i0|ob|ref)(?![a-z])",
    "angles": r"angle|theta|tlt$",
}
_PICTURES = (".tif", ".tiff", ".png", ".edf", ".dcm", ".dicom")
FITS = (".fits", ".fit", ".fts")  # which are frames only where several are numbered alike
_NUMBERS = r"[0-9]+(?:[._-][0-9]+)*(?=[^/]*$)"
_SIGNED_NUMBERS = r"[-+]?[0-9]+(?:(?:[._]?[-+]|[._])[0-9]+)*(?=[^/]*$)"
FEWEST_VIEWS = 3
_REGULAR = 0.6  # of the steps between frames' numbers that must be alike, for the others to be gaps


def role_of(name: str) -> str | None:
    return next((role for role, pattern in ROLES.items() if re.search(pattern, name.lower())), None)


@dataclass
class Series:
    paths: list[Path]
    role: str | None
    angles: list[float] | None = None  # where the names hold signed numbers, or the files their angles
    numbers: list[int] | None = None  # of the frames, where the files state them
    notes: list[str] = field(default_factory=list)

    def places(self) -> list[int] | None:
        """Of the frames in the series as it was numbered, where a few are absent from that."""
        found = [re.findall(r"[0-9]+", path.stem) for path in self.paths]
        varying = [column for column in zip(*found, strict=False) if len(set(column)) > 1]
        numbers = self.numbers or (list(map(int, varying[0])) if len(varying) == 1 else [])
        steps = Counter(later - earlier for earlier, later in pairwise(numbers))
        if self.angles or len(numbers) <= FEWEST_VIEWS or len(steps) == 1:
            return None
        usual, count = steps.most_common(1)[0]
        if usual < 1 or count < _REGULAR * len(numbers) or any(step < 1 or step % usual for step in steps):
            return None
        places = [(number - numbers[0]) // usual for number in numbers]
        return places if places[-1] < 2 * len(places) else None


def _pattern(name: str, numbers: str) -> str:
    suffix = "" if Path(name).suffix[1:].isdigit() else Path(name).suffix
    return re.sub(numbers, "*", name.removesuffix(suffix)) + suffix.lower()


def _in_order(paths: list[Path], role: str | None) -> Series:
    """By the one number in which the names differ, if it has a decimal point or changes sign."""
    numbers = [re.findall(r"[-+]?[0-9]+(?:\.[0-9]+)?", path.stem) for path in paths]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) == 1 and len(set(map(len, numbers))) == 1:
        signed = len({text.startswith("-") for text in varying[0]}) > 1  # or else it is only a hyphen
        values = [float(text) if signed else abs(float(text)) for text in varying[0]]
        ordered = [path for _, path in sorted(zip(values, paths, strict=True))]
        notes = ["The views are in the order of the signed numbers in their names."] * signed
        return Series(ordered, role, sorted(values) if signed else None, notes=notes)
    return Series(paths, role)


def _by_series_uid(groups: dict[str, Series]) -> dict[str, Series]:
    """An export may name its DICOM frames at random, which scatters one series over many groups."""
    scattered = defaultdict(list)
    for name, group in groups.items():
        # Random hexadecimal digits spell dc or ff now and then.
        is_chance = len(group.paths) == 1 and re.search("[0-9a-f]{8}", group.paths[0].name, re.I)
        if (is_chance or not group.role) and (label := dicom.label_of(group.paths[0])):
            scattered[group.paths[0].parent, label.series].append(name)
    joined = dict(groups)
    for names in (names for names in scattered.values() if len(names) > FEWEST_VIEWS):
        joined[names[0]] = Series([path for name in names for path in joined.pop(name).paths], None)
    return joined


def _by_instance_number(group: Series) -> Series:
    labels = dict(zip(group.paths, takewhile(bool, map(dicom.label_of, group.paths)), strict=False))
    numbered = {label.number: path for path, label in labels.items() if label and label.number is not None}
    if len(numbered) < len(group.paths):
        return group
    paths = [numbered[number] for number in sorted(numbered)]
    angles = [label.angle for path in paths if (label := labels[path]) and label.angle is not None]
    has_angles = len(angles) == len(paths) and len(set(angles)) > max(len(angles) / 2, 1)
    notes = ["The DICOM frames are in the order of their InstanceNumber."] * (paths != group.paths)
    return Series(paths, group.role, angles if has_angles else None, sorted(numbered), notes)


def _views_among(groups: dict[str, Series]) -> None:
    """A sample may be called white marble. If no series is left for the views, they are the longest."""
    if any(group.role is None and len(group.paths) >= FEWEST_VIEWS for group in groups.values()) or not groups:
        return

    def has_rival(group: Series) -> bool:
        return sum(other.role == group.role for other in groups.values()) > 1

    def other_letters(name: str) -> int:
        return len(re.findall("[a-z]", re.sub(rf"{'|'.join(ROLES.values())}|fields?|\.[a-z]+$", "", name.lower())))

    named = [group for name, group in groups.items() if other_letters(name) > 2]
    named = named or [group for group in groups.values() if has_rival(group)]
    longest = max(named, key=lambda group: len(group.paths), default=None)
    if longest and len(longest.paths) >= FEWEST_VIEWS and len(groups) > 1:
        longest.role = None


def sort_out(folder: Path, paths: list[Path]) -> tuple[dict[str, Series], list[Path]]:
    """The series by name, and the other files."""
    alike, others = defaultdict(list), []
    for path in sorted(paths, key=natural_order):
        is_frame = path.suffix.lower() in (*_PICTURES, *FITS) or dicom.is_dicom(path)
        (alike[_pattern(path.relative_to(folder).as_posix(), _SIGNED_NUMBERS)] if is_frame else others).append(path)

    groups = {}
    for name, members in alike.items():
        role = role if (role := role_of(name)) in ("flat", "dark") else None
        if name.endswith(FITS) and len(members) < (2 if role else FEWEST_VIEWS):
            others += members
            continue
        unsigned = {_pattern(path.relative_to(folder).as_posix(), _NUMBERS) for path in members}
        groups[unsigned.pop() if len(unsigned) == 1 else name] = _in_order(members, role)
    groups = _by_series_uid(groups)
    groups = {name: _by_instance_number(group) for name, group in groups.items()}
    _views_among(groups)

    joined: dict[str, Series] = {}
    for name, group in groups.items():
        if group.role:
            joined.setdefault(group.role, Series([], group.role)).paths += group.paths
        else:
            joined[name] = group
    return joined, others
