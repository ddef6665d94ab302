"""x = argmin ‖x − y‖²_C + λR(x), or a whole deconvolution, one tile at a time. Only a tile's middle is kept."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Self, cast

import numpy as np

from ...algebra.communicator import Block, Communicator
from ...algebra.resampling import enlarged, shrunk
from ...data.boxes import Box
from ...methods.denoising import denoised, first_start
from ...operators.base import Operator
from ...operators.blur import Blur
from ...operators.projection.ramp import RampNorm
from ...penalties.learned.network import HALO
from ...penalties.learned.noise import cells_of
from ...problem.problem import Inputs
from ...problem.settings import Settings
from ...recipes.prior import Prior
from ..solve import Outcome, drive, outcome_of
from .products import Pass, ramp_of
from .steps import Task

_FIRST_STEPS, _LATER_STEPS = 3, 1  # of cir-fgks on a tile, in a pass. More change the error by under 2%.


@dataclass(frozen=True)
class Sums:
    """Over the voxels of the image that the user gets."""

    moved: float = 0.0  # the squares of the pass's change
    image: float = 0.0
    error: float = 0.0
    truth: float = 0.0
    penalty: float = 0.0  # λR(x)

    def __add__(self, other: Self) -> "Sums":
        return Sums(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def _squares(values: np.ndarray) -> float:
    return float(np.sum(np.square(values), dtype=np.float64))


def _index(task: Task, box: Box) -> tuple[slice, ...]:
    """In the image that is solved, which may be a single slice."""
    return box.index[-len(task.case.solve_shape) :]


def bounds_in(task: Task, box: Box) -> tuple[np.ndarray | None, np.ndarray | None]:
    span, *window = index = _index(task, box)
    return task.case.bounds(box.shape[-len(index) :], span, tuple(window))


def _truth_in(task: Task, box: Box) -> np.ndarray | None:
    case, (span, *window) = task.case, _index(task, box)
    return case.truth and case.widened(case.truth, span, "truth", np.nan, tuple(window)) - case.instrument.offset


def inputs_for(task: Task, operator: Operator, data: np.ndarray, **others: object) -> Inputs:
    block = Block.even(Communicator(), data.shape[-len(task.case.solve_shape) :])
    return Inputs(operator, block, block, data.reshape(block.shape), **others)  # pyright: ignore[reportArgumentType]


def norm_for(task: Task, side: int, stride: float = 1.0) -> RampNorm:
    return ramp_of(task).norm(side, task.shared.weight / stride, np.dtype(task.shared.dtype))


def _measured(task: Task, tile: Box, x: np.ndarray, before: np.ndarray | None) -> Sums:
    if not all((own := tile & task.tiling.kept).shape):
        return Sums()
    x, truth = x[own.within(tile)], _truth_in(task, own)
    sums = Sums(_squares(x if before is None else x - before[own.within(tile)]), _squares(x))
    return sums if truth is None else replace(sums, error=_squares(x - truth), truth=_squares(truth))


def _clipped(task: Task, box: Box, x: np.ndarray) -> np.ndarray:
    lower, upper = bounds_in(task, box)
    lower = (0 if lower is None else np.maximum(lower, 0)) if task.case.settings.nonnegative else lower
    return x if lower is None and upper is None else np.clip(x, lower, upper).astype(x.dtype, copy=False)


def _refine_box(task: Task, box: Box, now: Pass, settings: Settings) -> Sums:
    tiling, sums = task.tiling, Sums()
    for level in box.cut((tiling.tile[0], *tiling.volume.shape[1:])):
        task.go_on()
        held = level.with_halo(HALO) & tiling.volume
        target, noise = task.read(now.target, held), task.read(now.noise, cells_of(held))
        previous = task.read(now.previous, held) if now.previous and now.number > 1 else None
        x = settings.denoiser(target, noise, previous, now.number)
        task.write(now.image, level, x := _clipped(task, level, x[level.within(held)]))
        sums += _measured(task, level, x, None if previous is None else previous[level.within(held)])
    return sums


def denoise_box(task: Task, box: Box, now: Pass, prior: Prior) -> Sums:
    """A penalty that is not convex lets TV make the first image."""
    tiling, sums = task.tiling, Sums()
    if (factor := tiling.factor(box)) > 1:  # outside a region, taking means is all the denoising
        x = _clipped(task, box, enlarged(shrunk(task.read(now.target, box), factor), factor, box.shape))
        for name in {now.image, now.next_ahead}:
            task.write(name, box, x)
        return sums
    if prior.penalty == "learned":
        return _refine_box(task, box, now, prior.applied(task.case.settings))
    if prior.tv_lam and not now.previous:
        prior = replace(prior, penalty="tv", p=1.0, lam=prior.tv_lam)
    settings, steps = prior.applied(task.case.settings), _LATER_STEPS if now.previous else _FIRST_STEPS
    norm = norm_for(task, tiling.solved[-1], now.stride)
    for level in box.cut((tiling.tile[0], *tiling.volume.shape[1:])):  # which is read at once, with its halo
        tiles = [(tile, tile.grown(tiling.solved, tiling.volume)) for tile in level.cut(tiling.tile)]
        held = tiles[0][1] | tiles[-1][1]
        target, previous = task.read(now.target, held), now.previous and task.read(now.previous, held)
        for tile, solved in tiles:
            task.go_on()
            y = np.ascontiguousarray(target[solved.within(held)])
            start = previous[solved.within(held)] if isinstance(previous, np.ndarray) else first_start(y)
            lower, upper = bounds_in(task, solved)
            x, penalty, _ = denoised(
                inputs_for(task, norm, norm.forward(y), start=start, lower=lower, upper=upper), settings, steps
            )
            x, before = (
                x.reshape(solved.shape)[tile.within(solved)],
                start[tile.within(solved)] if now.previous else None,
            )
            task.write(now.image, tile, x)
            if now.momentum:
                task.write(now.next_ahead, tile, x + now.momentum * (x - before))
            sums += _measured(task, tile, x, before) + Sums(penalty=penalty * x.size / y.size)
    return sums


def clip_box(task: Task, box: Box, now: Pass) -> Sums:
    """A back-projection that is the image is only kept within its bounds."""
    sums = Sums()
    for tile in box.cut(task.tiling.tile):
        if (x := _clipped(task, tile, y := task.read(now.target, tile))) is not y:
            task.write(now.target, tile, x)
        sums += _measured(task, tile, x, None)
    return sums


def blur_inputs(task: Task, solved: Box) -> Inputs:
    case, weights, (lower, upper) = task.case, task.read("weights", solved), bounds_in(task, solved)
    return inputs_for(
        task,
        cast(Blur, case.operator).part(solved),
        task.read("data", solved),
        weights=None if (weights == 1).all() else weights,
        start=task.read("x-0", solved) if case.earlier else None,
        truth=_truth_in(task, solved),
        lower=lower,
        upper=upper,
        background=case.instrument.offset,
        counts=case.instrument.counts,
    )


def deconvolve_tile(task: Task, tile: Box, name: str, settings: Settings) -> tuple[Outcome, Sums]:
    solved = tile.grown(task.tiling.solved, task.tiling.volume)
    inputs = blur_inputs(task, solved)
    result, residual = drive(task.host, task.case, inputs, settings)
    task.go_on()
    own = tile.within(solved)
    task.write(name, tile, x := result.x[own])
    misfit = _squares(residual[own] * (1 if inputs.weights is None else np.sqrt(inputs.weights[own])))
    return replace(outcome_of(result), residual_norm=math.sqrt(misfit)), _measured(task, tile, x, None)
