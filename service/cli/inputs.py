"""The files that a command reads."""

import glob
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...solvers.common.errors import InputError
from ...solvers.stages.opening import read_case
from ...storage.access import is_url, local_path
from ...storage.store import Store
from ...workers.job.description import Job, references
from ...workers.tasks.file_source import FileSource
from .. import outputs


def file_source(output: Path | None = None) -> FileSource:
    """Archives and downloads are unpacked on the output's disk, or else here: the temporary folder is often small."""
    folder = outputs.existing_folder(output or Path("any"))
    return FileSource(Store("", scratch=str(folder) if outputs.is_writable(folder) else None))


def _sources(description: Any) -> list[str]:
    return [reference["source"] for reference in references(description) if "source" in reference]


def _matches(source: str) -> list[Path]:
    if is_url(path := local_path(source)):
        return []
    return [Path(path)] if Path(path).exists() else list(map(Path, glob.glob(path)))  # noqa: PTH207


def require_kept(written: Iterable[Path], jobs: Iterable[Job], source: FileSource) -> None:
    """Refuse to write over any file that these jobs read. A result may be continued in its own place."""
    if not (present := [path for path in written if path.exists()]):
        return
    files, folders, continued = set(), set(), set()
    for job in jobs:
        with suppress(InputError):  # which is raised again when the job is admitted, or concerns only this machine
            read_case(job.options(), source)
        continued |= {
            path.resolve() for name in _sources(job.as_json().get("continue_from")) for path in _matches(name)
        }
        for path in (path for name in _sources(job.as_json() | {"continue_from": None}) for path in _matches(name)):
            (folders if path.is_dir() else files).add(path)
    for output in present:
        read_through = {path for path in source.files() if not continued & set(path.resolve().parents)}
        outputs.require_apart(output, files | read_through)
        # An output may lie within a folder of inputs, beside them.
        outputs.require_apart(output, (path for path in folders if path.resolve() not in output.resolve().parents))


def _states(paths: Iterable[Path]) -> Iterator[tuple[str, int, int]]:
    for file in (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])):
        yield from [(str(file), file.stat().st_size, file.stat().st_mtime_ns)] if file.is_file() else []


def state_of(given: str) -> str:
    """It changes whenever that file, or one in that folder, does."""
    states = sorted((Path(name).name, *rest) for name, *rest in _states(_matches(given.partition("::")[0])))
    return hashlib.sha256(json.dumps(states).encode()).hexdigest()[:24]


def fingerprint(description: dict[str, Any], opened: FileSource) -> str:
    """A job id that is the same for the same description and unchanged files, so that a rerun finds its checkpoints.

    Of a folder only the files that were read count, since the output may lie among them.
    """
    parts: list[Any] = [{key: value for key, value in description.items() if key != "execution"}]
    for name in _sources(description):
        is_here = not is_url(local_path(name))
        parts += sorted(_states(opened.files(name) or _matches(name))) if is_here else []
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
