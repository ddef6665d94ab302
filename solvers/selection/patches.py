"""Choosing λ and the penalty on a few patches of a back-projection.

Beside the back-projection y there is its twin n, of noise alone. The noise in y + αn is then independent of that in
y − n/α, as if a share of the dose had been held out. So the first is denoised, and judged by how near it comes to the
second. That measures the error of the image itself.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from ..algebra.communicator import Block, Communicator
from ..algebra.resampling import shrunk
from ..data.boxes import Box
from ..methods.denoising import denoised, first_start
from ..native.threads import spread, use_threads
from ..operators.projection.ramp import RampNorm
from ..penalties.learned.noise import noise_sizes
from ..problem.problem import Inputs, Problem
from ..problem.settings import Settings
from ..recipes.prior import Prior
from .decision import Decision
from .judge import Candidate, Sample, Score, select

T = TypeVar("T")
PATCH_SIDE = 72
_ALPHA = 0.5  # which holds out a fifth of the dose
# Pixels along a side, within which the ramp's noise is not independent. As much of a patch's rim is left out.
_BLOCK = 4
_STEPS = 4  # of a trial
_RUNG, _MOST_RUNGS = 1.5, 12  # the factor between two λ that are tried
_FIRST_MULTIPLE = 1.5  # of the λ that the noise suggests
_SHARE = {"structure": 0.5}  # of that λ, where a penalty pulls harder than TV
_RUNGS_PER_P = 6  # by which the best λ usually lies higher, for each unit of p. The climb starts there.
_LEAST_NOISE = 1e-4  # of the image, so that exact data too have a λ to start from
# The penalty, p and the margin: a sharper one must prove more.
_RIVALS = ("structure", 0.9, 1.0), ("structure", 0.5, 4.0)
# Of a rival's gain over TV, which the learned prior must reach where cir-fgks would otherwise solve. The rivals are
# tuned on the image's own error here, and that solve loses about half of their gain.
_BESIDE_SOLVE = 0.5


def spread_over(plane: np.ndarray, where: Box, sides: Sequence[int], count: int, outer: Box) -> list[Box]:
    """Patches within `outer`, spread evenly over the mass in `plane`, which is the box `where` of one layer."""
    cells = where.cut((1, sides[1] // 2 or 1, sides[2] // 2 or 1))
    below = np.cumsum([abs(plane[cell.within(where)].sum(dtype=np.float64)) for cell in cells])
    return [
        cells[at].grown(sides, outer) for at in np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
    ]


class Patches:
    """Each is solved alone. `target` and `twin` are (patch, z, y, x), and `go_on` may raise to end the trials."""

    def __init__(
        self,
        target: np.ndarray,
        twin: np.ndarray,
        norm: RampNorm,
        settings: Settings,
        asked: Prior,
        go_on: Callable[[], None],
    ) -> None:
        self.norm, self.settings, self.asked, self.go_on = norm, settings, asked, go_on
        self.fitted, self.held, self.twin = target + _ALPHA * twin, target - twin / _ALPHA, twin
        self.data, self.start = norm.forward(self.fitted), np.array([first_start(patch) for patch in self.fitted])
        self.sigma = max(float(norm.forward(twin).std()), _LEAST_NOISE * float(np.abs(self.data).max()))
        self.images: dict[Prior, np.ndarray] = {}
        self.taus: dict[Prior, float | None] = {}
        self.sample = Sample(Problem(self._inputs(self.data[0], None), settings))

    def _inputs(self, data: np.ndarray, start: np.ndarray | None) -> Inputs:
        block, bounds = Block.even(Communicator(), data.shape[len(data) == 1 :]), (self.asked.lower, self.asked.upper)
        return Inputs(self.norm, block, block, data.reshape(block.shape), None, start, None, *bounds)

    def _each(self, solve: Callable[[int], T]) -> list[T]:
        """A patch is too small to share, so each thread takes its own."""

        def work(start: int, stop: int) -> list[T]:
            with use_threads(1):
                return [solve(number) for number in range(start, stop)]

        self.go_on()
        return list(chain.from_iterable(spread(work, len(self.data))))

    def _score(self, prior: Prior, start: np.ndarray) -> float:
        settings = prior.applied(self.settings)
        solved = self._each(lambda at: denoised(self._inputs(self.data[at], start[at]), settings, _STEPS))
        self.taus[prior] = max((tau or 0 for _, _, tau in solved), default=0) or None
        return self._judge(prior, np.array([x for x, _, _ in solved]).reshape(start.shape))

    def _learned(self) -> Prior:
        """As its first two passes leave a complete scan."""
        prior = replace(self.asked, penalty="learned", lam=1.0)
        denoiser = prior.applied(self.settings).denoiser

        def refined(at: int) -> np.ndarray:
            target, noise = self.fitted[at], noise_sizes(self.twin[at]) * math.hypot(1, _ALPHA)
            return denoiser(target, noise, denoiser(target, noise, None, 1), 2)

        self._judge(prior, np.clip(self._each(refined), -np.inf if prior.lower is None else prior.lower, prior.upper))
        return prior

    def _judge(self, prior: Prior, image: np.ndarray) -> float:
        self.images[prior] = image
        layers, rim = len(image[0]) // 8, slice(_BLOCK, -_BLOCK) if len(image[0, 0]) > 4 * _BLOCK else slice(None)
        squares = np.square(image - self.held)[:, layers : len(image[0]) - layers, rim, rim].mean(axis=1)
        losses = np.ravel([shrunk(plane.astype(np.float64), _BLOCK) for plane in squares])
        self.sample.scores[prior, 0] = Score(losses, self.sample.problem.communicator)
        return float(losses.sum())

    def _best(self, prior: Prior, start: np.ndarray) -> Prior:
        """At its own λ, or else at the best on a ladder that is climbed from what the noise suggests."""
        if prior.lam is not None:
            self._score(prior, start)
            return prior
        mean = self.norm.mean_column_square(())
        first = mean * (_FIRST_MULTIPLE * self.sigma / math.sqrt(mean)) ** (2 - prior.p) * _SHARE.get(prior.penalty, 1)
        losses: dict[float, float] = {}

        def loss(rung: float) -> float:
            if rung not in losses:
                losses[rung] = self._score(replace(prior, lam=first * _RUNG**rung), start)
            return losses[rung]

        rung = round(_RUNGS_PER_P * (prior.p - 1))
        way = 1 if loss(rung + 1) < loss(rung) else -1
        while abs(rung) < _MOST_RUNGS and loss(rung + way) < loss(rung):
            rung += way
        below, at, above = loss(rung - 1), loss(rung), loss(rung + 1)
        if (bend := below + above - 2 * at) > 0:
            loss(rung + float(np.clip((below - above) / (2 * bend), -0.5, 0.5)))
        return replace(prior, lam=first * _RUNG ** min(losses, key=loss))

    def _tv(self) -> Prior:
        return self._best(replace(self.asked, penalty="tv", p=1.0), self.start)

    def _from_tv(self, tv: Prior, penalty: str, p: float) -> Prior:
        return self._best(replace(self.asked, penalty=penalty, p=p, tv_lam=tv.lam), self.images[tv])

    def _rivals(
        self, tv: Prior, table: Sequence[tuple[str, float, float]], learned: float | None
    ) -> Iterator[Candidate]:
        """`learned` is the factor of that candidate, if it is one."""
        yield from (Candidate(self._from_tv(tv, name, p), margin=margin, factor=1.0) for name, p, margin in table)
        if learned:
            yield Candidate(self._learned(), factor=learned)

    def decision(self, may_learn: bool) -> Decision:
        """Of all that is open, for `ir-fbp`."""
        asked, settings = self.asked, self.settings
        if asked.lam is None and settings.tries_rivals:
            return select(self.sample, Candidate(tv := self._tv()), self._rivals(tv, _RIVALS, 1 if may_learn else None))
        if asked.lam is None and settings.penalty_type.follows_tv and asked.p < 1:
            return Decision(self._from_tv(self._tv(), asked.penalty, asked.p))
        return Decision(self._best(asked, self.start))

    def learned_decision(self) -> Decision | None:
        """None unless that prior is a match for a solve by `cir-fgks`."""
        decision = select(self.sample, Candidate(tv := self._tv()), self._rivals(tv, _RIVALS[-1:], _BESIDE_SOLVE))
        return decision if decision.prior.penalty == "learned" else None
