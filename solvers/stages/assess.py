"""Assess: how far the stored image can be trusted. The image itself is only read."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..assessment.correlation import shell_correlation
from ..assessment.figures import assessed
from ..assessment.planting import main_level
from ..assessment.specimen import Specimen
from ..common.errors import Cancelled
from ..common.report import Report
from ..data.grid import METRES, Grid
from ..native.blas import blas_threads
from ..operators.cone.beam import ConeBeam
from ..operators.projection.beams import Beam
from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.picture import Picture
from ..reading.scan import Scan
from ..selection.scans import solve_choosing
from . import specimens
from .correct import correct
from .host import Heeding, Host
from .plan import Plan
from .write import as_image, kept_layers

_REAL_VOXELS, _REAL_ROWS = 1 << 20, (4, 16)  # of a scan's own data, for its noise and its halves
_MAP_LAYERS = 32, 16  # that are solved at a time, of which the first that fit are taken
_LEVEL_WIDTH = 256  # pixels of a row that serve to find the main material
_FEWEST_VIEWS = 4  # that are halved
_MAP_VECTORS = 6  # beside those of a solve
_LENGTHS = ("meter", "m"), ("millimeter", "mm"), ("micrometer", "µm"), ("nanometer", "nm")


def _fits(case: Case, settings: Settings, layers: range, budget: int) -> bool:
    shape = (len(layers), *case.solve_shape[1:])
    unknowns, values = math.prod(shape), math.ceil(case.data.size * case.data_share(layers))
    held = _MAP_VECTORS * max(unknowns, values) * settings.itemsize
    return settings.memory(unknowns, values) + held + case.operator.memory(shape, 1) <= budget


def _halves(measured: Specimen) -> list[np.ndarray]:
    """Of a scan, from its even and its odd views."""
    inputs, settings = measured.inputs, measured.settings.for_share(1 / 2)
    operator, images = cast(Beam | ConeBeam, inputs.operator), []
    for views in (slice(0, None, 2), slice(1, None, 2)):
        own = (
            ConeBeam.of(operator.geometry[views])
            if isinstance(operator, ConeBeam)
            else operator.with_rays(operator.geometry[views])
        )
        weights = None if inputs.weights is None else np.ascontiguousarray(inputs.weights[views])
        half = specimens.inputs_of(own, inputs.image_block.shape, np.ascontiguousarray(inputs.data[views]))
        half = replace(
            inputs, operator=own, data_block=half.data_block, data=half.data, weights=weights, start=None, truth=None
        )
        images.append(solve_choosing(half, settings, measured.monitor).result.x)
    return images


def _missing_angle(case: Scan) -> float | None:
    if not case.traits.has_wedge:
        return None
    angles = np.sort(case.geometry.plane.angles % np.pi)
    gaps = np.diff(angles, append=angles[0] + np.pi)
    return float(angles[np.argmax(gaps)] + gaps.max() / 2 + np.pi / 2)


def _of_scan(host: Host, case: Scan, stored: Any, settings: Settings, budget: int) -> tuple[Any, dict[str, Any]]:
    layers, layer = range(stored.shape[0]), 0
    if stored.ndim == 3:
        above, below = case.margin_layers
        count = min(int(np.clip(_REAL_VOXELS // math.prod(stored.shape[1:]), *_REAL_ROWS)), len(layers))
        layer = int(np.clip(case.pilot_places(1)[0], above, len(layers) - below - 1))
        first = int(np.clip(layer - count // 2, 0, len(layers) - count))
        layers = case.around(middle := range(first, first + count))
    else:
        middle = layers
    x, own = (
        np.asarray(stored[layers.start : layers.stop]),
        slice(middle.start - layers.start, middle.stop - layers.start),
    )
    measured = specimens.as_measured(case, correct(host, case, layers).inputs, settings, x, Heeding(host))
    level = main_level(as_image(case, x[own])[..., :: len(x[0]) // _LEVEL_WIDTH + 1])
    cutout = specimens.Cutout.of(case, stored, level, layer)
    found = assessed(specimens.of_scan(case, cutout, measured), cutout.inside, level, _missing_angle(case))
    if not (found and len(measured.inputs.data) >= _FEWEST_VIEWS and _fits(case, settings, layers, budget)):
        return found, {}
    return found, shell_correlation(*(as_image(case, half[own]) for half in _halves(measured)))


def _of_picture(host: Host, case: Picture, stored: Any, settings: Settings) -> tuple[Any, dict[str, Any]]:
    """Its data plus and minus fresh noise of their own size are independent, like two halves of the exposure."""
    specimen, inside = specimens.of_picture(case, stored, settings, Heeding(host))
    fresh, data = specimen.noise(specimen.clean(), len(inside.shape) + 1), specimen.inputs.data
    return assessed(specimen, inside), shell_correlation(*(specimen.solved(data + sign * fresh) for sign in (1, -1)))


def _length(pixels: float, grid: Grid) -> str:
    text = f"{pixels:.2g} {'voxels' if len(grid.shape) == 3 else 'pixels'}"
    if not grid.unit:
        return text
    metres = pixels * grid.pixel_size * METRES[grid.unit]
    name, symbol = next((pair for pair in _LENGTHS if metres >= METRES[pair[0]]), _LENGTHS[-1])
    return f"{text} ({float(f'{metres / METRES[name]:.2g}'):g} {symbol})"


def _sentence(figures: dict[str, Any], grid: Grid) -> str:
    if "faintest_source" in figures:
        faintest, noise = figures["faintest_source"], f"the noise is {figures['noise']:.2g} in a pixel of a source"
        kept = (
            f"Sources of a flux over {faintest:.3g} keep at least half of it"
            if faintest
            else "Even bright sources lose half their flux"
        )
        return f"{kept}; {noise}."
    size, noise = figures["smallest_feature"], 100 * abs(figures["noise"] / figures["main_material"])
    largest = max((size for size, _ in figures["voids"]), default=0)
    kept = (
        f"Voids over {_length(size, grid)} keep at least half their depth"
        if size
        else f"Even voids of {_length(largest, grid)} lose half their depth"
        if largest
        else "There is no room to plant a void"
    )
    return f"{kept}; the noise is {noise:.2g}% of the main material."


def _keep_map(host: Host, case: Scan | Picture, stored: Any, settings: Settings, plan: Plan, location: str) -> bool:
    """False if the memory does not allow it."""
    rows, overlap = stored.shape[0], settings.penalty_type.overlap
    for depth in _MAP_LAYERS if case.separable else (rows,):
        regions = replace(plan, name="slabs", slab_rows=depth, overlap=overlap).regions(rows)
        if all(_fits(case, settings, case.around(region.solved), plan.budget) for region in regions):
            break
    else:
        return False
    deviation = host.workspace.new_beside(location, "deviation", case.grid)
    for region in regions:
        layers = case.around(region.solved)
        inputs = replace(correct(host, case, layers).inputs, start=None, truth=None)
        x = np.asarray(stored[layers.start : layers.stop]) - (0 if case.is_cropped else case.instrument.offset)
        found = specimens.as_measured(case, inputs, settings, x, Heeding(host)).deviation_map()
        plain = case.with_instrument(offset=0.0)
        if x.ndim < 3:
            deviation[...] = as_image(plain, found)
            continue
        own, span = kept_layers(
            plain, found[region.kept.start - layers.start : region.kept.stop - layers.start], region.kept.start
        )
        if len(own):
            deviation[span if len(case.grid.shape) == 3 else ...] = own if len(case.grid.shape) == 3 else own[0]
    return True


def assess(
    host: Host, case: Case, settings: Settings, plan: Plan, location: str, report: Report
) -> dict[str, Any] | None:
    """`settings` are those that the solve ended with. A cancel leaves the result without its assessment."""
    assert isinstance(case, Scan | Picture)
    host.report("assessing")
    blas_threads(1)
    stored, workspace = host.workspace.image(location, uncropped=case.is_cropped), host.workspace
    try:
        if isinstance(case, Scan):
            found, halves = _of_scan(host, case, stored, settings, plan.budget)
        else:
            found, halves = _of_picture(host, case, stored, settings)
        if host.options.deviation_map and not _keep_map(host, case, stored, settings, plan, location):
            report.warn("not-assessed", "The map of deviations does not fit the memory. Give --rows, or more memory.")
    except (Cancelled, MemoryError) as error:
        cause = "was cancelled" if isinstance(error, Cancelled) else "ran out of memory"
        workspace.remove_beside(location, "deviation")
        return report.warn(
            "not-assessed", f"The image is whole, but its assessment {cause}. Run the job again for one."
        )
    if not found:
        return report.warn("not-assessed", "The image shows no object, so it was not assessed. Check --rows.")
    for name in ("planted", "recovered"):
        values = getattr(found, name)
        workspace.new_beside(location, f"assessment/{name}", Grid(values.shape, (1.0,) * values.ndim))[...] = values
    report.note("assessment", sentence := _sentence(found.figures, case.grid))
    return found.figures | {"sentence": sentence} | ({"shell_correlation": halves} if halves else {})
