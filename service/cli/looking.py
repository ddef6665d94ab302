"""`flexrecon view`, `flexrecon report` and `flexrecon export`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from .flags import Bits, Json, Overwrite, switch, text

_LOOKED = "A .zarr result, or an image in any other format."


def view(
    result: Annotated[list[str], typer.Argument(help=f"{_LOOKED} Several are a series.", show_default=False)],
    port: Annotated[int, typer.Option(help="0 takes any free one.", min=0, max=65535, metavar="P")] = 0,
    browser: Annotated[bool, switch("Open a browser, if there is a screen.", "--browser/--no-browser")] = True,
) -> None:
    """Look through a result in the browser. Only this machine can reach it, and only with the printed token."""
    from ..viewing import serve_viewer
    from .naming import named_inputs
    from .opening import opened

    # One pattern is the slices of one volume.
    names = named_inputs(result, opens_folders=False) if len(result) > 1 else {Path(result[0]).name: result[0]}
    with ExitStack() as stack:
        serve_viewer({name: stack.enter_context(opened(given)) for name, given in names.items()}, port, browser)


def report(
    result: Annotated[str, typer.Argument(help=_LOOKED, show_default=False)],
    output: Annotated[Path | None, text("Default: NAME.html, here.", "FILE.html", "-o", "--output")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML file: slices, the fit, the findings, the history, and how to repeat it."""
    from .. import outputs
    from .opening import opened
    from .printing import say
    from .work_folder import unused

    output = output or unused(Path(result).stem, ".html")
    outputs.require_report(output, overwrite)
    with opened(result, output) as stored, outputs.replacing(output) as fresh:
        outputs.write_report(stored, Path(result).name, fresh)
    say(f"Wrote {output}.")


def export(
    result: Annotated[Path, typer.Argument(help="A .zarr result.", show_default=False)],
    output: Annotated[str, text("Any format of the solving commands, or FOLDER/.", "OUT", "-o", "--output")],
    bits: Bits = None,
    window: Annotated[str | None, text("The values that become 0 and the top. Default: the recipe's.", "LO:HI")] = None,
    unit: Annotated[str | None, text("Of a scan's values and window, such as 1/cm.", "UNIT")] = None,
    beam: Annotated[float | None, text("Smooth by a Gaussian of this FWHM in pixels.", "FWHM")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write a result in another format."""
    from ...storage.export import Export
    from ...storage.results import StoredResult
    from .. import outputs
    from .printing import say, say_json, tell

    wanted, stored = outputs.Output.of(output, Export(bits, window, unit, beam)), StoredResult(str(result))
    outputs.require_apart(wanted.path, [result])
    found = wanted.save(stored, overwrite)
    for finding in (finding for finding in found.get("findings", ()) if finding["code"] == "clipped"):
        is_warning = finding["level"] == "warning"
        (tell if is_warning or json else say)("Warning: " * is_warning + finding["message"])
    written = {"output": str(wanted.path)} | ({"deviation": found["deviation"]} if "deviation" in found else {})
    say_json(written | {"export": found.get("export")}) if json else say(f"Wrote {' and '.join(written.values())}.")
