"""Every projection kernel against a plain reference, and the geometry against peers."""

import numpy as np
import pytest
from flexrecon.solvers import FanBeam, ParallelBeam, check_adjoint
from flexrecon.solvers.native.jit import instruction_sets
from flexrecon.solvers.native.threads import use_threads
from flexrecon.solvers.operators.projection.beams import StripBeam
from flexrecon.solvers.operators.projection.engines import SliceEngine
from hypothesis import given
from hypothesis import strategies as st

from support import truths
from support.commands import DISCS
from support.optional import module, shared

TOLERANCES = {np.dtype(np.float32): 3e-5, np.dtype(np.float64): 1e-7}
geometries = st.tuples(
    st.integers(1, 37),
    st.integers(1, 45),
    st.sampled_from([0, 0.5, -3.5, 4.31]),
    st.lists(st.integers(0, 359), max_size=4).map(lambda more: np.deg2rad([0, 45, 90, 135, 180, *more])),
)


def require_same(forward, adjoint, matrix, image_shape, data_shape, dtype):
    random = np.random.default_rng(0)
    x, y = random.random(image_shape).astype(dtype), random.random(data_shape).astype(dtype)
    slices = x.reshape(-1, matrix.shape[1])
    views = y.reshape(len(y), len(slices), -1).transpose(1, 0, 2).reshape(len(slices), -1)
    projected = (slices @ matrix.T).reshape(len(slices), len(y), -1).transpose(1, 0, 2)
    for found, wanted in ((forward(x), projected), (adjoint(y), views @ matrix)):
        assert found.dtype == dtype
        assert np.linalg.norm(found.ravel() - wanted.ravel()) <= TOLERANCES[dtype] * (np.linalg.norm(wanted) + 1)


@pytest.mark.parametrize(
    ("dtype", "instruction_set"), [*((np.float32, name) for name in instruction_sets()), (np.float64, None)]
)
@given(geometries, st.sampled_from([0.3, 1, 1, 2.5]), st.sampled_from([None, 40.0, 500.0]))
def test_slice_kernels(dtype, instruction_set, geometry, pitch, source):
    size, bins, shift, angles = geometry
    # Float32 cannot place these rays exactly on a pixel's edge. The next test has that case.
    centre = (bins - 1) / 2 + shift + (0.0137 if dtype is np.float32 and (pitch != 1 or source) else 0)
    beam = ParallelBeam(size, angles, bins, centre, pixel_size=1, detector_pitch=pitch)
    beam = FanBeam(size, angles, bins, source, source, 2 * pitch, 1, centre) if source else beam
    engine = SliceEngine(beam.geometry, np.dtype(dtype), instruction_set)
    matrix = truths.ray_matrix(size, *truths.scan_rays(angles, bins, centre, pitch, source))
    require_same(engine.forward, engine.adjoint, matrix, beam.image_shape, beam.data_shape, np.dtype(dtype))


@pytest.mark.parametrize("pitch", [0.3, 2.5])
def test_a_ray_along_an_edge_is_shared_in_float32_at_any_pitch(pitch):
    angles, middle = np.deg2rad([0, 90]), np.eye(5, dtype=np.float32)[[2, 2]]
    for beam in (
        ParallelBeam(30, angles, 5, pixel_size=1, detector_pitch=pitch),
        FanBeam(30, angles, 5, 90, 0, pitch, 1),
    ):
        np.testing.assert_allclose(beam.adjoint(middle), beam.adjoint(middle.astype(float)), atol=0.05)


@given(geometries, st.sampled_from([2, 9, 32, 45]), st.sampled_from(list(TOLERANCES)))
def test_stack_kernels(geometry, rows, dtype):
    size, bins, shift, angles = geometry
    beam = ParallelBeam(size, angles, bins, centre := (bins - 1) / 2 + shift)
    matrix = truths.ray_matrix(size, *truths.scan_rays(angles, bins, centre))
    require_same(beam.forward, beam.adjoint, matrix, (rows, size, size), (len(angles), rows, bins), dtype)


@pytest.mark.parametrize("rows", [(), (20,)])
def test_threads_change_nothing_and_the_adjoint_is_exact(rows):
    beam, random = ParallelBeam(301, np.linspace(0, 6, 97), 333, 150.2), np.random.default_rng(0)
    x, y, found = random.random((*rows, 301, 301), np.float32), random.random((97, *rows, 333), np.float32), []
    for threads in (1, 3):
        with use_threads(threads):
            found.append((beam.forward(x), beam.adjoint(y)))
    assert all(np.array_equal(*pair) for pair in zip(*found, strict=True))
    assert np.vdot(found[0][0].astype(float), y) == pytest.approx(np.vdot(found[0][1].astype(float), x), rel=1e-6)
    assert max(check_adjoint(beam), check_adjoint(FanBeam(301, np.linspace(0, 6, 97), 333, 400, 100))) < 1e-10


def test_the_reference_sinogram():
    operator, _, truth, _ = truths.ct256("01")
    assert truths.distance(operator.forward(truth), np.load(shared("reference/ct256_clean.npy"))) < 1e-5


def test_fan_beam_matches_astra():
    astra, angles = module("astra"), np.linspace(0.01, 6, 90)
    image = np.random.default_rng(0).random((96, 96), np.float32)
    rays = astra.create_proj_geom("fanflat", 1.4, 150, angles, 200, 120)
    wanted = astra.create_sino(image, astra.create_projector("line_fanflat", rays, astra.create_vol_geom(96, 96)))[1]
    assert truths.distance(FanBeam(96, angles, 150, 200, 120, 1.4, 1).forward(image), wanted) < 1e-3


@pytest.mark.parametrize("source", [None, 300])
def test_an_analytic_disc(source):
    angles, discs = np.linspace(0, 6, 50), np.array(DISCS) * [4, 4, 4, 1]
    beam = FanBeam(256, angles, 250, source, 0, centre=120.3) if source else ParallelBeam(256, angles, 250, 120.3)
    wanted = truths.disc_sinogram(discs, angles, 250, 120.3, source)
    assert truths.distance(beam.forward(truths.disc_image(discs, 256)), wanted) < 4e-3


@pytest.mark.parametrize("rows", [1, 20])
def test_a_strip_is_the_mean_of_two_half_bins_and_has_an_exact_adjoint(rows):
    angles, random = np.linspace(0.1, 3, 11), np.random.default_rng(0)
    strips = StripBeam(ParallelBeam(16, angles, 21, 9.3).geometry)
    halves = ParallelBeam(16, angles, 42, 19.1, pixel_size=1, detector_pitch=0.5)
    x, y = random.random((rows, 16, 16)), random.random((11, rows, 21))
    np.testing.assert_allclose(strips.forward(x), halves.forward(x).reshape(11, rows, 21, 2).mean(-1), atol=1e-9)
    np.testing.assert_allclose(strips.of_views(slice(3, 7)).forward(x), strips.forward(x)[3:7], atol=1e-9)
    assert np.vdot(strips.forward(x), y) == pytest.approx(np.vdot(x, strips.adjoint(y)))
