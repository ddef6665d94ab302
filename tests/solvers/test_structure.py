"""The penalty `structure` beside a plain statement of it, and the choice of a scan's penalty."""

from itertools import product

import numpy as np
import pytest
from flexrecon.solvers.algebra.communicator import Block, Communicator
from flexrecon.solvers.algebra.space import Space
from flexrecon.solvers.penalties import structure
from scipy import ndimage


def plain_value(x, tau, p):
    """From the definition: every choice of one-sided differences, the average, and a dense eigensolver."""
    padded, inner, tensors = np.pad(x, 1, "edge"), (slice(1, -1),) * x.ndim, 0
    for sides in product((-1, 1), repeat=x.ndim):
        slopes = np.array([side * (np.roll(padded, -side, axis)[inner] - x) for axis, side in enumerate(sides)])
        tensors = tensors + np.einsum("a...,b...->...ab", slopes, slopes) / 2**x.ndim
    for axis in range(x.ndim):
        tensors = ndimage.correlate1d(tensors, [structure._SHARE, 1 - 2 * structure._SHARE, structure._SHARE], axis)
    return 2 / p * np.sum((np.linalg.eigvalsh(tensors) + tau**2) ** (p / 2))


@pytest.mark.parametrize("shape", [(7, 300), (5, 6, 7), (2, 9, 2)])
@pytest.mark.parametrize("p", [0.5, 0.8])
def test_the_quadratic_touches_the_penalty_and_lies_above_it(shape, p):
    random, tau = np.random.default_rng(0), 0.05
    x, step = random.random(shape), random.standard_normal(shape)
    penalty = structure.Structure(p, Space(Block.even(Communicator(), shape), np.dtype(float)))
    value = penalty.reweigh(x.ravel(), tau)
    assert value == pytest.approx(plain_value(x, tau, p), rel=1e-6)
    slope = (plain_value(x + 1e-6 * step, tau, p) - plain_value(x - 1e-6 * step, tau, p)) / 2e-6
    assert 2 * penalty.gradient(x.ravel()) @ step.ravel() == pytest.approx(slope, rel=1e-3)
    far, near = (y.ravel() @ penalty.gradient(y.ravel()) for y in (x + step, x))
    assert value + far - near > plain_value(x + step, tau, p)
