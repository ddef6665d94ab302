"""--watch. The folder is listed again and again, since a network file system tells no one of its changes."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.common.errors import Cancelled, InputError
from ...solvers.options.declaration import CT
from ...solvers.options.kinds import ANGLE_RANGE
from ...solvers.reading.scan_arrays import is_scan
from ...solvers.stages.opening import read_case
from ...storage.readers.file import natural_order
from ...workers.job.description import Job, with_changes
from ...workers.job.fields import parse
from ...workers.tasks.file_source import FileSource
from .. import outputs
from ..showing.series import Member
from .execution import solve_anywhere
from .inputs import file_source, state_of
from .naming import may_be_data, stem_of
from .printing import tell
from .series import Series

_POLL = 1.0  # seconds
_QUIET = 5.0  # seconds without a change, after which a scan that seems whole is taken
_ABANDONED = 600.0  # the same for one that does not: it is then solved as it is, or called failed
_DOUBTFUL = 60.0  # the same for one that may be a tilt series
_LOOK_WIDTH = 512  # bins, from which a quick look is binned
_LOOK_SHARE = 0.25  # of the time, that quick looks may take


@dataclass
class _Seen:
    state: str
    since: float  # by this machine's clock, which need not be the file server's
    is_settled: bool = False  # nothing more is to be done in this state
    patience: float | None = None  # once it has been found not to be whole


def _with_views_so_far(job: Job, files: FileSource) -> Job:
    """Frames that are written one by one may have all their angles already."""
    scan, angles = files.entry(job.data, is_scan), job.operator.angles
    if isinstance(angles, str) and (parts := re.match(ANGLE_RANGE, angles)):
        angles = np.linspace(float(parts[1]), float(parts[2]), int(parts[3]))
    elif not isinstance(angles, list):
        beside = files.beside(job.data, scan.metadata.angles) if scan.metadata.angles and not angles else None
        own: Any = angles or beside
        angles = files.entry(own).dense().ravel() if own else []
    if scan.metadata.planned or len(angles) <= scan.shape[0]:
        return job
    unit = job.operator.angle_unit or scan.metadata.angle_unit or ("deg" if np.ptp(angles) > 2 * np.pi + 1 else "rad")
    changes = {"operator.angles": np.asarray(angles)[: scan.shape[0]].tolist(), "operator.angle_unit": unit}
    return parse(Job, with_changes(job.as_json(), changes))


class _Watch:
    def __init__(self, series: Series, folder: Path) -> None:
        self.series, self.folder = series, folder
        self.seen: dict[Path, _Seen] = {}
        self.next_look = 0.0

    def _scans(self) -> list[Path]:
        """The outputs may lie in the same folder, and so may the files that the flags name."""
        series, found = self.series, sorted(filter(may_be_data, self.folder.iterdir()), key=natural_order)
        own = [path for name in map(stem_of, found) for path in (series.output_for(name).path, self._look(name).path)]
        own += [Path(value["source"]) for value in series.changes.values() if isinstance(value, dict)]
        ours = {place for path in own for place in (path.absolute(), *path.absolute().parents)}
        return [path for path in found if path.absolute() not in ours]

    def _look(self, name: str) -> outputs.Output:
        return outputs.Output.of(self.series.folder / f"{name}-so-far.png")

    def _why_not_whole(self, path: Path) -> tuple[str, float] | None:
        """And for how long it is then waited for."""
        try:
            with file_source(self.series.folder / "any") as files:
                case = read_case(self.series.job_for(str(path), files).options(), files)
        except (InputError, OSError) as error:
            return str(error), _ABANDONED
        if any(finding.code == "unfinished-scan" for finding in case.opener.report.findings):
            return "It lacks some of its views.", _ABANDONED
        return ("Its views do not cover half a turn.", _DOUBTFUL) if case.traits.has_wedge else None

    def _quick_look(self, path: Path) -> None:
        """The middle slice, by a back-projection with no corrections. A scan that cannot be read yet gets none."""
        series, began = self.series, time.monotonic()
        with suppress(InputError, OSError, Cancelled), file_source(series.folder / "any") as files:
            if (job := series.job_for(str(path), files)).operator.type not in CT:
                return
            shape = files.entry(job.data, is_scan).shape
            factor, middle = -(-shape[-1] // _LOOK_WIDTH), shape[1] // 2 * (len(shape) == 3)
            quick = {"method": {"name": "fbp"}, "data.corrections": False, "data.bin": factor}
            quick |= {"data.rows": f"{middle}:{middle + factor}"} | dict.fromkeys(
                ("like", "lambda", "penalty", "assess", "deviation_map")
            )
            job = parse(Job, with_changes(_with_views_so_far(job, files).as_json(), quick))
            running, look = replace(series.running, overwrite=True, report=None), self._look(stem_of(path))
            solve_anywhere(job, running, look, files, series.company())
            tell(f"{stem_of(path)} is still growing. See {look.path}.")
        self.next_look = began + (time.monotonic() - began) / _LOOK_SHARE

    def _is_due(self, path: Path) -> bool:
        name, state, now = stem_of(path), state_of(str(path)), time.monotonic()
        if not (seen := self.seen.get(path)) or seen.state != state:
            is_growing, seen = bool(seen), _Seen(state, now, self.series.is_finished(name, state))
            self.seen[path] = seen
            if is_growing and not seen.is_settled and now > self.next_look:
                self._quick_look(path)
            return False
        if seen.is_settled or now - seen.since < (seen.patience or _QUIET):
            return False
        if not seen.patience and (found := self._why_not_whole(path)):
            cause, seen.patience = found
            self.series.members[name] = Member(name, "waiting", error=cause)
            tell(f"{name} waits: {cause}")
            self._quick_look(path)
            return False
        seen.is_settled = True
        return True

    def step(self) -> None:
        due = {}
        for path in self._scans():
            with suppress(OSError):  # it has just gone, or been renamed
                due |= {stem_of(path): str(path)} if self._is_due(path) else {}
        if due:
            self.series.run(due)
            self.series.write_report(self.series.members)
        for name in due:
            self._look(name).path.unlink(missing_ok=True)


def watch(series: Series, given: list[str]) -> None:
    """Until Ctrl-C. A scan that changes after it was taken is taken again."""
    if len(given) != 1 or not Path(given[0]).is_dir() or series.running.dry_run:
        raise InputError("--watch takes the one folder into which scans are written, and no --dry-run.")
    watching = _Watch(series, Path(given[0]))
    with series:
        tell(f"Watching {given[0]}. Ctrl-C ends it.")
        while not series.bar.interrupted:
            watching.step()
            time.sleep(_POLL)
    series.conclude(series.members)
