"""The pilot of `ir-fbp`, which chooses λ and the penalty on a few patches of the first back-projection."""

import math
import time
from dataclasses import replace
from typing import cast

import numpy as np

from ...common.report import Report
from ...data.boxes import Box
from ...reading.scan import Scan
from ...selection.patches import PATCH_SIDE, Patches, spread_over
from ..setup import Pilot
from .products import Pass, noise_in
from .solving import norm_for
from .steps import Task

_LAYERS, _VOXELS, _MOST_PATCHES = 24, 750_000, 32  # so many voxels tell errors apart that differ by 1%
# Times the noise for which λ was chosen, at which it is chosen again: its power has halved. A smaller fall is mostly
# the projector's own error, which leaves the residual by moving into the image, where λ must still hold it down.
_QUIETER = math.sqrt(0.5)


def _boxes(task: Task, now: Pass) -> list[Box]:
    """Spread over the object, in the layers where there is something to see."""
    volume, kept, case = task.tiling.fine, task.tiling.kept, task.case
    side = min(PATCH_SIDE, *volume.shape[1:])
    sides = min(_LAYERS, volume.shape[0]), side, side
    count = max(min(_VOXELS, math.prod(volume.shape)) // math.prod(sides), 1)
    count, places = min(count, _MOST_PATCHES), case.pilot_places(2) if volume.shape[0] > 1 else [0]
    found = []
    for layer in np.clip(places, 0, volume.shape[0] - 1).tolist():
        where = Box((range(layer, layer + 1), *kept.spans[1:]))
        found += spread_over(task.read(now.target, where), where, sides, -(-count // len(places)), volume)
    return list(dict.fromkeys(found))


def choose_prior(task: Task, before: float | None, now: Pass) -> tuple[Pilot, float] | None:
    """With the deviation of the noise. None if that is about what it was `before`.

    Streaks from too few views look like noise at first. They fade as the image improves, and λ then follows them down.
    """
    began, case, boxes = time.perf_counter(), cast(Scan, task.case), _boxes(task, now)
    target, twin = np.array([task.read(now.target, box) for box in boxes]), np.array(noise_in(task, boxes, now))
    asked = replace(case.prior, levels=None, outline=None)
    patches = Patches(target, twin, norm_for(task, target.shape[-1]), case.settings, asked, task.go_on)
    if before and patches.sigma > _QUIETER * before:
        return None
    decision = patches.decision(now.number == 1 and case.may_learn)
    # The trials had a little more noise than the whole dose has, and the later passes let in about as much more.
    prior, lam = decision.prior, decision.prior.lam or 0.0
    report = Report(replace(decision, prior=replace(prior, lam=None)).findings())
    chosen = f"Lambda {lam:.4g} and tau were" if asked.lam is None else "Tau was"
    chosen = "The penalty was" if prior.penalty == "learned" else chosen
    report.note("pilot", f"{chosen} chosen on {len(boxes)} patches of the back-projection, and used for all.", lam)
    seconds = time.perf_counter() - began
    return Pilot(lam, patches.taus.get(prior), seconds, report, prior.penalty, prior.p, prior.tv_lam), patches.sigma
