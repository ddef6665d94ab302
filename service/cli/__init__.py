"""The command line. Its modules import the heavy libraries only inside the commands that need them."""

import atexit
import gc
import sys

import typer

from ...solvers.common.errors import InputError
from ..signals import exiting_on_signals
from . import datasets, demo, inspection, jobs, looking, serve, solving, sweep, users
from .help import GroupedCommand
from .printing import tell

app = typer.Typer(
    help="Images from noisy, incomplete measurements: CT, deblurring, and your own matrix.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
_EXAMPLES = {
    demo.demo: "flexrecon demo stars",
    solving.ct: "flexrecon ct scan.h5 -o volume.zarr\nflexrecon ct sinogram.tif --angles 0:179.5:360 -o slice.tif",
    solving.deblur: "flexrecon deblur field.fits --psf psf.fits --penalty l1 -o sharp.fits",
    solving.solve: "flexrecon solve A.mtx b.txt --noise-level 0.01 -o x.npy",
    solving.run: "flexrecon run job.toml --iterations 50 -o image.zarr",
    sweep.sweep: "flexrecon sweep campaign.yaml --workers 8 -o sweep.zarr",
    inspection.inspect: "flexrecon inspect scan.h5",
    looking.view: "flexrecon view volume.zarr",
    looking.report: "flexrecon report volume.zarr -o volume.html",
    looking.export: "flexrecon export volume.zarr -o volume.tif",
    serve.serve: "flexrecon serve --port 8000 --workers 2",
}
for _command, _example in _EXAMPLES.items():
    app.command(cls=GroupedCommand, epilog=_example)(_command)
app.add_typer(jobs.app, name="jobs")
app.add_typer(datasets.app, name="datasets")
app.add_typer(users.app, name="users")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"flexrecon {version('flexrecon')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    pass


def main() -> None:
    """Exits with 2 for a user's mistake, 1 for a job that failed, and 130 for one that was interrupted."""
    # Collecting garbage among the libraries' objects, as they load and again at exit, would take half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with exiting_on_signals():
            app(prog_name="flexrecon", windows_expand_args=False)  # a quoted pattern names one series
    except Exception as error:
        from ...solvers.common.errors import Cancelled
        from ...workers.errors import JobError, explain
        from ..client import ServiceError

        if isinstance(error, MemoryError) and sys.argv[1:2] in (["view"], ["report"], ["export"], ["inspect"]):
            message, code = "Error: The memory ran out. Close other programs, or use a larger machine.", 1
        elif isinstance(error, Cancelled):
            message, code = "Cancelled before the first iteration.", 130
        elif isinstance(error, InputError | ServiceError):
            message, code = f"Error: {error}", 1 if (getattr(error, "status", None) or 0) >= 500 else 2
        elif isinstance(error, JobError | OSError | MemoryError | FloatingPointError):
            message, code = f"Error: {explain(error)}", 1
        else:
            raise
        tell(message)
        sys.exit(code)
