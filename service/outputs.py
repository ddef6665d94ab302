"""Where a command's results go. An input is never replaced, and an old output only by a whole new one."""

import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..solvers.common.errors import InputError, naming_full_disk
from ..solvers.common.report import Report
from ..solvers.common.serialising import to_json
from ..storage import writers, zarr_layout
from ..storage.export import Export, Exported, findings_of_export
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


def is_taken(path: Path) -> bool:
    """An empty folder is not."""
    return any(path.iterdir()) if path.is_dir() else os.path.lexists(path)


def _is_replaceable(folder: Path) -> bool:
    names = {path.name for path in folder.iterdir()}
    are_slices = all(re.fullmatch(r"([a-z]+_[0-9]+_?)+\.tif", name) for name in names - {writers.DESCRIPTION})
    return bool(names & {"zarr.json", ".zgroup", ".zarray"}) or (writers.DESCRIPTION in names and are_slices)


def require_writable(path: Path, overwrite: bool) -> None:
    if is_taken(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another -o, or give --overwrite.")
    if path.is_dir() and is_taken(path) and not _is_replaceable(path):
        raise InputError(
            f"{path} is a folder that is not a Zarr store, nor only slices of flexrecon's, so it is not replaced. "
            "Choose another -o."
        )
    if path.is_dir() and path.samefile("."):
        raise InputError(f"{path} is the working folder, which is not replaced. Give -o a folder within it.")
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


@dataclass(frozen=True)
class Output:
    """Where a result is to be written, and how."""

    path: Path
    format: str
    export: Export = field(default_factory=Export)

    @classmethod
    def of(cls, name: str | os.PathLike[str], export: Export | None = None) -> Self:
        return cls(Path(name), writers.output_format(os.fspath(name)), export or Export())

    @property
    def description(self) -> Path | None:
        """The file beside integers, which says what values they stand for. Slices have theirs among them."""
        is_apart = self.export.bits and self.format not in ("slices", "png")
        return self.path.with_name(f"{self.path.name}.json") if is_apart else None

    @property
    def deviation(self) -> Path | None:
        """Where a map of deviations goes, if this format cannot hold one."""
        if self.format in writers.HOLD_MAPS:
            return None
        suffix = "" if self.format == "slices" else self.path.name[-7:] if self.format == "nii.gz" else self.path.suffix
        return self.path.with_name(f"{self.path.name.removesuffix(suffix)}-deviation{suffix}")

    def write(self, result: StoredResult, fresh: Path, with_map: bool = True) -> dict[str, Any]:
        """To a path that will take this one's place. Returns what the summary gains. The result stays as it is."""
        source = Exported(result, self.export)
        if self.format == "zarr":
            writers.require_holds("zarr", result.grid, source.bits)
            shutil.copytree(result.location, fresh, copy_function=_link_or_copy)
            return {}
        writers.write(source, self.format, fresh)
        if self.description:
            with replacing(self.description) as own:
                writers.describe(source, None, own)
        written = {}
        if with_map and self.deviation and (deviation := source.beside("deviation")):
            with replacing(self.deviation) as own:
                writers.write(deviation, self.format, own)
            written["deviation"] = str(self.deviation)
        if not (source.bits or source.unit) or self.format == "png":
            return written
        report = Report(findings_of_export(described := source.description(), source.is_given))
        said = {"warnings": report.warnings, "notes": report.notes, "findings": to_json(report.findings)}
        said = {name: [*result.summary.get(name, ()), *own] for name, own in said.items()}
        return written | said | {"export": described}

    def save(self, result: StoredResult, overwrite: bool) -> dict[str, Any]:
        require_writable(self.path, overwrite)
        if self.deviation and result.showing("deviation"):
            require_writable(self.deviation, overwrite)
        require_space(self.path, result.image.nbytes * (self.format not in ("png", "zarr")))
        with replacing(self.path) as fresh:
            return self.write(result, fresh)


def write_report(result: StoredResult, title: str, fresh: Path) -> None:
    from .showing.report import report

    fresh.write_bytes(report(result, title))


def unzip(archive: Path) -> None:
    """Replace a zip archive by a folder of the same name."""
    archive = archive.rename(archive.with_name(f"{archive.name}.zip"))
    with zipfile.ZipFile(archive) as members:
        members.extractall(archive.with_suffix(""))
    archive.unlink()


def fetch(client: "Client", id: str, output: Output, fresh: Path, rows: str | None = None) -> None:
    client.download(id, fresh, format=output.format, rows=rows)
    if output.format in ("zarr", "slices"):
        unzip(fresh)
