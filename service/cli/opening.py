"""Opening what a user wants to look at: a result, or an image in any other format, which is read as it is shown."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...solvers.common.errors import UnreadableError
from ...solvers.stages.opening import read_case
from ...storage.results import BareImage, StoredResult
from ...workers.job.description import Job
from ...workers.job.fields import parse
from .flags import source
from .inputs import file_source


@contextmanager
def opened(name: str, output: Path | None = None) -> Iterator[StoredResult]:
    try:
        result = StoredResult(name)
    except (UnreadableError, OSError):
        result = None
    if result:
        yield result
        return
    # It is read as a picture to deblur would be, which gives it its axes and their spacing.
    job = parse(Job, {"data": source(name) | {"colour": True}, "operator": {"type": "blur", "psf": "gaussian:1"}})
    with file_source(output) as files:
        case = read_case(job.options(), files)
        grid = (case.parts or case).grid
        yield BareImage(name, replace(grid, axes=None) if grid.axes == "PYX" else grid, (case.parts or case).data)
