"""Where a command's results go. Nothing is created before the input is checked, and nothing is replaced unasked."""

import hashlib
import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import locket

from ...solvers.errors import InputError
from ...storage import writers
from ...storage.results import StoredResult
from ...storage.store import Store
from ...workers.job.description import references
from .printing import tell

if TYPE_CHECKING:
    from ..client import Client

_LOCK = "flexrecon.lock"
_PROGRESS = ("checkpoints", "slabs", "parts", "member")


def unused(stem: str, *suffixes: str) -> Path:
    """In the working folder: `stem`, or else `stem-2` and so on, with the first suffix. None of them exists."""
    for number in range(1, 10**6):
        paths = [Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for suffix in suffixes]
        if not any(map(os.path.lexists, paths)) and not _is_busy(paths[0]):
            return paths[0]
    raise InputError("Every default name is taken. Give -o.")


def require_writable(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another -o, or give --overwrite.")
    if (
        path.is_dir()
        and any(path.iterdir())
        and not any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))
    ):
        raise InputError(f"{path} is a folder that is not a Zarr store, so it is not replaced. Choose another -o.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written, because {folder} is not a writable folder. Choose another -o.")


def require_report(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is an HTML file. Name it {path.stem}.html.")
    require_writable(path, overwrite)


def fingerprint(description: dict[str, Any]) -> str:
    """A job id that is the same for the same description and unchanged files, so that a rerun finds its checkpoints."""
    facts: list[Any] = [{key: value for key, value in description.items() if key != "execution"}]
    for path in (Path(reference["source"]) for reference in references(description) if "source" in reference):
        files = path.rglob("*") if path.is_dir() else [path] if path.exists() else path.parent.glob(path.name)
        facts += sorted((str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file())
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


def _work_folder(output: Path) -> Path:
    return output.absolute().with_name(f"{output.name}.partial")


def _lock(folder: Path) -> ExitStack | None:
    """What releases the folder's lock, or None if another command holds it."""
    held = ExitStack()
    try:
        held.enter_context(locket.lock_file(folder / _LOCK, timeout=0))
    except locket.LockError:
        return None
    except OSError:  # some cluster file systems have no locks
        (folder / _LOCK).touch()
    return held


def _is_busy(output: Path) -> bool:
    if not (_work_folder(output) / _LOCK).exists():
        return False
    if lock := _lock(_work_folder(output)):
        lock.close()
    return lock is None


@contextmanager
def work_store(output: Path) -> Iterator[Store]:
    """A folder beside the output, which every worker must be able to reach. It outlives only a run that can go on."""
    folder = _work_folder(output)
    if folder.exists() and not (folder / _LOCK).exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is in the way: flexrecon works there. Move it, or choose another -o.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (lock := _lock(folder)):
        raise InputError(f"Another flexrecon command is making {output}. Wait for it, or choose another -o.")
    with lock:
        try:
            yield Store(str(folder), scratch=str(folder))
        except BaseException:
            if any(path.parent.name in _PROGRESS for path in folder.glob("jobs/*/work/*/*")):
                tell(f"The work so far is kept in {folder}. The same command goes on from it.")
            else:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """A fresh path to write, which takes the output's place only once it is whole."""
    output.absolute().parent.mkdir(parents=True, exist_ok=True)
    (folder := output.absolute().with_name(f".flexrecon-{secrets.token_hex(4)}")).mkdir()
    try:
        yield folder / output.name
        if output.is_dir() or (folder / output.name).is_dir():
            with suppress(FileNotFoundError):
                output.rename(folder / f"{output.name}.old")
        (folder / output.name).replace(output)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def deliver(location: str, output: Path) -> None:
    with replacing(output) as fresh:
        if (format := writers.output_format(output.suffix)) == "zarr":
            Path(location).rename(fresh)
        else:
            writers.write(StoredResult(location), format, fresh)


def write_report(result: StoredResult, title: str, path: Path) -> None:
    from ..showing.report import report

    with replacing(path) as fresh:
        fresh.write_bytes(report(result, title))


def unzip(archive: Path) -> None:
    """Replace a zip archive by a folder of the same name."""
    archive = archive.rename(archive.with_name(f"{archive.name}.zip"))
    with zipfile.ZipFile(archive) as members:
        members.extractall(archive.with_suffix(""))


def fetch(client: "Client", id: str, output: Path, rows: str | None = None) -> None:
    with replacing(output) as fresh:
        client.download(id, fresh, format=(format := writers.output_format(output.suffix)), rows=rows)
        if format == "zarr":
            unzip(fresh)
