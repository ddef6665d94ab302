"""The commands that run one job."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ...solvers.errors import InputError
from ...solvers.options.declaration import BLUR, CT, MATRIX
from .flags import Changes, Running, for_all, for_any, job_flags, source


def _file(help: str) -> Any:
    return Argument(help=f"{help} FILE::NAME picks one array in a file.", show_default=False)


def _run(description: dict[str, Any], changes: Changes, running: Running) -> None:
    from .execution import execute

    execute(description, running, changes)


def beam_type(data: dict[str, str]) -> str:
    """Fan if the file gives a source's distance."""
    from ...storage.access import Access
    from ...storage.readers.table import open_source

    with open_source(data["source"], Access()) as contents:
        entry = contents.get(data.get("name"), lambda entry: entry.rank >= 2 and entry.nonzeros is None)
        return "fan" if entry.facts.source_distance else "parallel"


@job_flags(for_any(CT))
def ct(data: Annotated[str, _file("A sinogram or a scan.")], changes: Changes, running: Running) -> None:
    """Reconstruct a parallel-beam or fan-beam CT scan."""
    has_distance = "operator.source_distance" in changes or "operator.detector_distance" in changes
    beam = "fan" if has_distance else beam_type(source(data))
    _run({"data": source(data), "operator": {"type": beam}}, changes, running)


@job_flags(for_any(BLUR))
def deblur(
    image: Annotated[str, _file("A blurred spectrum, picture or volume.")], changes: Changes, running: Running
) -> None:
    """Sharpen an image whose point spread function is known."""
    if "operator.psf" not in changes:
        raise InputError("Deblurring needs the point spread function. Give --psf FILE.")
    _run({"data": source(image), "operator": {"type": "blur"}}, changes, running)


@job_flags(for_any(MATRIX))
def solve(
    matrix: Annotated[str, _file("A dense or sparse matrix A.")],
    rhs: Annotated[str, _file("The right-hand side b.")],
    changes: Changes,
    running: Running,
) -> None:
    """Find a regularised solution of Ax = b for your own matrix."""
    _run({"data": source(rhs), "operator": {"type": "matrix", "matrix": source(matrix)}}, changes, running)


@job_flags(for_all)
def run(
    job: Annotated[Path, Argument(help="A job description: JSON, TOML or YAML.")], changes: Changes, running: Running
) -> None:
    """Run a job description. Flags override its fields."""
    from ...workers.job.files import read_description

    _run(read_description(job), changes, running)
