"""y = x + FBP(b − Ax), from and to the store.

A cone takes two steps: groups of views are projected to, and boxes of the volume back-projected to. A parallel or fan
beam does both at once, for a stack of slices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...algebra.resampling import enlarged
from ...data.boxes import Box, as_slice, overlap, pieces
from ...operators.base import Window
from ...operators.cone import streaming
from ...operators.cone.beam import ConeBeam
from ...operators.cone.feldkamp import Feldkamp
from ...operators.projection.beams import Beam
from ...operators.projection.ramp import Ramp
from ...penalties.learned.noise import cells_of, noise_sizes
from ..residuals import ResidualSums, of_sinogram
from ..tiling import CHUNK_LAYERS, SUMMED_VIEWS
from .steps import Task

Use = Callable[[Box, np.ndarray], None]  # is given a part of the data, and b − Ax there


@dataclass(frozen=True)
class Pass:
    """The names of its arrays."""

    number: int
    previous: str | None  # the last image. None is zero.
    ahead: str | None  # that image as the momentum has carried it on, which is what is projected
    stride: float = 1.0  # the share of the back-projection that is added
    momentum: float = 0.0  # for the next pass
    is_learned: bool = False

    @property
    def filtered(self) -> str:
        return f"filtered-{self.number}"

    @property
    def target(self) -> str:
        return f"y-{self.number}"

    @property
    def noise(self) -> str:
        return f"noise-{self.number}"

    @property
    def image(self) -> str:
        return f"x-{self.number}"

    @property
    def next_ahead(self) -> str:
        return f"ahead-{self.number}" if self.momentum else self.image


def ramp_of(task: Task) -> Ramp:
    return cast(Beam | ConeBeam, task.case.operator).ramp


def _window(task: Task, is_learned: bool = False) -> Window:
    ramp = ramp_of(task)
    return task.case.settings.window if task.tiling.is_direct else ramp.window_for_means if is_learned else ramp.window


def _formula(task: Task) -> Feldkamp:
    return task.once("formula", lambda: Feldkamp(cast(ConeBeam, task.case.operator).geometry, _window(task)))


def keep_filtered(task: Task, name: str, values: np.ndarray, views: range, rows: range) -> None:
    filtered = _formula(task).filtered(values, rows, as_slice(views))
    task.write(name, Box((views, rows, range(filtered.shape[2]))), filtered)


def _cone_residuals(task: Task, views: range, image: str, use: Use) -> None:
    """From the top of the volume down. A band of rows is handed on as soon as no further layer meets it."""
    tiling, geometry = task.tiling, cast(ConeBeam, task.case.operator).geometry
    _, rows, columns = tiling.data.spans
    bands = Box((views, rows, columns)).cut((tiling.data.shape[0], tiling.data_chunks[1], len(columns)))
    shadows = [(box, streaming.shadow(geometry, box, views, tiling.factor(box)) & tiling.data) for box in tiling.boxes]
    shadows = [(box, shadow) for box, shadow in shadows if all(shadow.shape)]
    met = [[band for band in bands if (band & shadow).shape[1]] for _, shadow in shadows]
    last = {band: number for number, own in enumerate(met) for band in own}
    held: dict[Box, np.ndarray] = {}
    for band in (band for band in bands if band not in last):
        use(band, task.read("data", band))
    for number, (box, shadow) in enumerate(shadows):
        task.go_on()
        projected = streaming.project(geometry, task.read(image, box), box, shadow, tiling.factor(box))
        for band in met[number]:
            if band not in held:
                held[band] = task.read("data", band)
            held[band][(band & shadow).within(band)] -= projected[(band & shadow).within(shadow)]
            if last[band] == number:
                use(band, held.pop(band))
        del projected  # before the next is made


def _weigh(task: Task, part: Box, residual: np.ndarray) -> float:
    """In place. Returns the misfit."""
    weights = task.read("weights", part).astype(residual.dtype)
    misfit = np.einsum("vrc,vrc,vrc->v", weights, residual, residual).sum(dtype=np.float64)
    residual *= weights
    return task.shared.weight * float(misfit)


def _prepare(task: Task, part: Box, residual: np.ndarray, now: Pass) -> float:
    """Turn b − Ax into what the pass back-projects, in place. Returns the misfit."""
    if not now.is_learned:
        return _weigh(task, part, residual)
    data = task.read("data", part)
    sharper = data - ramp_of(task).sharpened(data - residual)
    misfit = _weigh(task, part, residual)
    np.multiply(sharper, task.read("weights", part) > 0, out=residual)
    return misfit


def project_views(task: Task, views: range, now: Pass) -> float:
    """Store the filtered residual of these views of a cone, and return its misfit."""
    misfits = []

    def use(band: Box, residual: np.ndarray) -> None:
        misfits.append(_prepare(task, band, residual, now))
        keep_filtered(task, now.filtered, residual, views, band.spans[1])

    _cone_residuals(task, views, str(now.ahead), use)
    return sum(misfits)


def _back_projected(task: Task, name: str, box: Box, count: int) -> list[np.ndarray]:
    """Of all the views, or of the even and the odd ones apart. Their difference is the twin of their sum."""
    formula, factor = _formula(task), task.tiling.factor(box)
    totals = [np.zeros([-(-length // factor) for length in box.shape], task.shared.dtype) for _ in range(count)]
    stored = Box.of(task.shared.filtered.shape)
    for views in pieces(stored.spans[0], SUMMED_VIEWS):
        task.go_on()
        shadow = streaming.shadow(formula.rays, box, views, factor)
        part = Box((views, formula.rows_used(shadow.spans[1]), (shadow & stored).spans[2]))
        if not all(part.shape):
            continue
        nearest = np.clip(part.spans[1], 0, stored.shape[1] - 1)
        values = task.read(name, Box((views, range(nearest[0], nearest[-1] + 1), part.spans[2])))
        values = values if values.shape == part.shape else values.take(nearest - nearest[0], axis=1)
        for first, total in enumerate(totals[: len(views)]):
            own = Box((views[first::count], *part.spans[1:]))
            total += streaming.back_project(formula.rays, values[first::count], box, own, factor)
    return [enlarged(total, factor, box.shape) for total in totals]


def _is_seen(task: Task, box: Box) -> np.ndarray:
    """Outside the field of view, the formula gives only artefacts."""
    return cast(np.ndarray, task.once("seen", task.case.operator.field_of_view))[box.index[1:]]


def _keep_noise(task: Task, box: Box, twin: np.ndarray, now: Pass) -> None:
    if not now.ahead:
        twin *= _is_seen(task, box)
    task.write(now.noise, cells_of(box), noise_sizes(twin))


def _keep_target(task: Task, box: Box, step: np.ndarray, now: Pass) -> None:
    if now.ahead:
        step *= now.stride
        for part in box.cut((CHUNK_LAYERS, *task.tiling.volume.shape[1:])):
            step[part.within(box)] += task.read(now.ahead, part)
    elif not task.tiling.is_direct:
        step *= _is_seen(task, box)
    task.write(now.target, box, step)


def back_project_box(task: Task, box: Box, now: Pass) -> None:
    step, *odd = _back_projected(task, now.filtered, box, 1 + now.is_learned)
    if odd:
        _keep_noise(task, box, step - odd[0], now)
        step += odd.pop()
    _keep_target(task, box, step, now)


def _stack(task: Task, layers: range) -> tuple[Box, Box]:
    """These slices, and their data."""
    views, _, columns = task.tiling.data.spans
    return Box((layers, *task.tiling.volume.spans[1:])), Box((views, layers, columns))


def _stack_residual(task: Task, layers: range, image: str | None) -> np.ndarray:
    box, part = _stack(task, layers)
    residual = task.read("data", part)
    if image:
        residual -= task.case.operator.forward(task.read(image, box))
    return residual


def refine_stack(task: Task, layers: range, now: Pass) -> float:
    """Returns the misfit. The first pass takes the data whole, with their gaps filled."""
    (box, part), residual = _stack(task, layers), _stack_residual(task, layers, now.ahead)
    misfit = _prepare(task, part, residual, now) if now.ahead else 0.0
    beam, window = cast(Beam, task.case.operator), _window(task, now.is_learned)
    _keep_target(task, box, beam.filtered_backprojection(residual, window), now)
    if now.is_learned:
        _keep_noise(task, box, beam.filtered_backprojection(residual * beam.ramp.signs[:, None, None], window), now)
    return misfit


def noise_in(task: Task, boxes: list[Box], now: Pass) -> list[np.ndarray]:
    """The twin of the back-projection: see `Ramp.signs`."""
    if task.tiling.kind == "cone":
        return [np.subtract(*_back_projected(task, now.filtered, box, 2)) for box in boxes]
    found, beam = [np.empty(box.shape, task.shared.dtype) for box in boxes], cast(Beam, task.case.operator)
    for layers in (own for span in {box.spans[0] for box in boxes} for own in pieces(span, CHUNK_LAYERS)):
        stack, part = _stack(task, layers)
        residual = _stack_residual(task, layers, now.ahead)
        _weigh(task, part, residual)
        noise = beam.filtered_backprojection(residual * beam.ramp.signs[:, None, None], _window(task))
        for box, values in zip(boxes, found, strict=True):
            if all((both := box & stack).shape):
                values[both.within(box)] = noise[both.within(stack)]
    return found


def check_part(task: Task, span: range, image: str) -> tuple[float, ResidualSums]:
    """The misfit of some views of a cone or of some slices, and how the residual looks in a row of each band."""
    misfits, fits = [], []
    first, inside = task.tiling.first_row, task.case.rows_inside(task.tiling.volume.spans[0])

    def use(part: Box, residual: np.ndarray) -> None:
        views, rows, columns = part.spans
        if rows := overlap(rows, range(inside.start - first, inside.stop - first)):
            own, row = Box((views, rows, columns)), Box((views, rows[len(rows) // 2 :][:1], columns))
            roots = np.sqrt(task.read("weights", row), dtype=residual.dtype)
            fits.append(of_sinogram((task.read("data", row) * roots)[:, 0], (residual[row.within(part)] * roots)[:, 0]))
            misfits.append(_weigh(task, own, residual[own.within(part)]))

    if task.tiling.kind == "cone":
        _cone_residuals(task, span, image, use)
    else:
        use(_stack(task, span)[1], _stack_residual(task, span, image))
    return sum(misfits), sum(fits, ResidualSums())
