"""Thumbnails of a scan, on which `select` tells quickly whether another instrument predicts held-out values better."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...algebra.communicator import Block, Communicator
from ...algebra.statistics import noise_level
from ...common.report import Trial
from ...methods.driver import Solved
from ...operators.base import Operator
from ...operators.projection.beams import Beam, FourierBeam
from ...operators.projection.geometry import SliceGeometry
from ...options.solver import SolverOptions
from ...problem.problem import Inputs, Problem
from ...problem.settings import ProblemSummary, Settings, resolve
from ...recipes.prior import Prior
from ...selection.judge import Candidate, Sample, score, select
from ...selection.scans import solve_choosing
from .extent import needed_size
from .regrouping import binned, binned_geometry

BINS = 128  # of a usual thumbnail, which is solved in about a tenth of a second
_ITERATIONS = 8  # by which the misfit has levelled out
_LIGHT = 0.25  # of the λ that the noise suggests, so that the penalty's own bias hides no fault
_LEAST_NOISE = 2e-3  # of the largest value: the steps of the pixels, where there is no other noise
_BLUR = 0.7  # bins. Resampling takes away noise that is finer than this, which would favour whatever is resampled.
_BLURRED_VARIANCE = 1 / (2 * math.sqrt(math.pi) * _BLUR)  # the share of white noise that it leaves
_FOLDS = 4  # that are held out at most, in a close case
_MARGIN = 2.5  # standard errors by which an instrument must lead, beside the share that it must gain
CLEAR = 0.2  # of the held-out losses. Scatter and blur let a wrong instrument gain a few percent on real scans.


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """Line integrals with no gaps, of an object that is positive, and their operator in pixels."""

    operator: Operator
    values: np.ndarray
    noise: float  # the deviation of one value. Thumbnails that are compared share it, and with it λ.
    weights: np.ndarray | None = None

    @classmethod
    def of(cls, sinograms: np.ndarray, geometry: SliceGeometry, bins: int = BINS) -> "Thumbnail":
        """From (view, row, column), with at most so many bins."""
        factor = math.ceil(geometry.bins / bins)
        values = binned(sinograms, factor).astype(np.float32)
        small = replace(binned_geometry(geometry, factor, geometry.angles), pixel_size=1.0)
        size = int(min(2 * round(small.seen_radius), small.widest_image, 2 * small.bins))
        small = replace(small, size=needed_size(values, replace(small, size=max(size, 2))))
        beams = [Beam(small)] if small.spread else [Beam(small), FourierBeam(small)]
        beam = min(beams, key=lambda beam: beam.seconds((values.shape[1], small.size, small.size)))
        return cls(beam, values, noise_level(values))

    @cached_property
    def data(self) -> np.ndarray:
        return gaussian_filter1d(self.values, _BLUR, mode="nearest")

    def _posed(self, iterations: int = _ITERATIONS, **others: np.ndarray | None) -> tuple[Inputs, Settings]:
        lam = _LIGHT * max(self.noise, _LEAST_NOISE * float(np.abs(self.data).max())) * math.sqrt(len(self.data))
        options = SolverOptions(lam=lam, iterations=iterations, tol=0.0, nonnegative=bool(self.data.mean() > 0))
        images, data = (Block.even(Communicator(), shape) for shape in self.operator.shapes_for(self.data.shape))
        inputs = replace(Inputs(self.operator, images, data, self.data, self.weights), **others)
        return inputs, resolve(options, ProblemSummary(self.operator.traits, square=False))

    def solved(self, iterations: int = _ITERATIONS, **others: np.ndarray | None) -> Solved:
        """With all the data. `others` are fields of `Inputs`."""
        return solve_choosing(*self._posed(iterations, **others))

    @cached_property
    def sample(self) -> Sample:
        return Sample(Problem(*self._posed()))

    @property
    def candidate(self) -> Candidate:
        return Candidate(Prior.of(self.sample.problem.settings), margin=_MARGIN, sample=self.sample, name="as it was")

    @cached_property
    def loss(self) -> float:
        """The mean squared misfit of the held-out values."""
        losses = score(self.sample, self.candidate.prior).losses
        return float(losses.mean()) if len(losses) else 0.0

    @property
    def unexplained(self) -> float:
        """What is not noise of that misfit, as a share of the data."""
        excess = max(self.loss - _BLURRED_VARIANCE * self.noise**2, 0)
        return math.sqrt(excess / (float(np.mean(np.square(self.data))) or 1))

    def loses_to(self, other: "Thumbnail", name: str, share: float = CLEAR) -> tuple[bool, Trial]:
        """Whether the other is clearly better, and its lead."""
        decision = select(self.sample, self.candidate, [replace(other.candidate, name=name, share=share)], _FOLDS)
        return decision.instrument == name, decision.trials[-1]


def lowest(loss: Callable[[float], float], step: float, rounds: int = 3) -> float:
    """Where a smooth loss is least, by parabolas from zero. Each moves by two steps at most, and a near one ends it."""
    best = 0.0
    for _ in range(rounds):
        low, middle, high = (loss(best + side * step) for side in (-1, 0, 1))
        move = float(np.clip((low - high) / (2 * max(low - 2 * middle + high, 1e-300)), -2, 2))
        if abs(move) < 0.1:
            return best + move * step
        best, step = best + move * step, step if abs(move) > 1 else step / 2
    return best
