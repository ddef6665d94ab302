"""The Fourier projector, against a direct sum and against exact line integrals."""

import numpy as np
import pytest
from flexrecon.solvers import InputError, ParallelBeam, reconstruct
from flexrecon.solvers.native.threads import use_threads
from flexrecon.solvers.operators.projection.beams import FourierBeam
from flexrecon.solvers.operators.projection.fourier import fourier_engine
from hypothesis import given
from hypothesis import strategies as st

from support.truths import disc_image, disc_sinogram, distance

DISCS = [(2, -1, 50, 0.02), (-16, 15, 12, 0.02)]


def fourier(size, angles, bins, centre=None, **lengths):
    return FourierBeam(ParallelBeam(size, angles, bins, centre, **lengths).geometry)


def plain_reference(operator, image):
    """The same frequencies, each summed over all pixels."""
    geometry, engine = operator.geometry, fourier_engine(operator.geometry, image.dtype)
    count, places = engine.bands[-1][1], np.arange(geometry.size) - (geometry.size - 1) / 2
    per_bin, views = np.arange(1 - count, count) / engine.length, []
    for angle in geometry.angles:
        kx, ky = per_bin / geometry.pitch * np.cos(angle), per_bin / geometry.pitch * np.sin(angle)
        across, up = np.exp(-2j * np.pi * np.outer(kx, places)), np.exp(2j * np.pi * np.outer(ky, places))
        spectrum = np.einsum("kr,rc,kc->k", up, image, across) * np.sinc(kx) * np.sinc(ky) * np.sinc(per_bin)
        views.append(np.exp(2j * np.pi * np.outer(np.arange(geometry.bins) - geometry.centre, per_bin)) @ spectrum)
    return np.real(views) * geometry.pixel_size / (engine.length * geometry.pitch)


@given(st.integers(1, 40), st.integers(1, 60), st.floats(-5, 45), st.sampled_from([0.4, 1, 1.7]), st.integers(0, 99))
def test_it_follows_the_direct_sum_and_its_adjoint_is_exact(size, bins, offset, pitch, seed):
    random = np.random.default_rng(seed)
    angles = np.r_[0, np.pi / 2, random.uniform(-7, 7, 4)]
    operator = fourier(size, angles, bins, offset * bins / 40, pixel_size=0.3, detector_pitch=0.3 * pitch)
    x, y = random.random((3, size, size)), random.standard_normal((6, 3, bins))
    projected = operator.forward(x)
    for row in (1, 2):  # the imaginary part of a pair, and a slice alone
        assert np.abs(projected[:, row] - plain_reference(operator, x[row])).max() < 1e-3 * 0.3 * size
    assert np.sum(projected * y) == pytest.approx(np.sum(x * operator.adjoint(y)), abs=1e-11 * size * bins)


def test_the_images_corners_are_as_accurate():
    operator, image = fourier(240, [0.3, 2.0], 350), np.zeros((240, 240))
    image[0, 0] = image[-1, 3] = 1
    assert distance(operator.forward(image), plain_reference(operator, image)) < 5e-3


@pytest.mark.parametrize(("size", "bins", "centre"), [(128, 128, 66.3), (129, 190, None)])
def test_discs_project_to_their_chords(size, bins, centre):
    angles = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    found = fourier(size, angles, bins, centre).forward(disc_image(DISCS, size).astype(np.float32))
    assert found.dtype == np.float32 and distance(found, disc_sinogram(DISCS, angles, bins, centre)) < 0.004


@pytest.mark.parametrize("rows", [1, 5])
def test_threads_change_nothing_and_a_blank_slice_stays_blank(rows):
    operator, x = fourier(330, np.linspace(0, 3, 40), 330), np.random.default_rng(0).random((rows, 330, 330), "f")
    x[1:2], found = 0, []
    for threads in (1, 4):
        with use_threads(threads):
            found.append(operator.adjoint(operator.forward(x)))
    assert distance(*found) < 1e-6 and not found[0][1:2].any()


def test_auto_takes_it_for_many_views_but_not_for_the_papers_methods_or_a_fan():
    angles = np.linspace(0, np.pi, 400, endpoint=False)
    data = disc_sinogram(DISCS, angles, 320)

    def chosen(step=1, **options):
        return reconstruct(data[::step], angles[::step], iterations=1, **options).choices["operator.projector"]

    assert chosen() == chosen(method="fbp") == chosen(20, lam=1, projector="fourier") == "fourier"
    assert chosen(20) == "strip"
    assert chosen(20, penalty="tv") == chosen(method="lsqr") == chosen(projector="ray") == "ray"
    assert distance(reconstruct(data, angles, method="fbp").x, disc_image(DISCS, 320)) < 0.08
    with pytest.raises(InputError, match="parallel rays"):
        chosen(projector="fourier", source_distance=900, detector_distance=0)
