"""`flexrecon view`, `flexrecon report` and `flexrecon export`."""

from pathlib import Path
from typing import Annotated

import typer

from .flags import Overwrite, switch, text

Looked = Annotated[str, typer.Argument(help="A .zarr result, or an image in any other format.", show_default=False)]


def view(
    result: Looked,
    port: Annotated[int, typer.Option(help="0 takes any free one.", min=0, max=65535, metavar="P")] = 0,
    browser: Annotated[bool, switch("Open a browser, if there is a screen.", "--browser/--no-browser")] = True,
) -> None:
    """Look through a result in the browser. Only this machine can reach it, and only with the printed token."""
    from ..viewing import serve_viewer
    from .opening import opened

    with opened(result) as stored:
        serve_viewer(stored, Path(result).name, port, browser)


def report(
    result: Looked,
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
    output: Annotated[Path, text("Any format of the solving commands.", "OUT", "-o", "--output")],
    overwrite: Overwrite = False,
) -> None:
    """Write a result in another format."""
    from ...storage import writers
    from ...storage.results import StoredResult
    from .. import outputs
    from .printing import say

    format, stored = writers.output_format(output.suffix), StoredResult(str(result))
    writers.require_holds(format, stored.grid.shape)
    outputs.require_apart(output, [result])
    outputs.require_writable(output, overwrite)
    outputs.require_space(output, stored.image.nbytes * (format not in ("png", "zarr")))
    with outputs.replacing(output) as fresh:
        outputs.write_result(stored, fresh)
    say(f"Wrote {output}.")
