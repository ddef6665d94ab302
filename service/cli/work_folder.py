"""OUT.partial: the folder beside an output in which a command works. It outlives only a run that can go on."""

import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import locket

from ...solvers.common.errors import InputError, is_full_disk
from ...storage.store import WORK_LOCK, Store
from ..outputs import is_taken, replacing
from ..signals import uninterrupted
from .printing import tell

_PROGRESS = ("checkpoints", "slabs", "tiles", "parts", "member")
_INTERIM = "interim.json"  # which files an interrupted run wrote, so that the next may replace them unasked


def _state(path: Path) -> list[int] | None:
    with suppress(OSError):
        state = (path / "zarr.json" if path.is_dir() else path).stat()
        return [state.st_size, state.st_mtime_ns]
    return None


class WorkFolder:
    """Every worker must be able to reach it. Entering it takes its lock."""

    def __init__(self, output: Path) -> None:
        self.output, self.path = output, output.absolute().with_name(f"{output.name}.partial")
        self.store = Store(str(self.path), scratch=str(self.path))
        self.is_unfinished, self._held = False, ExitStack()

    def _lock(self, holder: ExitStack) -> bool:
        """False if another command holds it."""
        try:
            holder.enter_context(locket.lock_file(self.path / WORK_LOCK, timeout=0))
        except locket.LockError:
            return False
        except OSError:  # some cluster file systems have no locks
            (self.path / WORK_LOCK).touch()
        return True

    @property
    def is_busy(self) -> bool:
        with ExitStack() as holder:
            return (self.path / WORK_LOCK).exists() and not self._lock(holder)

    def __enter__(self) -> Self:
        folder = self.path
        if folder.exists() and not (folder / WORK_LOCK).exists() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder} is in the way: flexrecon works there. Move it, or choose another -o.")
        folder.mkdir(parents=True, exist_ok=True)
        if not self._lock(self._held):
            raise InputError(f"Another flexrecon command is making {self.output}. Wait for it, or choose another -o.")
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error and is_full_disk(error) and isinstance(error, OSError):
            error.filename = str(self.path.parent)
        with uninterrupted():
            if (error or self.is_unfinished) and self._says_what_is_kept():
                return self._held.close()
            for path in self.path.iterdir():
                if path.name != WORK_LOCK:
                    shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
            self._held.close()  # first, since Windows removes no file that is open
            with suppress(OSError):
                (self.path / WORK_LOCK).unlink()
                self.path.rmdir()

    def _says_what_is_kept(self) -> bool:
        if finished := next(self.path.glob("finished-*.zarr"), None):
            tell(
                f"The solve is finished, and is kept. The same command writes it to {self.output}. To write it "
                f'elsewhere: flexrecon export "{finished}" -o OUT'
            )
        elif any(path.parent.name in _PROGRESS for path in self.path.glob("jobs/*/work/*/*")):
            tell(f"The work so far is kept in {self.path}. The same command goes on from it.")
        else:
            return (self.path / _INTERIM).exists()
        return True

    def finished(self, id: str) -> Path:
        """Where a job's whole result waits until the output is in place."""
        return self.path / f"finished-{id}.zarr"

    def _interim(self) -> dict[str, Any]:
        try:
            return json.loads((self.path / _INTERIM).read_bytes())
        except (OSError, ValueError):
            return {}

    def may_replace(self, path: Path) -> bool:
        """Whether nothing is there, or only what an interrupted run wrote and no one has changed since."""
        return not is_taken(path) or _state(path) in self._interim().get(str(path.absolute()), ())

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path | None]:
        """As `replacing`. What is unfinished replaces nothing finished, and then gets None in place of a path."""
        if not self.is_unfinished:
            with replacing(path) as fresh:
                yield fresh
        elif self.may_replace(path):
            with replacing(path) as fresh:
                yield fresh
                states = {str(path.absolute()): [_state(path), _state(fresh)]}  # before and after the move
                (record := self.path / f"{_INTERIM}.new").write_text(json.dumps(self._interim() | states))
                record.replace(self.path / _INTERIM)
        else:
            tell(f"{path} is left as it was, since only a finished result replaces it.")
            yield None


def unused(stem: str, *suffixes: str) -> Path:
    """In the working folder: `stem`, or else `stem-2` and so on, with the first suffix. None is a finished result."""
    for number in range(1, 10**6):
        paths = [Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for suffix in suffixes]
        if all(map((work := WorkFolder(paths[0])).may_replace, paths)) and not work.is_busy:
            return paths[0]
    raise InputError("Every default name is taken. Give -o.")
