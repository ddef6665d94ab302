"""The boundary and the PSF's width as candidates, which held-out values judge.

What only x ≥ 0 forbids shows here: haze from a mirrored specimen that is not there, or detail that the PSF could not
have let through. A picture that is predicted about as well as its noise allows has nothing tried on it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...common.report import Finding, Trial, judged_note, warning
from ...instruments.correction import Correction
from ...instruments.measurements import Measurements
from ...options.declaration import BLUR
from ...reading.picture import Picture
from ...selection.excerpt import excerpt_box, inputs_within
from ...selection.judge import Candidate, Sample, score, select
from . import trial

_VALUES, _FEWEST_VALUES = 128**2, 400  # of the excerpt, and of a picture on which anything is tried
_ROOM = 1.15, 1.6  # times the noise's variance, from which boundaries are tried, and from which widths are
_PATIENCE = 4  # times the usual iterations, before a warning
_MARGIN = 3.0  # standard errors
_BOUNDARY_SHARE, _STEP_SHARE, _WIDTH_SHARE = 0.12, 0.04, 0.3  # of the misfit, that a candidate must remove
_STEP, _STEPS = 0.85, 6  # by which the width is changed, and how often at most


class _Judge:
    """`best` holds the changes to the blur that have won so far."""

    def __init__(self, sample: Measurements, case: Picture) -> None:
        self.case, self.inputs = case, trial.inputs_of(sample, case)
        self.box = excerpt_box(self.inputs, case.operator, _VALUES)
        self.best: dict[str, Any] = {}
        self.trials: list[Trial] = []
        self.sample = self._sample({})
        self.prior, self.variance = trial.prior_for(self.sample)

    def _sample(self, changes: dict[str, Any]) -> Sample:
        blur = self.case.with_blur(**changes).operator
        return trial.sample_of(inputs_within(self.inputs, blur, self.box, self.case.operator), self.case)

    @property
    def excess(self) -> float:
        return score(self.sample, self.prior).misfit / (self.variance or math.inf)

    def wins(self, name: str, share: float, **changes: Any) -> bool:
        own = self._sample(self.best | changes)
        rival = Candidate(self.prior, margin=_MARGIN, share=share, sample=own, name=name)
        decision = select(self.sample, Candidate(self.prior, name="the best before"), [rival])
        self.trials.append(decision.trials[-1])
        if decision.instrument == name:
            self.sample, self.best = own, self.best | changes
        return decision.instrument == name

    def try_boundaries(self) -> None:
        """Only the sides that the excerpt has can be judged."""
        case, shape = self.case, self.case.data.shape
        is_whole = [own == length for own, length in zip(self.sample.problem.images.block.shape, shape, strict=True)]
        names = ["thin"] * (len(shape) == 3 and is_whole[0]) + ["zero"] * all(is_whole)
        names += ["periodic"] * (all(is_whole) and case.options.plan != "tiles" and not (case.optics or case.is_hazy))
        for name in names if case.options.boundary is None else ():
            if self.excess > _ROOM[0]:
                self.wins(f"the boundary {name}", _BOUNDARY_SHARE, boundary=name)
        if self.best and not case.is_hazy and self.gain_over({}, _ROOM[0]) < _BOUNDARY_SHARE:
            self.best, self.sample = {}, self._sample({})
        is_deep = case.is_hazy and case.optics and self.best.get("boundary", case.operator.boundary) in ("thin", "zero")
        if is_deep and self.excess > _ROOM[0]:
            self.wins("a PSF no deeper than the stack", _BOUNDARY_SHARE, is_shallow=True)

    def gain_over(self, changes: dict[str, Any], room: float) -> float:
        """The share of the misfit under those that the best removes. A narrow PSF also makes a solve quicker, and a
        field of points suits another prior, so both get more time and the better of two priors."""
        samples = [
            trial.sample_of(self._sample(own).problem.inputs, self.case, _PATIENCE) for own in (self.best, changes)
        ]
        best, other = (
            min(score(own, replace(self.prior, penalty=name)).misfit for name in ("tv", "l1")) for own in samples
        )
        return 1 - best / other if other > room * self.variance else 0.0

    def stretch(self, step: float) -> float:
        """The last of a series of ever narrower or wider PSFs that beats the one before."""
        found, rank = 1.0, len(self.case.data.shape)
        for _ in range(_STEPS):
            if not self.wins(f"a PSF {found * step:.2f} times as wide", _STEP_SHARE, stretch=[found * step] * rank):
                break
            found *= step
        return found


@dataclass(frozen=True)
class JudgedBlur(Correction):
    changes: dict[str, Any]  # for `Picture.with_blur`
    trials: list[Trial] = field(default_factory=list)
    stretch: float = 1.0  # of the PSF that predicts best, whether or not it was taken
    gain: float = 0.0  # the share of the misfit that it removes
    is_asked: bool = False

    operators, belongs_to, flags = BLUR, "series", ("boundary", "fit_psf")

    @classmethod
    def estimate(cls, sample: Measurements, case: Picture) -> Self | None:
        has_stars = "star_fit" in case.instrument.corrections or case.options.psf_from_stars
        is_asked = bool(case.options.fit_psf) and not has_stars
        known = (
            np.isfinite(sample.values) & (sample.values != 0) & (True if sample.weights is None else sample.weights > 0)
        )
        is_open = (
            case.options.automatic(None) and case.options.leaves_lambda_open and case.settings.algorithm.takes_lambda
        )
        if not (is_asked or is_open) or np.count_nonzero(known) < _FEWEST_VALUES or case.typical_psf.size == 1:
            return None
        judge = _Judge(sample, case)
        if is_open and not case.earlier:
            judge.try_boundaries()
        changes, before, stretch = judge.best, judge.excess, 1.0
        # No model of a stack's haze is exact, and one with less of it always fits better.
        if case.has_one_psf and not has_stars and (is_asked or (before > _ROOM[1] and not case.is_hazy)):
            stretch = judge.stretch(_STEP)
            stretch = judge.stretch(1 / _STEP) if is_asked and stretch == 1 else stretch
        gain = (
            judge.gain_over(changes, _ROOM[1])
            if stretch != 1 and not is_asked and judge.excess < (1 - _WIDTH_SHARE) * before
            else 0.0
        )
        if not (is_asked or changes or gain > _WIDTH_SHARE):
            return None
        return cls(judge.best if is_asked else changes, judge.trials, stretch, gain, is_asked)

    def adjust(self, case: Picture) -> Picture:
        return case.with_blur(**self.changes)

    def findings(self) -> list[Finding]:
        found = []
        if boundary := self.changes.get("boundary"):
            message = f"The boundary {boundary} was chosen. --boundary sets it."
            found.append(judged_note("boundary", message, boundary, self.trials))
        times = f"{self.stretch:.2f} times as wide"
        if self.is_asked:
            message = f"The PSF was made {times}. With no stars to fit it to, it may still be too narrow."
            found.append(judged_note("psf-fitted", message, self.stretch, self.trials))
        elif self.gain > _WIDTH_SHARE:
            message = f"The picture has detail that the PSF forbids. One {times} predicts it {self.gain:.0%} better."
            found.append(warning("psf-width", f"{message} Check the PSF, or give --fit-psf.", self.stretch))
        return found

    def choices(self) -> dict[str, Any]:
        return {"operator.boundary": boundary} if (boundary := self.changes.get("boundary")) else {}
