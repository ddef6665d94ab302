"""The cone beam's kernels against plain references and exact line integrals, and Feldkamp's formula."""

import numpy as np
import pytest
from flexrecon.solvers import ConeBeam, FanBeam, InputError, check_adjoint, solve
from flexrecon.solvers.native.jit import instruction_sets
from flexrecon.solvers.native.threads import use_threads
from flexrecon.solvers.operators.cone import engines
from hypothesis import given
from hypothesis import strategies as st

from support import cones, truths
from support.commands import DISCS
from support.truths import distance

TURN = np.linspace(0, 2 * np.pi, 72, endpoint=False)
angle_lists = st.lists(st.integers(0, 359), max_size=2).map(lambda more: np.deg2rad([0, 45, *more]))
offsets = st.tuples(*[st.sampled_from([0, 0.5, -2.3])] * 2)


def require_same(engine, matrix, beam, dtype):
    random = np.random.default_rng(0)
    x, y = random.random(beam.image_shape).astype(dtype), random.random(beam.data_shape).astype(dtype)
    projected, smeared = np.full_like(y, np.nan), np.full_like(x, np.nan)
    engine.forward(x, projected)
    engine.adjoint(y, smeared)
    for found, wanted in ((projected, matrix @ x.ravel()), (smeared, y.ravel() @ matrix)):
        tolerance = 3e-6 if dtype is np.float32 else 1e-8
        assert np.linalg.norm(found.ravel() - wanted) <= tolerance * (np.linalg.norm(wanted) + 1)


@pytest.mark.parametrize(
    ("dtype", "instruction_set"), [*((np.float32, name) for name in instruction_sets()), (np.float64, None)]
)
@given(
    st.tuples(st.sampled_from([1, 5, 23, 70, 141]), st.integers(1, 9), st.integers(1, 9)),
    st.tuples(st.sampled_from([1, 6, 37, 150]), st.integers(1, 7)),
    angle_lists,
    offsets,
    st.sampled_from([0.3, 0.6, 0.93, 1, 1, 1.07, 1.6, 4.5]),
    st.sampled_from([100.0, 2000.0]),
    st.sampled_from([0.0, 30.0]),
    st.tuples(*[st.sampled_from([1, 1, -1])] * 2),
)
def test_upright_kernels(dtype, instruction_set, shape, detector, angles, offset, pitch, source, rise, senses):
    vectors = cones.orbit(angles, source, source, 2 * pitch, offset, rise) * np.repeat([1, 1, *senses], 3)
    beam = ConeBeam.from_vectors(shape, vectors, detector)
    matrix = cones.overlap_matrix(shape, vectors, detector, beam.geometry.run)
    require_same(engines.UprightEngine(beam.geometry, instruction_set), matrix, beam, dtype)


@given(
    st.tuples(*[st.integers(1, 8)] * 3),
    st.tuples(*[st.integers(1, 7)] * 2),
    angle_lists,
    offsets,
    st.sampled_from([(0, 5), (30, 0), (45, 0), (90, 0), (-70, 90)]),
    st.sampled_from([8.0, 200.0]),
)
def test_free_kernels(shape, detector, angles, offset, turns, source):
    vectors = cones.orbit(angles, source, source, 2.2, offset, tilt=turns[0], roll=turns[1])
    beam = ConeBeam.from_vectors(shape, vectors, detector)
    assert not beam.geometry.run
    require_same(engines.FreeEngine(beam.geometry), cones.joseph_matrix(shape, vectors, detector), beam, np.float32)


@pytest.mark.parametrize(
    "changes", [{}, {"offset": (-4.2, 7.5)}, {"rise": 40}, {"tilt": 30}, {"roll": 3}, {"pitch": 1.2}, {"pitch": 3}]
)
def test_exact_line_integrals_of_balls(changes):
    table = cones.balls(128)
    vectors = cones.orbit(TURN[::11], 400, 400, **{"pitch": 2} | changes)
    projected = ConeBeam.from_vectors((128,) * 3, vectors, (160, 170)).forward(cones.ball_volume(table, (128,) * 3))
    assert distance(projected, cones.ball_views(table, vectors, (160, 170))) < 0.01


def test_distances_describe_the_same_rays_as_vectors_and_the_middle_row_is_the_fan():
    volume = np.random.default_rng(0).random((9, 20, 24))
    beam = ConeBeam(volume.shape, TURN, (12, 30), 20, 10, (0.45, 0.3), centre=13.2, centre_row=7)
    vectors = cones.orbit(TURN, 20, 10, 0.3, (1.5 * 1.5, -1.3)) * np.repeat([1, 1, 1, 1.5], 3)
    assert (
        distance(beam.forward(volume), ConeBeam.from_vectors(volume.shape, vectors, (12, 30), 0.2).forward(volume))
        < 1e-9
    )

    image = truths.disc_image(np.array(DISCS) * [2, 2, 2, 1], 128)
    cone = ConeBeam((5, 128, 128), TURN, (1, 140), 90, 30, 0.4, centre=66.1).forward(np.array([image] * 5))
    assert distance(cone, FanBeam(128, TURN, 140, 90, 30, 0.4, centre=66.1).forward(image)) < 5e-3


@pytest.mark.parametrize("tilt", [0, 20])
def test_threads_and_slabs_change_nothing_and_the_adjoint_is_exact(tilt, monkeypatch):
    def beam():
        return ConeBeam.from_vectors((70, 64, 61), cones.orbit(TURN, 200, 100, 1.4, tilt=tilt), (80, 90))

    random, found = np.random.default_rng(0), []
    x, y = random.random((70, 64, 61), np.float32), random.random((72, 80, 90), np.float32)
    for threads in (1, 3):
        with use_threads(threads):
            found.append((beam().forward(x), beam().adjoint(y)))
    assert all(np.array_equal(*pair) for pair in zip(*found, strict=True))
    assert np.vdot(found[0][0].astype(float), y) == pytest.approx(np.vdot(found[0][1].astype(float), x), rel=1e-6)
    assert check_adjoint(beam()) < 1e-9

    monkeypatch.setattr(engines, "SLAB_LAYERS", 16)
    assert max(distance(beam().forward(x), found[0][0]), distance(beam().adjoint(y), found[0][1])) < 1e-6


SCANS = {
    "full turn": (np.deg2rad(np.arange(0, 360, 3)), 64, 0),
    "short scan": (np.deg2rad(np.arange(50, 256, 2)), 64, 0),
    "short scan, backwards": (np.deg2rad(np.arange(50, -200, -2)), 64, 1.5),
    "offset detector": (np.deg2rad(np.arange(0, 360, 2)), 40, 12),
    "offset the other way": (np.deg2rad(np.arange(0, 360, 2)), 40, -12),
}


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("senses", [(1, 1), (-1, -1)])
def test_feldkamp_weights_each_line_once(scan, senses):
    (angles, columns, offset), table = SCANS[scan], cones.balls(64)
    vectors = cones.orbit(angles, 160, 0, 1, (0, offset)) * np.repeat([1, 1, *senses], 3)
    truth, views = cones.ball_volume(table, (12, 64, 64)), cones.ball_views(table, vectors, (18, columns), 1)
    beam = ConeBeam.from_vectors(truth.shape, vectors, (18, columns))
    image = solve(beam, views, "fbp").x * beam.field_of_view()
    assert distance(image, truth) < 0.15
    core = truth[6] == 1
    for side in (np.s_[:32], np.s_[32:], np.s_[:, :32], np.s_[:, 32:]):
        assert np.median(image[6][side][core[side]]) == pytest.approx(1, abs=0.012)


@pytest.mark.parametrize("scan", SCANS)
def test_a_fan_weights_each_line_once(scan):
    angles, bins, offset = SCANS[scan]
    discs, centre = np.array([[0, 0, 24, 1.0], [8, 5, 6, 1]]), (bins - 1) / 2 + offset
    beam, truth = FanBeam(64, angles, bins, 160, 0, centre=centre), truths.disc_image(discs, 64)
    image = solve(beam, truths.disc_sinogram(discs, angles, bins, centre, 160), "fbp").x * beam.field_of_view()
    assert distance(image, truth) < 0.12
    for side in (np.s_[:32], np.s_[32:], np.s_[:, :32], np.s_[:, 32:]):
        assert np.median(image[side][truth[side] == 1]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("changes", "turns", "rows"), [({"rise": 14}, 3.5, 22), ({"tilt": 35}, 1, 44)])
def test_a_helix_and_a_tilted_orbit_are_solved(changes, turns, rows):
    table, angles = cones.balls(40), np.arange(0, 2 * np.pi * turns, 2 * np.pi / 40)
    vectors, truth = cones.orbit(angles, 120, **changes), cones.ball_volume(table, (40,) * 3)
    views = cones.ball_views(table, vectors, (rows, 44)) + np.random.default_rng(0).normal(
        0, 0.3, (len(angles), rows, 44)
    )
    assert distance(solve(ConeBeam.from_vectors(truth.shape, vectors, (rows, 44)), views).x, truth) < 0.1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ConeBeam((8, 8), TURN, (8, 8), 50, 50), r"shape must be \(rows, y, x\)"),
        (lambda: ConeBeam((8, 8, 8), TURN, 8, 50, 50), r"must be \(rows, columns\)"),
        (lambda: ConeBeam((8, 80, 80), TURN, (8, 8), 30, 50, voxel_size=1), "inside the volume"),
        (lambda: ConeBeam((8, 8, 8), TURN, (8, 8), 50, 50, (1, 2, 3)), "height, width"),
        (lambda: ConeBeam((8, 8, 8), TURN, (8, 8), 50, 50, voxel_size=1e-5), "one unit"),
        (lambda: ConeBeam.from_vectors((8, 8, 8), np.ones((5, 6)), (8, 8)), "row of twelve"),
        (lambda: ConeBeam.from_vectors((8, 8, 8), np.ones((5, 12)), (8, 8)), "no area"),
        (lambda: ConeBeam((8, 8, 8), TURN, (6, 8), 50, 50).adjoint(np.ones((72, 8, 6))), r"needs \(72, 6, 8\)"),
    ],
)
def test_a_wrong_geometry_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
