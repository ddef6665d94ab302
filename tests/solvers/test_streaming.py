"""A cone's products by boxes and groups of views."""

import numpy as np
import pytest
from flexrecon.solvers import ConeBeam
from flexrecon.solvers.data.boxes import Box, pieces
from flexrecon.solvers.operators.cone import streaming
from hypothesis import given, settings
from hypothesis import strategies as st

from support import cones
from support.truths import distance

SHAPE, DETECTOR = (20, 28, 28), (18, 32)
ORBITS = {"circle": {"offset": (1.5, 2.3)}, "helix": {"rise": 14}, "tilted": {"tilt": 20}}


def streamed(beam, x, y, sides, factor=1):
    """Ax and Aᵀy."""
    forward, adjoint = np.zeros(beam.data_shape), {}
    for box in Box.of(SHAPE).cut(sides):
        for views in pieces(range(len(y)), 5):
            part = streaming.shadow(beam.geometry, box, views, factor) & Box.of(y.shape)
            if all(part.shape):
                forward[part.index] += streaming.project(beam.geometry, x[box.index].copy(), box, part, factor)
                own = streaming.back_project(beam.geometry, y[part.index].copy(), box, part, factor)
                adjoint[box] = adjoint.get(box, 0) + own
    return forward, adjoint


def beam_on(orbit):
    vectors = cones.orbit(np.linspace(0, 6, 12), 90, 60, 1.6, **ORBITS[orbit])
    return ConeBeam.from_vectors(SHAPE, vectors, DETECTOR)


@pytest.mark.parametrize("orbit", ORBITS)
def test_the_boxes_add_up_to_the_whole_and_keep_the_adjoint(orbit):
    beam, random = beam_on(orbit), np.random.default_rng(0)
    x, y = random.random(SHAPE), random.random(beam.data_shape)
    forward, adjoint = streamed(beam, x, y, (8, 12, 16))
    assert distance(forward, beam.forward(x)) < 1e-9
    assert sum(np.sum(x[box.index] * own) for box, own in adjoint.items()) == pytest.approx(np.sum(forward * y))


def test_coarse_boxes_project_as_their_means_do():
    beam, random = beam_on("circle"), np.random.default_rng(1)
    x, y = np.kron(random.random((5, 7, 7)), np.ones((4, 4, 4))), np.ones(beam.data_shape)
    forward, adjoint = streamed(beam, x, y, (12, 16, 16), 4)
    assert distance(forward, beam.forward(x)) < 0.05
    fine, box = beam.adjoint(y), next(iter(adjoint))
    assert distance(adjoint[box], fine[box.index].reshape(3, 4, 4, 4, 4, 4).mean((1, 3, 5))) < 0.05


spans = st.tuples(st.integers(0, 6), st.integers(1, 6)).map(lambda pair: range(pair[0], sum(pair)))
boxes = st.tuples(spans, spans, spans).map(Box)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(boxes, boxes, st.tuples(*[st.integers(1, 5)] * 3))
def test_the_parts_of_a_box_cover_it_once(box, other, sides):
    counts, wanted = np.zeros((2, 12, 12, 12))
    for part in (box & other, *box.without(other)):
        for piece in part.cut(sides):
            counts[piece.index] += 1
    wanted[box.index] = 1
    assert np.array_equal(counts, wanted)
