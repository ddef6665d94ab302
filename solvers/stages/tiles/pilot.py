"""The pilot of `ir-fbp`, which chooses λ and the penalty on a few patches of the first back-projection.

Beside the back-projection y there is noise n of the same kind. The noise in y + αn is then independent of that in
y − n/α, as if a share of the dose had been held out. So the first is denoised, and judged by how near it comes to the
second. That measures the error of the image itself.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from ...algebra.resampling import shrunk
from ...common.report import Report
from ...data.boxes import Box
from ...penalties.learned.noise import noise_sizes
from ...problem.problem import Problem
from ...reading.case import Case
from ...reading.scan import Scan
from ...recipes.prior import Prior
from ...selection.judge import Candidate, Sample, Score, select
from ..setup import Pilot
from .products import Pass, noise_in
from .solving import denoised, first_start, inputs_for, norm_for, tile_settings
from .steps import Task

_PATCH, _VOXELS, _MOST_PATCHES = (24, 72, 72), 750_000, 32  # so many voxels tell errors apart that differ by 1%
_ALPHA = 0.5  # which holds out a fifth of the dose
_BLOCK = (
    4  # pixels along a side, within which the ramp's noise is not independent. As much of a patch's rim is left out.
)
_STEPS = 4  # of a trial
_RUNG, _MOST_RUNGS = 1.5, 12  # the factor between two λ that are tried
_FIRST_MULTIPLE = 1.5  # of the λ that the noise suggests
# Times the noise for which λ was chosen, at which it is chosen again: its power has halved. A smaller fall is mostly
# the projector's own error, which leaves the residual by moving into the image, where λ must still hold it down.
_QUIETER = math.sqrt(0.5)
_SHARE = {"structure": 0.5}  # of that λ, where a penalty pulls harder than TV
_LEAST_NOISE = 1e-4  # of the image, so that exact data too have a λ to start from
_RIVALS = (
    ("structure", 0.9, 1.0),
    ("structure", 0.5, 4.0),
)  # the penalty, p and the margin: a sharper one must prove more


def may_learn(case: Case) -> bool:
    """The pilot cannot see what a back-projection lacks, so it tries the learned prior only where that is little."""
    settings = case.settings
    return settings.tries_rivals and settings.tries_learned and cast(Scan, case).is_complete


def _patches(task: Task, now: Pass) -> list[Box]:
    """Spread over the object, in the layers where there is something to see."""
    volume, kept, case = task.tiling.fine, task.tiling.kept, task.case
    side = min(_PATCH[1], *volume.shape[1:])
    sides = min(_PATCH[0], volume.shape[0]), side, side
    count = max(min(_VOXELS, math.prod(volume.shape)) // math.prod(sides), 1)
    count, places = min(count, _MOST_PATCHES), case.pilot_places(2) if volume.shape[0] > 1 else [0]
    found = []
    for layer in np.clip(places, 0, volume.shape[0] - 1).tolist():
        cells = Box((range(layer, layer + 1), *kept.spans[1:])).cut((1, sides[1] // 2 or 1, sides[2] // 2 or 1))
        plane = task.read(now.target, whole := cells[0] | cells[-1])
        below = np.cumsum([abs(plane[cell.within(whole)].sum(dtype=np.float64)) for cell in cells])
        own = -(-count // len(places))
        found += [
            cells[at].grown(sides, task.tiling.fine)
            for at in np.searchsorted(below, (np.arange(own) + 0.5) / own * below[-1])
        ]
    return list(dict.fromkeys(found))


class _Trials:
    """Each patch is solved alone."""

    def __init__(self, task: Task, patches: list[Box], now: Pass) -> None:
        self.task, self.norm = task, norm_for(task, patches[0].shape[-1])
        target = np.array([task.read(now.target, patch) for patch in patches])
        noise = np.array(noise_in(task, patches, now))
        self.fitted, self.held = target + _ALPHA * noise, target - noise / _ALPHA
        self.noise_sizes = [noise_sizes(twin) * math.hypot(1, _ALPHA) for twin in noise]  # of what is fitted
        self.data = self.norm.forward(self.fitted)
        self.sigma = max(float(self.norm.forward(noise).std()), _LEAST_NOISE * float(np.abs(self.data).max()))
        self.images: dict[Prior, np.ndarray] = {}
        self.taus: dict[Prior, float | None] = {}
        self.sample = Sample(Problem(inputs_for(task, self.norm, self.data[0]), task.case.settings))

    def _score(self, prior: Prior, start: np.ndarray) -> float:
        task, bounds = self.task, {"lower": self.task.case.prior.lower, "upper": self.task.case.prior.upper}
        settings, solved = tile_settings(task, prior, _STEPS), []
        for data, own in zip(self.data, start, strict=True):
            task.go_on()
            solved.append(denoised(inputs_for(task, self.norm, data, start=own, **bounds), settings))
        self.taus[prior] = max((tau or 0 for _, _, tau in solved), default=0) or None
        return self._judge(prior, np.array([x for x, _, _ in solved]).reshape(start.shape))

    def learned(self, asked: Prior) -> Prior:
        """As its first two passes leave a complete scan."""
        prior, images = replace(asked, penalty="learned", lam=1.0), []
        denoiser = prior.applied(self.task.case.settings).denoiser
        for target, noise in zip(self.fitted, self.noise_sizes, strict=True):
            self.task.go_on()
            images.append(denoiser(target, noise, denoiser(target, noise, None, 1), 2))
        self.taus[prior], bounds = None, self.task.case.prior
        self._judge(prior, np.clip(images, -np.inf if bounds.lower is None else bounds.lower, bounds.upper))
        return prior

    def _judge(self, prior: Prior, image: np.ndarray) -> float:
        self.images[prior] = image
        layers, rim = len(image[0]) // 8, slice(_BLOCK, -_BLOCK) if len(image[0, 0]) > 4 * _BLOCK else slice(None)
        squares = np.square(image - self.held)[:, layers : len(image[0]) - layers, rim, rim].mean(axis=1)
        losses = np.ravel([shrunk(plane.astype(np.float64), _BLOCK) for plane in squares])
        self.sample.scores[prior, 0] = Score(losses, self.sample.problem.communicator)
        return float(losses.sum())

    def best(self, prior: Prior, start: np.ndarray) -> Prior:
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

        rung, way = 0, 1 if loss(1) < loss(0) else -1
        while abs(rung) < _MOST_RUNGS and loss(rung + way) < loss(rung):
            rung += way
        below, at, above = loss(rung - 1), loss(rung), loss(rung + 1)
        if (bend := below + above - 2 * at) > 0:
            loss(rung + float(np.clip((below - above) / (2 * bend), -0.5, 0.5)))
        return replace(prior, lam=first * _RUNG ** min(losses, key=loss))


def choose_prior(task: Task, before: float | None, now: Pass) -> tuple[Pilot, float] | None:
    """With the deviation of the noise. None if that is about what it was `before`.

    Streaks from too few views look like noise at first. They fade as the image improves, and λ then follows them down.
    """
    began, settings, report = time.perf_counter(), task.case.settings, Report()
    patches, asked = _patches(task, now), Prior.of(settings)
    trials = _Trials(task, patches, now)
    if before and trials.sigma > _QUIETER * before:
        return None
    start = np.array([first_start(patch) for patch in trials.fitted])
    is_open = asked.lam is None
    if is_open and (settings.tries_rivals or (settings.penalty_type.follows_tv and asked.p < 1)):
        tv = trials.best(replace(asked, penalty="tv", p=1.0), start)

        def from_tv(penalty: str, p: float) -> Prior:
            return trials.best(replace(asked, penalty=penalty, p=p, tv_lam=tv.lam), trials.images[tv])

        def rivals() -> Iterator[Candidate]:
            yield from (Candidate(from_tv(penalty, p), margin=margin, factor=1.0) for penalty, p, margin in _RIVALS)
            if now.number == 1 and may_learn(task.case):
                yield Candidate(trials.learned(asked), factor=1.0)

        if settings.tries_rivals:
            decision = select(trials.sample, Candidate(tv), rivals())
            prior = decision.prior
            report.add(*replace(decision, prior=replace(prior, lam=None)).findings())
        else:
            prior = from_tv(asked.penalty, asked.p)
    else:
        prior = trials.best(asked, start)
    # The trials had a little more noise than the whole dose has, and the later passes let in about as much more.
    lam = prior.lam or 0.0
    chosen = f"Lambda {lam:.4g} and tau were" if is_open else "Tau was"
    chosen = "The penalty was" if prior.penalty == "learned" else chosen
    report.note("pilot", f"{chosen} chosen on {len(patches)} patches of the back-projection, and used for all.", lam)
    seconds = time.perf_counter() - began
    return Pilot(lam, trials.taus[prior], seconds, report, prior.penalty, prior.p, prior.tv_lam), trials.sigma
