"""Blur against SciPy and the reference."""

import numpy as np
import pytest
import scipy.ndimage
from flexrecon.solvers import Blur, check_adjoint
from flexrecon.solvers.operators.blur_models import autocorrelation
from hypothesis import given
from hypothesis import strategies as st

from support.optional import shared
from support.truths import distance, star_cluster

MODES = {"reflect": "reflect", "zero": "constant", "periodic": "wrap"}
axes = st.tuples(st.integers(6, 15), st.integers(1, 6), st.integers(0, 5), st.integers(1, 3))


@pytest.mark.parametrize("boundary", MODES)
@given(st.lists(axes, min_size=1, max_size=3))
def test_against_one_direct_convolution_per_psf(boundary, axes):
    shape, psf_shape, origin, counts = map(np.array, zip(*axes, strict=True))
    random, origin, wanted = np.random.default_rng(0), origin % psf_shape, 0
    x, grid = random.random(shape), random.random((*counts, *psf_shape))
    for place in np.ndindex(*counts):
        part = scipy.ndimage.convolve(x, grid[place], mode=MODES[boundary], origin=origin - psf_shape // 2)
        for axis, (length, count, number) in enumerate(zip(shape, counts, place, strict=True)):
            position = np.clip((np.arange(length) + 0.5) * count / length - 0.5, 0, count - 1)
            part = np.moveaxis(np.moveaxis(part, axis, -1) * np.maximum(1 - abs(position - number), 0), -1, axis)
        wanted = wanted + part
    blur = Blur(shape, grid, origin, boundary)
    assert distance(blur.forward(x), wanted) < 1e-12 and check_adjoint(blur) < 1e-10


@pytest.mark.parametrize("boundary", MODES)
def test_a_large_picture_goes_by_blocks_to_the_same_values(boundary):
    random = np.random.default_rng(0)
    x, psf = random.random((1030, 1101)), random.random((7, 12))
    blur = Blur(x.shape, psf, (2, 9), boundary)
    assert blur.convolution._blockwise and check_adjoint(blur) < 1e-10
    assert distance(blur.forward(x), scipy.ndimage.convolve(x, psf, mode=MODES[boundary], origin=(-1, 3))) < 1e-12
    wanted = scipy.ndimage.convolve(x, autocorrelation(psf), mode="wrap")
    blur.normal_model(x.dtype).apply(x, x)
    assert distance(x, wanted) < 1e-12


def test_the_reference_star_field():
    operator, _, truth, _ = star_cluster("01")
    assert distance(operator.forward(truth.astype(np.float32)), np.load(shared("reference/stars_clean.npy"))) < 1e-5
