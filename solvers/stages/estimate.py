"""How long a job will take, from its shapes and a moment's trial of this machine.

The costs were measured on whole commands, in seconds of one thread of a machine whose `_trial` takes `_USUAL_TRIAL`.
How many iterations a job needs, and which penalty it will choose, only the data can tell. The usual ones are assumed.
"""

import math
import time
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.fft

from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.picture import Picture
from ..reading.scan import Scan
from .plan import Plan

_USUAL_TRIAL, _TRIALS = 0.0047, 8
_CARRIED = 2 / 3  # the power of a quicker trial that a whole job gains, which also waits for the memory and the disk
_START, _FITTING, _PILOT = 3.0, 2.0, 7.0  # seconds that no further core shortens
_PER_SAMPLED = 3e-6  # of fitting, for each value of one row
_LEAST_LAYERS = 24  # that a cone's product costs, however few it has
_PER_ROW, _PER_VALUE = 0.1, 1.1e-7  # of correcting a scan
_PER_VALUE_AS_IS = 2e-8  # of reading and filtering it
_PER_VOXEL = 1.2e-7  # of writing the result and its pyramid, which one thread does
_PER_TRUE_VOXEL = 3e-7  # of comparing it with --truth
_PRODUCTS = 1.55  # times what the operator says of its kernels alone
_PER_STEP = 2e-7  # of an iteration's work on each unknown, beside the products
_INNER_STEPS = 3  # times the cost of an iteration, for a picture, whose model of AᵀA is as dear as a product
_PER_TILE_PASS = 8.5e-7  # for each voxel, with the halos
_LEARNED_PAIRS, _PER_LEARNED_PASS = 1.3, 2e-7  # of products in a pass under the learned prior, and its cost a voxel
_USUAL_PASSES, _USUAL_ITERATIONS, _OTHER_ITERATIONS = 5, 12, 70  # of ir-fbp, of a scan, and of anything else
_EFFICIENCY = 0.85  # of several threads


@cache
def _trial() -> float:
    """The least time of some transforms that the cache holds and some sums that it does not."""
    small, large = np.ones((16, 128, 128), np.complex64), np.ones(1 << 22, np.float32)

    def once() -> float:
        began = time.perf_counter()
        scipy.fft.fft2(small)
        np.add(large, 1, out=large)
        return time.perf_counter() - began

    return min(once() for _ in range(_TRIALS))


def _solving(case: Case, settings: Settings) -> float:
    shape = case.solve_shape
    projected = (max(shape[0], _LEAST_LAYERS), *shape[1:]) if case.options.operator == "cone" else shape
    pair, unknowns = _PRODUCTS * case.operator.seconds(projected), math.prod(shape)
    if settings.algorithm.direction == "fbp":
        return pair * (0.6 if case.why_tiles() else 1)
    if settings.is_learned:
        passes = min(case.operator.ramp.learned_passes(shape), settings.iterations)
        return passes * (_LEARNED_PAIRS * pair + _PER_LEARNED_PASS * unknowns)
    is_picture, refines = isinstance(case, Picture), settings.algorithm.refines
    usual = _USUAL_PASSES if refines else _USUAL_ITERATIONS if isinstance(case, Scan) else _OTHER_ITERATIONS
    is_counted = settings.tol == 0 or settings.algorithm.direction != "descent"
    count = settings.iterations if is_counted else min(usual, settings.iterations)
    if not refines:
        return count * (pair + _PER_STEP * unknowns) * (_INNER_STEPS if is_picture else 1)
    solved = math.prod(map(len, case.kept_pixels)) / math.prod(shape[-2:])
    return (count - 0.5) * pair * max(solved, 1 / 3) + count * _PER_TILE_PASS * unknowns * solved


def _on_this_machine(seconds: float) -> float:
    return seconds * (_trial() / _USUAL_TRIAL) ** _CARRIED


def seconds_once_decided(case: Case, settings: Settings, plan: Plan, threads: int) -> float:
    """Of correcting, solving and writing one part, on workers that have so many threads each."""
    is_fitted, cores, shared = case.options.automatic(None), plan.workers * threads, _solving(case, settings)
    if isinstance(case, Scan):
        rows = len(case.rows_within(range(case.solve_shape[0]))) if len(case.solve_shape) == 3 else 1
        values = case.data.size // case.data.shape[1]
        shared += rows * (_PER_ROW + _PER_VALUE * values if is_fitted else _PER_VALUE_AS_IS * values)
    shared /= cores * _EFFICIENCY if cores > 1 else 1
    return _on_this_machine(shared + (_PER_VOXEL + _PER_TRUE_VOXEL * bool(case.truth)) * math.prod(case.grid.shape))


def expected_seconds(case: Case, plan: Plan, threads: int) -> float:
    """The whole command, on workers that are as quick as this machine."""
    is_fitted, settings = case.options.automatic(None) and case.options.operator != "matrix", case.settings
    deciding = _START + _FITTING * is_fitted + _PILOT * (settings.lam is None)
    if isinstance(case, Scan):
        deciding += _PER_SAMPLED * case.data.size / case.data.shape[1] * is_fitted
        settings = replace(settings, penalty="learned") if case.may_learn else settings
    parts = case.parts.count if case.parts else 1
    return _on_this_machine(deciding) + parts * seconds_once_decided(case, settings, plan, threads)
