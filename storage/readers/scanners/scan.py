"""A scanner's frames, with the geometry from its settings."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....solvers.common.errors import InputError
from ....solvers.data.lazy import LazyArray
from ....solvers.data.metadata import Metadata
from ...contents import Contents
from ..file import File, natural_order
from ..series import Reader, series
from ..text import decode
from .settings import Acquisition, SettingsFile
from .vendors import may_be_settings, vendor_of

_PART = r"~[0-9]{2}$"
Frames = dict[int, Path]  # by their numbers


class _Found(NamedTuple):
    source: File  # of the settings
    scan: Acquisition
    frames: Frames


def describe(source: File) -> Acquisition | None:
    """None if the file is no scanner's settings."""
    if not may_be_settings(source.path) or not source.path.is_file():
        return None
    with source.path.open("rb") as file:
        vendor = vendor_of(source.path, decode(file.read(8192)))
    return vendor(SettingsFile(source)) if vendor else None


def _numbered(paths: list[Path], pattern: str) -> dict[str, Frames]:
    """The TIFFs whose names are a prefix like `pattern` and a number, by their prefixes.

    Only the uppermost folder that has any counts, since slices of the same name often lie further down.
    """
    matches = {path: re.fullmatch(rf"({pattern})_?([0-9]{{1,9}})\.tiff?", path.name, re.I) for path in paths}
    folder = min((path.parent for path in paths if matches[path]), key=_depth, default=None)
    found: dict[str, Frames] = defaultdict(dict)
    for path, match in matches.items():
        if match and path.parent == folder:
            found[match[1]][int(match[2])] = path
    return found


def _depth(path: Path) -> tuple[int, list[Any]]:
    return len(path.parts), natural_order(path)


def _named_series(scan: Acquisition, paths: list[Path]) -> dict[str, Frames]:
    """The parts of a tall SkyScan scan are named PREFIX~00, PREFIX~01 and so on."""
    base, is_part = re.subn(_PART, "", scan.prefix)
    return _numbered(paths, re.escape(base) + ("~[0-9]{2}" if is_part else ""))


def _angles(scan: Acquisition, numbers: list[int], name: str) -> LazyArray:
    """Each frame is placed by its number, so one that is missing does not move the others."""
    if not scan.is_circular:
        return LazyArray.broken(InputError(f"{name} describes an orbit that is no circle. Give it with --vectors."))
    first = 0 if numbers[0] == 0 else scan.first
    places = np.array(numbers) - first
    reach = places[-1] - places[0] + np.median(np.diff(places)) if len(places) > 1 else 1
    if reach < 0.9 * scan.views or places[-1] > 1.02 * scan.views + 1:
        cause = f"{name} describes {scan.views} views, but the frames are numbered {numbers[0]} to {numbers[-1]}"
        return LazyArray.broken(InputError(f"{cause}. Copy the scan again, or give --angles."))
    logged = [scan.angles.get(place + scan.first) for place in places.tolist()]
    if None not in logged and len(scan.angles) <= scan.views + 2:
        return LazyArray.of(np.array(logged), Metadata(angle_unit="deg"))
    if not scan.step:
        return LazyArray.broken(InputError(f"{name} gives no step between the views. Give --angles."))
    return LazyArray.of(places * scan.step, Metadata(angle_unit="deg"))


def _binning(scan: Acquisition, shape: tuple[int, ...], notes: list[str]) -> float:
    """How many of the scanner's pixels make one of the frames'."""
    rows, columns = scan.frame
    if not rows or not columns or (rows, columns) == shape:
        return 1.0
    factor = columns / shape[1]
    is_binned = factor > 1.4 and abs(rows / factor - shape[0]) <= 1.5
    notes.append(
        f"The frames are {shape[0]} × {shape[1]}, and the settings say {rows:g} × {columns:g}, so they were taken as "
        f"{f'binned by {factor:.3g}' if is_binned else 'cropped'}. --detector-pitch overrides it."
    )
    return factor if is_binned else 1.0


def _add_scan(contents: Contents, key: str, source: File, scan: Acquisition, frames: Frames, read: Reader) -> None:
    numbers, entries = sorted(frames), contents.entries
    data = series(source, [frames[number] for number in numbers], read)
    contents.files[key] = set(frames.values())
    if scan.source_to_detector < scan.source_to_axis:
        raise InputError(f"{source.name} puts the detector between the source and the sample. Correct its distances.")
    notes = [*scan.notes]
    if (absent := scan.views - len(numbers)) > 0:
        notes.append(f"{absent} of the {scan.views} frames are absent. The others keep their own angles.")
    factor = _binning(scan, data.shape[-2:], notes)
    companions = {"angles": _angles(scan, numbers, source.name)}
    if scan.white and scan.white > 0:
        companions["flat"] = LazyArray.of(np.broadcast_to(np.float32(scan.white), data.shape[-2:]))
    shifts = np.array([(0, scan.shifts.get(number, 0) / factor) for number in numbers])
    if shifts.any():
        companions["shifts"] = LazyArray.of(shifts)
    height = scan.pixel_height if scan.pixel_height != scan.pitch else None
    metadata = Metadata(
        values="counts",
        axes="view,row,column",
        cone=True,
        flipped=["column"] if scan.begins_at_right else None,
        sense=scan.sense,
        length_unit="mm",
        pixel_size=scan.pitch * factor,
        pixel_height=height and height * factor,
        source_distance=scan.source_to_axis,
        detector_distance=scan.source_to_detector - scan.source_to_axis,
        row_offset=scan.row_offset / factor if scan.row_offset and abs(scan.row_offset) > 0.5 else None,
        tilt=scan.tilt,
        notes=notes,
    )
    data.metadata, entries[key] = replace(metadata, **{role: f"{key}::{role}" for role in companions}), data
    entries |= {f"{key}::{role}": entry for role, entry in companions.items()}


def _described(source: File, scans: list[tuple[File, Acquisition]], paths: list[Path]) -> dict[str, _Found]:
    """By their names. Settings beneath a scan's own folder belong to its reconstruction."""
    found: dict[str, _Found] = {}
    for own, scan in scans:
        folder = own.path.parent
        if any(other.source.path.parent in folder.parents for other in found.values()):
            continue
        for prefix, frames in _named_series(scan, [path for path in paths if folder in path.parents]).items():
            name = (folder / prefix.rstrip("_ ")).relative_to(source.path).as_posix()
            if name not in found or prefix == scan.prefix != found[name].scan.prefix:
                found[name] = _Found(own, scan, frames)
    return found


def _renamed(own: File, scan: Acquisition, paths: list[Path]) -> _Found:
    others = _numbered([path for path in paths if not re.search("_rec[0-9]", path.name)], ".*?")
    if len(frames := max(others.values(), key=len, default={})) < 3:
        raise InputError(
            f"{own.name} describes {scan.views} frames named like {scan.prefix}0001.tif, and none lies beside it. "
            "Copy the whole folder."
        )
    return _Found(own, scan, frames)


def read_scans(source: File, paths: list[Path], read: Reader, settings: list[Path] | None = None) -> Contents | None:
    """None unless a scanner's settings are among the files of this folder, or are named as `settings`."""
    candidates = map(source.at, sorted(filter(may_be_settings, settings or paths), key=_depth))
    if not (scans := [(own, scan) for own in candidates if (scan := describe(own))]):
        return None
    found = _described(source, scans, paths) or {"data": _renamed(*scans[0], paths)}
    names = sorted(found, key=lambda name: (name != scans[0][1].prefix.rstrip("_ "), name))
    contents = Contents(f"{found[names[0]].scan.scanner} scan", {}, names[0])
    for name in names:
        _add_scan(contents, name, *found[name], read)
    if len(names) > 1:
        note = f"There are {len(names)} scans or parts, and this is {names[0]}. FOLDER::{names[1]} picks the next."
        parts = sorted(name for name in names if re.sub(_PART, "", name) == re.sub(_PART, "", names[0]))
        contents.entries[names[0]].metadata.parts = parts if len(parts) > 1 else None
        note += " --join makes one volume of the parts." * (len(parts) > 1)
        contents.entries[names[0]].metadata.notes.append(note)
    return contents
