"""`reconstruct` and `deblur`: the library's doors to all that a job does, for arrays in memory."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..data.dataset import Dataset
from ..data.lazy import LazyArray
from ..data.metadata import Metadata
from ..methods.driver import Callback
from ..options.declaration import BLUR, CT, Option, declared, from_keywords
from ..options.job import Options
from ..options.keywords import with_keywords
from ..options.kinds import Array, is_auto, is_psf_model
from ..recipes.following import recipe_of
from .in_memory import Reconstruction, run_in_memory

_ONLY_FOR_JOBS = ("workers", "checkpoint_seconds")


def _offered(operators: tuple[str, ...]) -> list[Option]:
    options = [option for option in declared(Options) if option.name not in _ONLY_FOR_JOBS]
    return [option for option in options if set(option.operators) & set(operators)]


def _array(values: Any, name: str) -> LazyArray | Dataset:
    return values if isinstance(values, Dataset) else LazyArray.checked(values, name)


def _run(
    operator: str, data: LazyArray | Dataset, callback: Callback | None, keywords: dict[str, Any]
) -> Reconstruction:
    for option in declared(Options):
        value = keywords.get(option.name)
        is_word = is_psf_model(value) if option.name == "psf" else option.name == "support" and is_auto(value)
        if isinstance(option.kind, Array) and value is not None and not is_word:
            keywords[option.name] = _array(value, option.name)
    if (heights := keywords.get("join")) is not None:
        if not isinstance(heights, list | tuple | bool):
            raise InputError("join must be a list of further scans, or True for a scanner's own parts.")
        own = [] if isinstance(heights, bool) else [_array(height, "join") for height in heights]
        keywords["join"] = None if heights is False else own
    if not isinstance(keywords.get("continue_from"), Reconstruction | None):
        raise InputError("continue_from must be what an earlier call of reconstruct or deblur returned.")
    keywords["like"] = recipe_of(keywords.get("like"))
    return run_in_memory(replace(from_keywords(Options, keywords), operator=operator, data=data), callback)


@with_keywords(Options, _offered(CT))
def reconstruct(
    counts: ArrayLike | Dataset,
    angles: ArrayLike | None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    *,
    cone: bool | None = False,
    callback: Callback | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a CT scan, with the corrections and choices of `flexrecon ct`.

    Args:
        counts: (view, row, column) or (view, column). Line integrals serve too.
        angles: One for each view, in radians unless `angle_unit` says otherwise. None where `vectors` are given.
        flat: Frames of the open beam.
        dark: Frames with no beam.
        cone: Whether all rows share one source. The distances alone give a stack of fans. None asks a dataset.
        callback: Called as `callback(iteration, x)` after each iteration. Returning True cancels the solve.

    Raises:
        InputError: If the input cannot be used.
    """
    stated = counts.metadata if isinstance(counts, Dataset) else Metadata()
    has_distance = options.get("source_distance") is not None or options.get("detector_distance") is not None
    beam = stated.beam_under(True if options.get("vectors") is not None else cone, has_distance)
    if angles is not None:
        options |= {"angles": angles, "angle_unit": options.get("angle_unit") or "rad"}
    return _run(beam, _array(counts, "counts"), callback, options | {"flat": flat, "dark": dark})


@with_keywords(Options, _offered(BLUR))
def deblur(
    image: ArrayLike | Dataset,
    psf: ArrayLike | Dataset | str | None,
    *,
    callback: Callback | None = None,
    **options: Any,
) -> Reconstruction:
    """Sharpen a spectrum, picture or volume, with the corrections and choices of `flexrecon deblur`.

    Args:
        image: In 1, 2 or 3 dimensions, beside any that `axes` names as time or channel. NaN and infinite values are
            masked, as are those that a masked array hides. Astropy's CCDData brings its uncertainty, mask and header.
        psf: The point spread function, a grid of them, or a model such as "gaussian:3.5" or "confocal". None
            takes the optics that a dataset states.
        callback: Called as `callback(iteration, x)` after each iteration. Returning True cancels the solve.

    Raises:
        InputError: If the input cannot be used.
    """
    image = Dataset.of_exposure(image) if hasattr(image, "uncertainty") else image
    return _run("blur", _array(image, "image"), callback, options | {"psf": psf})
