"""The commands that run one job."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ...solvers.common.errors import UnreadableError
from ...solvers.options.declaration import BLUR, CT, MATRIX, Group
from .flags import NAME, Changes, Running, for_all, for_any, job_flags, source, switch, text

if TYPE_CHECKING:
    from ...workers.tasks.file_source import FileSource
    from .series import Describe

_CONE = switch(
    "All rows share one source. Default: as the file says, or else the distances give a stack of fans.",
    "--cone/--no-cone",
    group=Group.GEOMETRY,
)
_JOIN = switch("The inputs, or a scanner's parts, are overlapping heights of one object.", "--join", group=Group.DATA)
Each = Annotated[bool, switch("In a series, let each input find its own recipe.", "--each", group=Group.EXECUTION)]
Watch = Annotated[
    bool, switch("The input is a folder. Take each scan that is completed in it.", "--watch", group=Group.EXECUTION)
]


def _file(help: str) -> Any:
    return Argument(help=f"{help} FILE::NAME picks one array in a file.", show_default=False)


def _run(description: dict[str, Any], changes: Changes, running: Running) -> None:
    from .execution import execute

    execute(description, running, changes)


def beam_type(files: "FileSource", data: dict[str, str], cone: bool | None = None, has_distance: bool = False) -> str:
    """As the file has it, unless the flags say more."""
    from ...workers.job.sections import Array

    array = Array.model_construct(source=data["source"], name=data.get("name"))
    return files.entry(array, lambda entry: entry.rank >= 2 and entry.nonzeros is None).metadata.beam_under(
        cone, has_distance
    )


def _beam(files: "FileSource", data: dict[str, str], changes: Changes, cone: bool | None) -> str:
    if cone or (cone is None and "operator.vectors" in changes):
        return "cone"
    has_distance = "operator.source_distance" in changes or "operator.detector_distance" in changes
    try:
        return beam_type(files, data, cone, has_distance)
    except UnreadableError:  # a path may exist only where the service runs
        if not has_distance:
            raise
        return "fan"


def _run_all(
    describe: "Describe",
    operators: tuple[str, ...],
    given: list[str],
    changes: Changes,
    running: Running,
    each: bool,
    watches: bool,
) -> None:
    """One job, or a series."""
    if len(given) == 1 and NAME not in (running.out or "") and not watches:
        from .execution import execute
        from .inputs import file_source

        with file_source(running.output) as files:
            return execute(describe(given[0], files), running, changes, files)
    from .naming import named_inputs
    from .series import Series, run_series
    from .watching import watch

    series = Series(describe, operators, changes, running, each)
    return watch(series, given) if watches else run_series(series, named_inputs(given, operators == BLUR))


@job_flags(for_any(CT))
def ct(
    data: Annotated[list[str], _file("A sinogram, a scan, or a scanner's folder. Several are a series.")],
    changes: Changes,
    running: Running,
    cone: Annotated[bool | None, _CONE] = None,
    each: Each = False,
    watch: Watch = False,
    join: Annotated[bool, _JOIN] = False,
) -> None:
    """Reconstruct a CT scan: parallel, fan or cone beam."""

    def describe(given: str, files: "FileSource") -> dict[str, Any]:
        return {"data": source(given), "operator": {"type": _beam(files, source(given), changes, cone)}}

    if join:  # with one input, or in a series, each has parts of its own
        is_series = NAME in (running.out or "") or watch
        changes, data = (
            changes | {"data.join": [] if is_series else list(map(source, data[1:]))},
            data if is_series else data[:1],
        )
    _run_all(describe, CT, data, changes, running, each, watch)


@job_flags(for_any(BLUR))
def deblur(
    image: Annotated[list[str], _file("A blurred spectrum, picture or volume. Several are a series.")],
    changes: Changes,
    running: Running,
    each: Each = False,
    watch: Watch = False,
    psf_out: Annotated[str | None, text("Also write the PSF that was used.", "FILE", group=Group.EXPORT)] = None,
) -> None:
    """Sharpen an image, by its point spread function or its microscope's optics."""

    def describe(given: str, files: "FileSource") -> dict[str, Any]:
        return {"data": source(given), "operator": {"type": "blur"}}

    _run_all(describe, BLUR, image, changes, replace(running, psf_out=psf_out), each, watch)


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
