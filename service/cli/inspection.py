"""`flexrecon inspect`."""

import re
import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...solvers.common.errors import InputError
from .flags import Json, source
from .printing import brief, say, say_json, say_table

if TYPE_CHECKING:
    from ...solvers.data.lazy import LazyArray
    from ...storage.contents import Contents
    from ...workers.job.sections import Array
    from ...workers.tasks.file_source import FileSource

_LISTED = 30


def _scan_guesses(array: "Array", beam: str, files: "FileSource") -> list[str]:
    """What a reconstruction would decide by itself."""
    from ...solvers.common.report import Report
    from ...solvers.corrections.fitting import calibrated, findings_of
    from ...solvers.stages.opening import read_case
    from ...workers.job.description import Job

    job = Job.model_validate({"data": array.model_dump(), "operator": {"type": beam}})
    try:
        report = Report(findings_of(calibrated(read_case(job.options(), files))))
    except InputError as error:
        return [str(error)]
    return report.notes + report.warnings


def _values_guess(entry: "LazyArray") -> list[str]:
    """All that can be told of a scan without its angles."""
    from ...solvers.corrections.scans.values import guess_values

    metadata = entry.metadata
    entry = entry.squeezed()
    middle = (
        entry.read(slice(None), slice(entry.shape[1] // 2, entry.shape[1] // 2 + 1)) if entry.rank > 2 else entry.read()
    )
    kind = metadata.values or (
        "counts" if metadata.flat else guess_values(middle.reshape(len(middle), 1, -1).astype(float))
    )
    return [
        *metadata.notes,
        f"As a scan, it has {entry.shape[0]} views of {kind.replace('-', ' ')}, and does not give their angles.",
    ]


def _advice(file: str, array: "Array", contents: "Contents", files: "FileSource") -> tuple[list[str], list[str]]:
    """The guesses, and the commands that would use the file. Capitals mark what only the user can supply."""
    name = shlex.quote(file)
    if not array.name and not contents.primary and len(contents.candidates()) > 1:
        largest = max(contents.candidates(), key=lambda key: contents.entries[key].size)
        return ["It holds several arrays. Pick one as FILE::NAME."], [
            f"flexrecon inspect {shlex.quote(f'{file}::{largest}')}"
        ]
    entry, blurred = contents.get(array.name), f"flexrecon deblur {name} --psf PSF -o sharp"
    if entry.metadata.na and entry.metadata.wavelengths:
        return entry.metadata.notes, [f"flexrecon deblur {name} -o sharp.ome.tif"]
    if entry.rank <= 1:
        return entry.metadata.notes, [f"{blurred}.npy", f"flexrecon solve MATRIX {name} -o x.npy"]
    if entry.nonzeros is not None or contents.format == "Matrix Market":
        return entry.metadata.notes, [f"flexrecon solve {name} RHS -o x.npy"]
    if contents.format == "FITS":
        return entry.metadata.notes, [f"{blurred}.fits"]
    if entry.rank > 3 or sum(length > 1 for length in entry.metadata.image_shape or ()) > 3:
        return entry.metadata.notes, [f"{blurred}.tif"]
    if entry.metadata.angles or files.angles_near(array, entry):
        guesses = _scan_guesses(array, entry.metadata.beam, files)
        axes = "".join(re.findall(r" --axes [a-z,]*[a-z]", " ".join(guesses))[:1])
        return guesses, [f"flexrecon ct {name}{axes} -o image.zarr"]
    scan = f"flexrecon ct {name} --angles FIRST:LAST:{entry.squeezed().shape[0]} -o image.zarr"
    is_picture = set(entry.metadata.image_axes or "") & set("CS") or entry.metadata.wavelengths
    return (
        (entry.metadata.notes, [f"{blurred}.tif"]) if is_picture else (_values_guess(entry), [scan, f"{blurred}.tif"])
    )


def inspect(
    file: Annotated[str, typer.Argument(help="A file, folder or pattern, or FILE::NAME.")], json: Json = False
) -> None:
    """Show what a file holds, what would be guessed, and the command that would reconstruct it."""
    from ...solvers.common.serialising import plain
    from ...workers.job.sections import Array
    from .inputs import file_source

    data = source(file)
    with file_source() as files:
        contents = files.contents(array := Array.model_construct(source=data["source"], name=data.get("name")))
        guesses, commands = _advice(file, array, contents, files)
        found: dict[str, Any] = plain(contents.overview(data.get("name")))
    if json:
        return say_json(found | {"guesses": guesses, "commands": commands})
    say(
        f"{found['filename']}: {found['format']}"
        + (f", {tuple(found['shape'])} {found['dtype']}" if found["shape"] else "")
    )
    for key, value in found["recognised"].items():
        say(f"  {key.replace('_', ' ')}: {brief(value)}")
    if len(arrays := list(found["arrays"].items())) > 1:
        say("")
        say_table(["array", "shape"], [(key, tuple(shape)) for key, shape in arrays[:_LISTED]])
    say("".join(f"\n{guess}" for guess in guesses))
    say("To reconstruct it:" + "\nor".join(f"\n  {command}" for command in commands))
