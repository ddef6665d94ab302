"""A quick look before a job: its middle slice, at several centres or values of λ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.resampling import shrunk_to
from ..common.errors import InputError
from ..data.arrays import with_gaps
from ..options.job import Options
from ..reading.case import Case
from ..reading.picture import Picture
from ..reading.scan import Scan
from .correct import correct
from .decide import recipe_for
from .host import Host
from .opening import read_case
from .plan import Node, choose_plan
from .solve import drive
from .write import as_image

_SHIFTS = -6, -3, -1, 0, 1, 3, 6  # bins
_FACTORS = 0.1, 0.3, 1, 3, 10
_ITERATIONS = 10  # for each λ, from the image at the middle one
_PIXELS = 1 << 20  # of a picture that are tried
_LONGEST = 1024  # pixels along a side


@dataclass(frozen=True)
class Tried:
    value: float
    changes: dict[str, Any]  # that give it, by their paths in a job description
    image: np.ndarray


def _narrowed(case: Case, depth: int) -> Options:
    """The job on its middle rows alone. Those of a cone are nearly fans."""
    whole = "truth", "support", "continue_from", "slices", "centre_row", "slab_rows", "holdout", "like"
    method = "auto" if case.settings.algorithm.refines else case.options.method
    options = replace(case.options, plan="whole", method=method, **dict.fromkeys(whole))
    if isinstance(case, Picture):
        length = (case.parts or case).grid.shape[0]
        count = max(_PIXELS * length // case.data.size, 2 * case.typical_psf.shape[0])
        first = (length - count) // 2
        return options if first < 1 or options.rows else replace(options, rows=f"{first}:{first + count}")
    if not isinstance(case, Scan) or options.vectors is not None:
        raise InputError("One slice can be tried of a picture, or of a scan on a circle. Submit the whole job.")
    arrays, is_cone = case.dataset, options.operator == "cone"
    rows, count = range(arrays.whole_shape[1])[arrays.rows], depth * arrays.row_bin
    level = case.options.centre_row
    middle = round((level - rows.start) / rows.step) if isinstance(level, float) else len(rows) // 2
    rows = rows[max(middle - count // 2, 0) :][:count] or rows[-count:]
    return replace(
        options, rows=f"{rows.start}:{rows[-1] + 1}:{rows.step}", operator="fan" if is_cone else options.operator
    )


def _shown(case: Case, x: np.ndarray) -> np.ndarray:
    image = as_image(case, x[len(x) // 2] if x.ndim == 3 else x)
    return shrunk_to(image, _LONGEST)


def _centres(case: Case, data: np.ndarray) -> list[Tried]:
    assert isinstance(case, Scan) and case.geometry.centre is not None
    tried = []
    for centre in (case.geometry.centre + shift for shift in _SHIFTS):
        image = case.with_geometry(centre=centre).operator.filtered_backprojection(data)
        assert image is not None
        value = round(case.dataset.in_file(centre), 2)
        tried.append(Tried(value, {"operator.centre": value}, _shown(case, image)))
    return tried


def try_slice(host: Host, nodes: Sequence[Node], varied: str) -> list[Tried]:
    """`varied` is "centre" or "lambda"."""
    options = _narrowed(host.case, 1 if varied == "centre" else 2)
    if varied == "lambda":  # with the misfit that a given λ has, and a penalty for which λ alone fixes the image
        penalty = (
            "tv" if options.operator != "blur" and options.penalty in (None, "auto", "learned") else options.penalty
        )
        options = replace(options, likelihood=options.likelihood or "gaussian", penalty=penalty)
    elif options.operator == "blur":
        raise InputError("A picture has no rotation centre. Try lambda.")
    case = recipe_for(read_case(options, host.source))[0]
    with host.solving(choose_plan(case, nodes[:1])):
        inputs = correct(host, case, range(case.solve_shape[0])).inputs
        if varied == "centre":
            return _centres(case, with_gaps(inputs.data, inputs.weights))
        usual = drive(host, case, inputs, case.settings).result
        if not usual.lam:
            raise InputError("This job has no lambda to vary. Use another method, or rows that show something.")
        settings, tried = usual.settings, []
        chosen = {f"penalty.{name}": getattr(settings, name) for name in ("p", "nonnegative")}
        chosen |= {"penalty.type": settings.penalty}
        for factor in _FACTORS:
            lam, x = float(f"{usual.lam * factor:.3g}"), usual.x
            if factor != 1:
                fixed = replace(settings, rule="fixed", lam=lam, strength=1.0, tv_lam=None, iterations=_ITERATIONS)
                x = drive(host, case, replace(inputs, start=usual.x), fixed).result.x
            tried.append(Tried(lam, chosen | {"lambda.value": lam, "lambda.strength": None}, _shown(case, x)))
    return tried
