"""PSFs from the optics, against formulas and another simulation."""

import numpy as np
import pytest
from flexrecon import deblur
from flexrecon.solvers import InputError
from flexrecon.solvers.operators.optics import Optics
from scipy.special import j1

from support import microscopes, scenes
from support.truths import distance

STEPS = {"pixel_size": 0.1, "z_step": 0.25, "length_unit": "um"}
WATER = {"na": 1.2, "immersion": 1.333, "wavelength": 520}


def test_the_focal_plane_is_airys_and_the_axis_a_sinc():
    optics, radii, depths = Optics("widefield", 0.2, 0.5, 1.0, 1.0), np.linspace(0, 6, 80), np.linspace(-60, 60, 41)
    across, along = optics.profile(np.zeros(1), radii)[0], optics.profile(depths, radii)[:, 0]
    v = 2 * np.pi * 0.2 / 0.5 * radii[1:]
    assert across[1:] / across[0] == pytest.approx((2 * j1(v) / v) ** 2, abs=1e-6)
    assert along / along.max() == pytest.approx(np.sinc(depths * (1 - np.sqrt(1 - 0.2**2)) / 0.5) ** 2, abs=1e-3)


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_it_agrees_with_a_transform_of_the_whole_pupil(kind):
    ours = Optics(kind, 1.2, 0.52, 1.333, 1.333, excitation=0.488).psf((6, 14, 14), (0.25, 0.1, 0.1))
    assert distance(ours, microscopes.psf(kind, 1.2, 1.333, 0.52, (0.25, 0.1), (6, 14), is_vector=False)) < 0.03


def test_a_mismatch_dims_and_skews_it_and_a_sheet_shortens_it():
    def axis(kind="widefield", medium=1.518, **more):
        return Optics(kind, 1.3, 0.52, 1.518, medium, 15, **more).profile(np.arange(-20, 21) / 10, np.arange(2) / 50)[
            :, 0
        ]

    matched, skewed, sheet = axis(), axis(medium=1.34), axis("light-sheet", sheet=0.6)
    assert np.argmax(skewed) == 20 and skewed.max() < 0.5 * matched.max() and distance(skewed, skewed[::-1]) > 0.2
    assert sheet[23] / matched[23] == pytest.approx(0.5)


def test_the_optics_alone_do_nearly_as_well_as_the_true_psf():
    truth = 5000 * microscopes.specimen((16, 32, 32), 0, margin=2)
    psf = microscopes.psf("widefield", 1.2, 1.333, 0.52, (0.25, 0.1), (15, 16), is_vector=False)
    stack = microscopes.photographed(truth, psf, 0)
    ours, known = deblur(stack, "widefield", **WATER, **STEPS), deblur(stack, psf)
    raw, error, best = (microscopes.scaled_error(own - 100, truth) for own in (stack, ours.x, known.x))
    assert error < min(1.2 * best, 0.6 * raw) and ours.choices["operator.boundary"] == "zero" and not ours.warnings


def test_coarse_steps_are_warned_of_and_missing_optics_are_named():
    stack = np.random.default_rng(0).poisson(50, (5, 20, 20))
    assert "2 µm along z" in deblur(stack, "widefield", **WATER, **STEPS | {"z_step": 2}, lam=1).warnings[0]
    for psf, options, cure in [
        (None, {}, "--psf FILE"),
        ("widefield", WATER, "--pixel-size"),
        ("light-sheet", WATER | STEPS, "--sheet"),
        ("confocal", WATER | STEPS | {"immersion": 1}, "higher index"),
        ("confocal", WATER | STEPS | {"wavelength": [500, 600]}, "one for each"),
        ("confocal", WATER | STEPS | {"wavelength": 0.52}, "nanometres"),
    ]:
        with pytest.raises(InputError, match=cure):
            deblur(stack, psf, **options)


def test_threads_are_not_lost_to_tv_by_a_search_that_was_cut_short():
    truth = 300 * np.pad(scenes.threads((16, 36, 36), np.random.default_rng(2), 8), 4)
    psf = microscopes.psf("confocal", 1.4, 1.518, 0.52, (0.15, 0.06), (10, 12), is_vector=True)
    stack = microscopes.photographed(truth, psf, 2)
    result = deblur(stack, psf)
    lucy = microscopes.best_richardson_lucy(stack - 100, psf, truth)
    assert result.summary["penalty"] == "smooth" and microscopes.scaled_error(result.x - 100, truth) < 1.1 * lucy
