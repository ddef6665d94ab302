"""The pilot: a few rows tell as much about λ as the whole volume does, which is then solved only once."""

import math
import time
from dataclasses import replace
from typing import cast

import numpy as np

from ..algebra.statistics import fill_lines
from ..common.errors import Cancelled
from ..common.report import Report
from ..data.arrays import with_gaps
from ..data.boxes import Box
from ..native.blas import blas_threads
from ..problem.result import Reason, Result
from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.scan import Scan
from ..selection.patches import PATCH_SIDE, Patches, spread_over
from .correct import correct
from .host import Executor, Host, Inline, result_name
from .setup import Pilot, Setup
from .solve import drive, scaled_noise

_MOST_PILOTS, _ROWS_FOR_EACH = 3, 96
_DEPTHS, _PIXELS = (2, 16), 1 << 20  # a pilot takes enough rows for so many pixels, within these limits
_PATCHES, _PATCH_LAYERS = 6, 16  # on which the learned prior is tried
_TAU_ITERATIONS = 16  # by which τ has come down


def _around(case: Case, depth: int, count: int) -> list[range]:
    """At most so many runs of layers."""
    firsts = np.unique(np.clip(case.pilot_places(count) + 1 - depth // 2, 0, case.solve_shape[0] - depth))
    return [case.around(range(first, first + depth)) for first in firsts.tolist()]


def _layers(case: Case, most_depth: int) -> list[range]:
    rows, pixels = case.solve_shape[0], math.prod(case.solve_shape[1:])
    depth = min(int(np.clip(_PIXELS // pixels, *_DEPTHS)), most_depth, rows)
    return _around(case, depth, min(_MOST_PILOTS, -(-rows // _ROWS_FOR_EACH)))


def _patches(host: Host, case: Scan, layers: range) -> Patches:
    inputs = correct(host, case, layers).inputs
    operator, volume, data = (
        inputs.operator,
        Box.of(inputs.image_block.shape),
        fill_lines(with_gaps(inputs.data, inputs.weights)),
    )
    ramp, middle, sides = operator.ramp, len(layers) // 2, (len(layers), PATCH_SIDE, PATCH_SIDE)

    def back_projected(values: np.ndarray) -> np.ndarray:
        image = cast(np.ndarray, operator.filtered_backprojection(values, ramp.window_for_means))
        return np.multiply(image, cast(np.ndarray, operator.field_of_view()), out=image)

    def go_on() -> None:
        if host.cancelled():
            raise Cancelled

    image, where = back_projected(data), Box((range(middle, middle + 1), *volume.spans[1:]))
    boxes = spread_over(image[where.index], where, sides, _PATCHES, volume)
    target, image = np.array([image[box.index] for box in boxes]), None
    image = back_projected(data * ramp.signs[:, None, None])
    twin, asked = np.array([image[box.index] for box in boxes]), replace(case.prior, outline=None)
    return Patches(target, twin, ramp.norm(PATCH_SIDE, 1.0, target.dtype), case.settings, asked, go_on)


def _learned_pilot(host: Host, setup: Setup) -> Pilot | None:
    """For slices so wide that a solve is tried on only a few, which hides what the network sees in depth."""
    began, case = time.perf_counter(), setup.case(host)
    if not (isinstance(case, Scan) and case.may_learn and setup.settings(case).lam is None):
        return None
    if math.prod(case.solve_shape[1:]) * _DEPTHS[1] <= _PIXELS or setup.rows < _PATCH_LAYERS:
        return None
    with host.solving(setup.plan):
        blas_threads(1)
        patches = _patches(host, case, _around(case, _PATCH_LAYERS, 1)[0])
        if not (patches.sigma and (decision := patches.learned_decision())):
            return None
    report = Report(decision.findings())
    report.note("pilot", f"The penalty was chosen on {_PATCHES} patches of the back-projection, and used for all.", 1.0)
    return Pilot(1.0, None, time.perf_counter() - began, report, "learned")


def _squared_norm(host: Host, setup: Setup, layers: range) -> float:
    """Of the data that are these layers' own."""
    with host.solving(setup.plan):
        case = setup.case(host)
        corrected = correct(host, case, case.around(layers))
        data, weights = (values[corrected.index_of(case.rows_of(layers))] for values in corrected.weighted_data())
        return float(np.sum(weights * data * data, dtype=np.float64))


def _solve_pilot(host: Host, setup: Setup, settings: Settings, layers: range) -> tuple[Result, float]:
    """The result without its image, and the energy of that image: how much its choice should count."""
    case = setup.case(host)
    with host.solving(setup.plan):
        inputs = correct(host, case, layers).inputs
        share = case.data_share(layers) / case.data_share(range(setup.rows))
        result = drive(host, case, inputs, scaled_noise(settings, share)).result
    if result.reason == Reason.CANCELLED:
        raise Cancelled
    return replace(result, x=np.empty(0)), float(np.sum(np.square(result.x, dtype=np.float64)))


def _typical(values: list[float | None], energies: list[float]) -> float | None:
    """A geometric mean in which a pilot counts by the energy of its image, so that one of empty space does not."""
    pairs = np.array([(value, energy) for value, energy in zip(values, energies, strict=True) if value and energy])
    return math.exp(np.average(np.log(pairs[:, 0]), weights=pairs[:, 1])) if len(pairs) else None


def _run(executor: Executor, setup: Setup, settings: Settings, layers: list[range], above: int) -> Pilot:
    """`above` layers of the solve lie above the image that the user gets."""
    began = time.perf_counter()
    executor.report("pilot")
    if learned := executor.one("pilot-patches", _learned_pilot, setup):
        return learned
    if (level := settings.noise_level) is not None and settings.rule == "discrepancy":  # a share of all the data
        calls = [(setup, region.kept) for region in setup.regions]
        norm = math.sqrt(sum(executor.all("measure", _squared_norm, calls)))
        settings = replace(settings, noise_level=None, noise_norm=level * norm / math.hypot(1, level))
    if settings.rule == "fixed":
        settings = replace(settings, iterations=min(settings.iterations, _TAU_ITERATIONS))
    settings = replace(settings, strength=1.0, stops_at_choice=settings.algorithm.direction == "descent")

    pilots = executor.all("pilot", _solve_pilot, [(setup, settings, rows) for rows in layers])
    strongest = max(pilots, key=lambda pair: pair[1])[0]
    prior = strongest.settings.penalty, strongest.settings.p
    # The λ of a pilot that chose another penalty means something else.
    energies = [energy * ((pilot.settings.penalty, pilot.settings.p) == prior) for pilot, energy in pilots]
    lam = _typical([pilot.lam for pilot, _ in pilots], energies) if settings.lam is None else settings.lam
    tau = settings.tau or _typical([pilot.tau for pilot, _ in pilots], energies)

    report, spans = Report(), ", ".join(f"{rows.start - above}:{rows.stop - above}" for rows in layers)
    chosen = "Tau was" if settings.lam is not None else f"Lambda {lam or 0:.4g} and tau were"
    chosen = "The penalty was" if strongest.settings.is_learned else chosen
    report.note("pilot", f"{chosen} chosen on the rows {spans}, and used for all.", lam)
    report.add(*(found for found in strongest.findings if found.level == "warning" or found.code == "penalty"))
    tv_lam = _typical([pilot.settings.tv_lam for pilot, _ in pilots], energies) or settings.tv_lam
    return Pilot(lam or 0.0, tau, time.perf_counter() - began, report, *prior, tv_lam)


def piloted(host: Host, setup: Setup) -> Setup:
    """With λ from pilots, where the rule `auto` would otherwise search on a whole volume. Slabs see to their own."""
    case, plan = setup.case(host), setup.plan
    settings = setup.settings(case)
    searches = settings.rule == "auto" and settings.lam is None and settings.algorithm.direction == "descent"
    if not (searches and case.separable) or plan.name in ("slabs", "tiles"):
        return setup
    layers = _layers(case, max(setup.rows * plan.budget // (plan.workers * plan.memory), 1))  # what fits a worker
    if 2 * sum(map(len, layers)) > setup.rows or host.workspace.has_progress():  # a search that is under way goes on
        return setup
    pilot = _run(Inline(host), setup, settings, layers, case.margin_layers[0])
    return replace(setup, pilot=pilot).saved(host) if pilot.lam else setup  # or else those rows were blank


def _wanted(host: Host, setup: Setup) -> tuple[Settings, list[range], int] | None:
    case = setup.case(host)
    settings = setup.settings(case)
    smooths = settings.algorithm.has_basis and settings.algorithm.weights != "none"
    is_settled = setup.pilot or (settings.lam is not None and (settings.tau is not None or not smooths))
    return None if is_settled else (settings, _layers(case, setup.plan.slab_rows), case.margin_layers[0])


def _lay_out(host: Host, setup: Setup) -> Setup:
    location = host.workspace.new_result(setup.case(host))
    host.workspace.remove("slabs")
    setup.announce(host)
    return replace(setup, result=result_name(location)).saved(host)


def for_slabs(executor: Executor, setup: Setup) -> Setup:
    """Slabs must share one λ and one τ, or their seams would show, and one result to write to."""
    if setup.plan.name != "slabs" or setup.result:
        return setup
    if wanted := executor.one("pilot-rows", _wanted, setup):
        setup = replace(setup, pilot=_run(executor, setup, *wanted))
    return executor.one("lay-out", _lay_out, setup)
