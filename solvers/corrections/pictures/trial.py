"""A quick solve of a box of a picture, by which a correction can be judged."""

import math
from dataclasses import replace

from ...algebra.communicator import Block, Communicator
from ...data.arrays import data_weights
from ...instruments.measurements import Measurements
from ...problem.diagonal import NormalDiagonal
from ...problem.noise import estimate_noise_norm
from ...problem.problem import Inputs, Problem
from ...problem.settings import GENERAL_BASIS
from ...reading.picture import Picture
from ...recipes.prior import Prior
from ...rules.paths import Path
from ...selection.judge import Sample
from .shared_noise import whitened

_ITERATIONS = 30
_LAMBDA = 0.5  # times that which the noise suggests, so that the prior hides little of a misfit
_LEAST_NOISE = 1e-3  # of the data. Below that, a misfit shows only how far the solve has come.


def inputs_of(sample: Measurements, case: Picture) -> Inputs:
    values, block = whitened(sample.values, case), Block.even(Communicator(), sample.values.shape)
    weights = None if sample.weights is None else data_weights(sample.weights, values.shape)
    return Inputs(case.operator, block, block, values, weights, counts=case.instrument.counts)


def sample_of(inputs: Inputs, case: Picture, patience: int = 1) -> Sample:
    plain = replace(Prior("tv", nonnegative=case.settings.nonnegative).applied(case.settings), rule="fixed")
    return Sample(Problem(inputs, replace(plain, method="cir-fgks", max_basis=GENERAL_BASIS)), patience * _ITERATIONS)


def prior_for(sample: Sample) -> tuple[Prior, float]:
    """And the loss that noise alone gives a value."""
    problem = sample.problem
    noise = math.sqrt(problem.measured) / problem.units.residual if problem.counts else estimate_noise_norm(problem)
    noise = max(noise, _LEAST_NOISE * problem.measurements.norm(problem.data))
    lam = Path(problem, NormalDiagonal.of(problem)).lam_for_noise(noise, _LAMBDA) * problem.units.lam
    return replace(Prior.of(problem.settings), lam=lam), (noise * problem.units.residual) ** 2 / problem.measured
