"""`flexrecon view` and `flexrecon report`."""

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
    from . import outputs
    from .opening import opened
    from .printing import say

    output = output or outputs.unused(Path(result).stem, ".html")
    outputs.require_report(output, overwrite)
    with opened(result) as stored:
        outputs.write_report(stored, Path(result).name, output)
    say(f"Wrote {output}.")
