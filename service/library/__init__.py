"""The library as `flexrecon` offers it: that of `flexrecon.solvers`, with files at both ends."""

import os
from pathlib import Path
from typing import Any

from ...solvers.api import imaging
from ...solvers.api.solve import solve as solve_arrays
from ...solvers.options.kinds import is_psf_model
from ...solvers.stages.opening import recipe_from
from ...storage.access import as_location
from ...storage.store import Store
from ...workers.job.sections import Like
from ...workers.tasks.file_source import FileSource
from .reading import read
from .results import Image, Solution

__all__ = ["deblur", "read", "reconstruct", "solve"]


def _opened(value: Any) -> Any:
    return read(value) if isinstance(value, str | os.PathLike) else value


def _with_recipe(options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(like := options.get("like"), str | os.PathLike):
        return options
    with FileSource(Store("")) as files:
        return options | {"like": recipe_from(files.recipe(Like(source=as_location(Path(like).absolute()))))}


def reconstruct(counts: Any, angles: Any = None, flat: Any = None, dark: Any = None, **options: Any) -> Image:
    options |= {"join": list(map(_opened, options["join"]))} if isinstance(options.get("join"), list | tuple) else {}
    return Image(
        **vars(imaging.reconstruct(_opened(counts), angles, flat, dark, **{"cone": None} | _with_recipe(options)))
    )


def deblur(image: Any, psf: Any = None, **options: Any) -> Image:
    return Image(
        **vars(imaging.deblur(_opened(image), psf if is_psf_model(psf) else _opened(psf), **_with_recipe(options)))
    )


def solve(A: Any, b: Any, method: str = "auto", **options: Any) -> Solution:
    return Solution(**vars(solve_arrays(A, b, method, **_with_recipe(options))))


_MORE = "\n\nThe result can `save` itself. `like` may be the path of a .zarr result."
_FROM_FILES = " The data may be a path, or what `read` gives, which brings its angles, flats and geometry."
reconstruct.__doc__ = f"{imaging.reconstruct.__doc__}{_MORE}{_FROM_FILES}"
deblur.__doc__ = f"{imaging.deblur.__doc__}{_MORE} The picture and the PSF may be paths, or what `read` gives."
solve.__doc__ = f"{solve_arrays.__doc__}{_MORE}"
