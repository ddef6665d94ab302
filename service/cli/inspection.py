"""`flexrecon inspect`."""

import re
import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...solvers.errors import InputError
from .flags import Json, source
from .printing import brief, say, say_json, say_table

if TYPE_CHECKING:
    from ...solvers.entries import Entry
    from ...storage.contents import Contents

_LISTED = 30


def _ct_guesses(data: dict[str, str], entry: "Entry") -> list[str]:
    """What a reconstruction would decide by itself. Without the angles, that is only the kind of values."""
    from ...solvers.pipeline.calibrate.calibration import calibrate
    from ...solvers.pipeline.calibrate.values import guess_values
    from ...solvers.pipeline.read.table import read
    from ...workers.job.description import Job
    from ...workers.tasks.file_source import FileSource
    from .execution import NO_STORE

    facts = entry.facts
    if facts.angles:
        job = Job.model_validate({"data": data, "operator": {"type": facts.beam}})
        with FileSource(NO_STORE) as source:
            try:
                model = read(job.options(), source)
                model.report.add(*calibrate(model).findings())
            except InputError as error:
                return [str(error)]
        return model.report.notes + model.report.warnings
    entry = entry.squeezed()
    middle = (
        entry.read(slice(None), slice(entry.shape[1] // 2, entry.shape[1] // 2 + 1)) if entry.rank > 2 else entry.read()
    )
    kind = facts.values or ("counts" if facts.flat else guess_values(middle.reshape(len(middle), 1, -1).astype(float)))
    return [
        *facts.notes,
        f"As a scan, it has {entry.shape[0]} views of {kind.replace('-', ' ')}, and does not give their angles.",
    ]


def _advice(file: str, data: dict[str, str], contents: "Contents") -> tuple[list[str], list[str]]:
    """The guesses, and the commands that would use the file. Capitals mark what only the user can supply."""
    name = shlex.quote(file)
    if "name" not in data and not contents.primary and len(contents.candidates()) > 1:
        largest = max(contents.candidates(), key=lambda key: contents.entries[key].size)
        return ["It holds several arrays. Pick one as FILE::NAME."], [
            f"flexrecon inspect {shlex.quote(f'{file}::{largest}')}"
        ]
    entry, blurred = contents.get(data.get("name")), f"flexrecon deblur {name} --psf PSF -o sharp"
    if entry.rank <= 1:
        return entry.facts.notes, [f"{blurred}.npy", f"flexrecon solve MATRIX {name} -o x.npy"]
    if entry.nonzeros is not None or contents.format == "Matrix Market":
        return entry.facts.notes, [f"flexrecon solve {name} RHS -o x.npy"]
    if contents.format == "FITS" or entry.rank > 3:
        return entry.facts.notes, [f"{blurred}.fits"]
    if entry.facts.angles:
        guesses = _ct_guesses(data, entry)
        axes = "".join(re.findall(r" --axes [a-z,]*[a-z]", " ".join(guesses))[:1])
        return guesses, [f"flexrecon ct {name}{axes} -o image.zarr"]
    scan = f"flexrecon ct {name} --angles FIRST:LAST:{entry.squeezed().shape[0]} -o image.zarr"
    return _ct_guesses(data, entry), [scan, f"{blurred}.tif"]


def inspect(
    file: Annotated[str, typer.Argument(help="A file, folder or pattern, or FILE::NAME.")], json: Json = False
) -> None:
    """Show what a file holds, what would be guessed, and the command that would reconstruct it."""
    from ...solvers.serialising import plain
    from ...storage.access import Access
    from ...storage.readers.table import open_source

    data = source(file)
    with open_source(data["source"], Access()) as contents:
        guesses, commands = _advice(file, data, contents)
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
