"""Where a command's results go. An input is never replaced, and an old output only by a whole new one."""

import os
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..solvers.common.errors import InputError, naming_full_disk
from ..storage import writers, zarr_layout
from ..storage.results import StoredResult
from .signals import uninterrupted

if TYPE_CHECKING:
    from .client import Client


def existing_folder(path: Path) -> Path:
    """The nearest above it, which is on the disk that it would be on."""
    return next(parent for parent in path.absolute().parents if parent.exists())


def is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK)


def require_apart(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is an input, holds one, or is a part of one. Links do not hide that."""
    if not output.exists():
        return
    own = output.stat()
    above = [folder.stat() for folder in output.resolve().parents]
    for path in filter(os.path.exists, inputs):
        places = {path.absolute(), *path.absolute().parents, *path.resolve().parents}
        is_held = any(os.path.samestat(own, place.stat()) for place in places)
        if is_held or any(os.path.samestat(path.stat(), folder) for folder in above):
            relation = "is" if path.samefile(output) else "holds" if is_held else "is a part of"
            raise InputError(f"{output} {relation} the input {path}, which is never replaced. Choose another -o.")


def require_writable(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another -o, or give --overwrite.")
    if (
        path.is_dir()
        and any(path.iterdir())
        and not any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))
    ):
        raise InputError(f"{path} is a folder that is not a Zarr store, so it is not replaced. Choose another -o.")
    if not is_writable(folder := existing_folder(path)):
        raise InputError(f"{path} cannot be written, because {folder} is not a writable folder. Choose another -o.")


def require_report(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is an HTML file. Name it {path.stem}.html.")
    require_writable(path, overwrite)


def free_space(output: Path) -> int:
    return shutil.disk_usage(existing_folder(output)).free


def require_space(output: Path, needed: int, cure: str = "") -> None:
    if needed > (free := free_space(output)):
        folder = existing_folder(output)
        raise InputError(
            f"Making {output} takes about {needed / 1e6:,.1f} MB of disk, and {folder} has {free / 1e6:,.1f} MB free. "
            f"Free some space, or choose an -o on another disk.{cure}"
        )


def _hidden_beside(output: Path) -> Path:
    return output.absolute().with_name(f".flexrecon-{secrets.token_hex(4)}")


def move_into_place(whole: Path, output: Path) -> None:
    """Within one disk. If it fails, both stay as they were."""
    old = _hidden_beside(output)
    with uninterrupted():
        if os.path.lexists(output) and (output.is_dir() or whole.is_dir()):  # which no single step replaces
            output.rename(old)
        try:
            whole.replace(output)
        except OSError:
            with suppress(FileNotFoundError):
                old.rename(output)
            raise
        shutil.rmtree(old, ignore_errors=True) if old.is_dir() and not old.is_symlink() else old.unlink(missing_ok=True)
    zarr_layout.sync(output.absolute().parent)


@contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """A fresh path to write, which takes the output's place only once it is whole."""
    folder = _hidden_beside(output)
    try:
        with naming_full_disk(folder.parent):
            folder.mkdir(parents=True)
            yield (fresh := folder / output.name)
            zarr_layout.flush(str(folder))
            move_into_place(fresh, output)
    finally:
        with uninterrupted():
            shutil.rmtree(folder, ignore_errors=True)


def _link_or_copy(file: str, target: str) -> None:
    """Zarr replaces a chunk and never changes it, so two stores can share its file."""
    try:
        os.link(file, target)
    except OSError:
        shutil.copyfile(file, target)


def write_result(result: StoredResult, fresh: Path) -> None:
    """In the format of its name. The result stays as it is."""
    if (format := writers.output_format(fresh.suffix)) == "zarr":
        shutil.copytree(result.location, fresh, copy_function=_link_or_copy)
    else:
        writers.write(result, format, fresh)


def write_report(result: StoredResult, title: str, fresh: Path) -> None:
    from .showing.report import report

    fresh.write_bytes(report(result, title))


def unzip(archive: Path) -> None:
    """Replace a zip archive by a folder of the same name."""
    archive = archive.rename(archive.with_name(f"{archive.name}.zip"))
    with zipfile.ZipFile(archive) as members:
        members.extractall(archive.with_suffix(""))


def fetch(client: "Client", id: str, fresh: Path, rows: str | None = None) -> None:
    client.download(id, fresh, format=(format := writers.output_format(fresh.suffix)), rows=rows)
    if format == "zarr":
        unzip(fresh)
