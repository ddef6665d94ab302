"""Opening what a user wants to look at. An image in another format is copied into a result that has no summary."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...solvers.errors import UnreadableError
from ...solvers.pipeline.read.table import read
from ...storage import results
from ...workers.job.description import Job
from ...workers.job.fields import parse
from ...workers.tasks.file_source import FileSource
from .execution import NO_STORE
from .flags import source


def _copy(name: str, location: str) -> None:
    """It is read as a picture to deblur would be, which gives it its axes and their spacing."""
    job = parse(Job, {"data": source(name), "operator": {"type": "blur", "psf": "gaussian:1"}})
    with FileSource(NO_STORE) as files:
        model = read(job.options(), files)
        grid, data = (model.parts or model).grid, (model.parts or model).data
        results.create_result(location, grid, "float32", grid.shape)
        image = results.image_for_writing(location)
        for first in range(0, grid.shape[0], image.chunks[0]):
            rows = slice(first, first + image.chunks[0])
            image[rows] = np.nan_to_num(data.read(rows))
    results.commit_result(location, grid, {}, {"summary": None})


@contextmanager
def opened(name: str) -> Iterator[results.StoredResult]:
    try:
        result = results.StoredResult(name)
    except (UnreadableError, OSError):
        result = None
    if result:
        yield result
        return
    with tempfile.TemporaryDirectory(prefix="flexrecon-") as folder:
        _copy(name, location := str(Path(folder, "image.zarr")))
        yield results.StoredResult(location)
