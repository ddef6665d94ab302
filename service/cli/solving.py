"""The commands that run one job."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from .flags import At, Flags, Running, Solver, source, switch, text, with_groups

_Rows = Annotated[str | None, text("Only these rows, leaving out B.", "A:B"), At("data.rows")]
_PixelSize = Annotated[float | None, text("The image's pixel size.", "P"), At("operator.pixel_size")]


@dataclass
class Scan(Flags):
    angles: Annotated[str | None, text("A file, or a range with both ends.", "FILE|FIRST:LAST:COUNT")] = None
    angle_unit: Annotated[str | None, text("The unit of the angles.", "deg|rad"), At("operator.angle_unit")] = None
    centre: Annotated[str | None, text("The axis's bin.", "C|auto", "--centre", "--center"), At("operator.centre")] = (
        None
    )
    size: Annotated[int | None, text("Pixels along a side of the image.", "N"), At("operator.size")] = None
    rows: _Rows = None
    views: Annotated[str | None, text("Only these views.", "A:B:STEP"), At("data.views")] = None
    flat: Annotated[str | None, text("Frames of the open beam.", "FILE"), At("data.flat", True)] = None
    dark: Annotated[str | None, text("Frames with no beam.", "FILE"), At("data.dark", True)] = None
    axes: Annotated[str | None, text("The order of the data's axes.", "view,row,column"), At("data.axes")] = None
    values: Annotated[str | None, text("counts, transmission or line-integrals.", "KIND"), At("data.values")] = None
    pixel_size: _PixelSize = None
    source_distance: Annotated[
        float | None, text("From a fan's source to the axis.", "S"), At("operator.source_distance")
    ] = None
    detector_distance: Annotated[
        float | None, text("From the axis to the detector.", "D"), At("operator.detector_distance")
    ] = None
    detector_pitch: Annotated[float | None, text("The width of a bin.", "P"), At("operator.detector_pitch")] = None
    mask_columns: Annotated[bool | None, switch("Mask dead and hot columns."), At("data.mask_columns")] = None
    remove_stripes: Annotated[bool | None, switch("Even out the columns' gains."), At("data.remove_stripes")] = None
    widen: Annotated[bool | None, switch("Solve on a wider grid if the object needs it."), At("operator.widen")] = None

    def changes(self) -> dict[str, Any]:
        if self.angles is None:
            return super().changes()
        is_range = re.fullmatch(r"[-+.eE0-9]+(:[-+.eE0-9]+)+", self.angles)
        return super().changes() | {"operator.angles": self.angles if is_range else source(self.angles)}


@dataclass
class Optics(Flags):
    psf_origin: Annotated[
        str | None, text("The PSF's central pixel; by default its peak.", "R,C"), At("operator.psf_origin")
    ] = None
    boundary: Annotated[str | None, text("reflect, zero or periodic.", "KIND"), At("operator.boundary")] = None
    normalise_psf: Annotated[bool | None, switch("Scale the PSF to sum 1."), At("operator.normalise_psf")] = None
    background: Annotated[
        str | None, text("The constant level under the image.", "X|auto"), At("operator.background")
    ] = None
    rows: _Rows = None
    pixel_size: _PixelSize = None


def _file(help: str) -> Any:
    return Argument(help=f"{help} FILE::NAME picks one array in a file.", show_default=False)


def _run(description: dict[str, Any], running: Running, *groups: Flags) -> None:
    from .execution import execute

    execute(description, running, {k: v for group in (*groups, running) for k, v in group.changes().items()})


def beam_type(data: dict[str, str]) -> str:
    """Fan if the file gives a source's distance."""
    from ...storage.access import Access
    from ...storage.readers.table import open_source

    with open_source(data["source"], Access()) as contents:
        entry = contents.get(data.get("name"), lambda entry: entry.rank >= 2 and entry.nonzeros is None)
        return "fan" if entry.facts.source_distance else "parallel"


@with_groups
def ct(data: Annotated[str, _file("A sinogram or a scan.")], scan: Scan, solver: Solver, running: Running) -> None:
    """Reconstruct a parallel-beam or fan-beam CT scan."""
    stated = scan.source_distance is not None or scan.detector_distance is not None
    _run(
        {"data": source(data), "operator": {"type": "fan" if stated else beam_type(source(data))}},
        running,
        scan,
        solver,
    )


@with_groups
def deblur(
    image: Annotated[str, _file("A blurred spectrum, picture or volume.")],
    psf: Annotated[str, text("The point spread function, or a grid of them.", "FILE")],
    optics: Optics,
    solver: Solver,
    running: Running,
) -> None:
    """Sharpen an image whose point spread function is known."""
    _run({"data": source(image), "operator": {"type": "blur", "psf": source(psf)}}, running, optics, solver)


@with_groups
def solve(
    matrix: Annotated[str, _file("A dense or sparse matrix A.")],
    rhs: Annotated[str, _file("The right-hand side b.")],
    solver: Solver,
    running: Running,
    shape: Annotated[str | None, text("Arrange the unknowns as an image.", "ROWS,COLUMNS")] = None,
) -> None:
    """Find a regularised solution of Ax = b for your own matrix."""
    _run(
        {"data": source(rhs), "operator": {"type": "matrix", "matrix": source(matrix), "shape": shape}}, running, solver
    )


@with_groups
def run(
    job: Annotated[Path, Argument(help="A job description: JSON, TOML or YAML.")], solver: Solver, running: Running
) -> None:
    """Run a job description. Flags override its fields."""
    from ...workers.job.files import read_description

    _run(read_description(job), running, solver)
