"""Whether time steps are better solved together than apart, and how strongly they are then tied."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..methods.driver import Monitor
from ..operators.steps import InSteps
from ..problem.problem import Inputs, Problem
from ..problem.settings import Settings
from ..recipes.prior import Prior
from .decision import Decision
from .judge import Candidate, Sample, select
from .scans import solve_choosing

_FIRST, _RUNG, _RANGE = 2.0, 2.0, (0.5, 8.0)  # of the coupling. A stronger one would fade a brief event.
_SHARE = 0.1  # that is held out, apart from what each search for λ holds out


def together(steps: Sequence[Inputs]) -> Inputs:
    first = steps[0]
    operator = InSteps([step.operator for step in steps], first.image_block.shape, first.data_block.shape)
    images, data = (Block.even(Communicator(), shape) for shape in (operator.image_shape, operator.data_shape))
    weights = None
    if any(step.weights is not None for step in steps):
        weights = np.array([np.ones_like(step.data) if step.weights is None else step.weights for step in steps])
    lower, upper = (np.broadcast_to(it, images.shape) if np.size(it) > 1 else it for it in (first.lower, first.upper))  # pyright: ignore
    values = np.array([step.data for step in steps])
    return Inputs(
        operator, images, data, values, weights, None, None, lower, upper, None, 0, None, first.surround, first.levels
    )


def choose_coupling(
    steps: Sequence[Inputs], apart: Settings, joint: Settings, given: float | None, monitor: Monitor
) -> Decision:
    """`apart` are the settings of a step alone, and `joint` those of all, whose λ may be open."""
    whole = together(steps)
    sample = Sample(problem := Problem(whole, joint), share=_SHARE)
    held = sample.held()
    weights = ~held.reshape(whole.data.shape) * (np.float32(1) if whole.weights is None else whole.weights)
    ladder: dict[float, Prior] = {}

    def judged(prior: Prior, x: np.ndarray) -> Prior:
        sample.scores[prior, 0] = sample.scored(problem.forward(problem.images.flat(x / problem.units.data)), held)
        return prior

    def solved(settings: Settings) -> Prior:
        result = solve_choosing(replace(whole, weights=weights), settings, monitor).result
        return judged(replace(Prior.of(result.settings), lam=result.lam, tau=result.tau), result.x)

    def loss(coupling: float) -> float:
        if coupling not in ladder:
            ladder[coupling] = solved(replace(joint, coupling=coupling, stops_at_choice=True))
        return sample.scores[ladder[coupling], 0].misfit

    if given:
        return Decision(solved(replace(joint, coupling=given)))
    coupling, factor = _FIRST, _RUNG if loss(_FIRST * _RUNG) < loss(_FIRST) else 1 / _RUNG
    while _RANGE[0] <= coupling * factor <= _RANGE[1] and loss(coupling * factor) < loss(coupling):
        coupling *= factor
    alone = [
        solve_choosing(replace(step, weights=own, truth=None), apart, monitor).result.x
        for step, own in zip(steps, weights, strict=True)
    ]
    return select(
        sample,
        Candidate(judged(Prior.of(apart), np.array(alone)), name="apart"),
        [Candidate(solved(replace(joint, coupling=coupling)), name="together")],
    )
