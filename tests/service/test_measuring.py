"""What an astronomer or a microscopist measures in a result."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from flexrecon import deblur, read
from flexrecon.solvers import Blur
from flexrecon.solvers.stages import measure
from scipy import ndimage

from support import scenes, skies
from support.commands import flexrecon, saved
from support.jobs import run, source
from support.truths import distance

FIELD = skies.Field(1)


@pytest.mark.parametrize("is_subtracted", [False, True])
def test_faint_stars_keep_their_flux(is_subtracted):
    def bias(**options):
        fields = [skies.Field(seed, is_subtracted) for seed in range(5)]
        return (
            np.mean(
                [
                    it.measured(deblur(it.picture, it.model(), penalty="l1", **options).x)[it.signals <= 20]
                    for it in fields
                ]
            )
            - 1
        )

    assert abs(bias()) < 0.03 < -bias(refit=False)


@pytest.mark.parametrize("sky", [0, 0.2, 3])
def test_photons_on_a_dark_sky_keep_their_flux(sky):
    field = skies.Field(3)
    field.fluxes = np.geomspace(300, 5000, len(field.places))
    stars = (
        flux * skies.star(field.picture.shape, at, field.fwhm)
        for at, flux in zip(field.places, field.fluxes, strict=True)
    )
    result = deblur(np.random.default_rng(0).poisson(sky + sum(stars)), field.model())
    assert result.summary["likelihood"] == "poisson" and field.measured(result.x).mean() == pytest.approx(1, abs=0.02)


def test_blocks_of_rows_and_other_plans_refit_alike(three_workers, monkeypatch):
    whole = deblur(FIELD.picture, FIELD.model(), penalty="l1")
    job = {"data": source("field", FIELD.picture), "operator": {"type": "blur", "psf": FIELD.model()}}
    split = run(three_workers, job, {"penalty.type": "l1", "execution.plan": "blocks"})
    monkeypatch.setattr(measure, "_BLOCK_VALUES", 1000)
    for image in (split.read(), deblur(FIELD.picture, FIELD.model(), penalty="l1").x):
        assert FIELD.measured(image) == pytest.approx(FIELD.measured(whole.x), abs=0.04)


def test_fits_gets_its_model_residual_mask_provenance_and_beam():
    picture = FIELD.picture.copy()
    picture[:, 50] = 0
    fits.writeto("in.fits", picture, fits.Header({"CTYPE1": "RA---TAN", "CDELT1": -1e-4, "CDELT2": 1e-4}))
    assert flexrecon("deblur", "in.fits", "--psf", FIELD.model(), "-o", "out.zarr").code == 0
    for name, more in (("sharp.fits", ()), ("smooth.fits", ("--beam", 2))):
        assert flexrecon("export", "out.zarr", "-o", name, *more).code == 0
    with fits.open("sharp.fits") as units, fits.open("smooth.fits") as smooth:
        image, model, residual, mask = (units[name].data for name in (0, "MODEL", "RESIDUAL", "MASK"))
        assert distance(model, Blur(image.shape, FIELD.array()).forward(image.astype("f"))) < 1e-3
        assert (
            mask[:, 50].all()
            and mask.sum() == len(mask)
            and (model + residual)[mask == 0] == pytest.approx(picture[mask == 0], abs=0.01)
        )
        header = units[0].header
        assert header["FR_FOUT"] == pytest.approx(header["FR_FIN"], rel=0.05) and 0.8 < header["FR_CHI2"] < 1.2
        assert distance(smooth[0].data, ndimage.gaussian_filter(image.astype("f"), 2 / 2.3548)) < 1e-4
        assert smooth[0].header["BMAJ"] == pytest.approx(2e-4) and header["FR_PEN"] == "l1"
        assert np.array_equal(read("sharp.fits").data, image)


def test_a_sky_map_is_taken_off_and_ccddata_brings_its_errors():
    sky = 300 * np.linspace(0, 1, skies.SIDE)[:, None] ** 2 + np.zeros(skies.SIDE)
    plain = deblur(FIELD.picture, FIELD.model())
    assert distance(deblur(FIELD.picture + sky, FIELD.model(), sky=sky).x, plain.x) < 0.05
    is_bad, errors = np.zeros(sky.shape, bool), np.sqrt(scenes.blurred(FIELD.picture, scenes.bell(1, 1)))
    is_bad[20:24, 70:74] = True
    exposure = CCDData(
        FIELD.picture + 5000 * is_bad, StdDevUncertainty(2 * errors), is_bad, unit="adu", meta={"OBJECT": "M0"}
    )
    result = deblur(exposure, FIELD.model())
    assert result.summary["reduced_chi_square"] == pytest.approx(1 / 4, rel=0.2) and "M0" in result.grid.header
    assert result.x[is_bad].max() < 1.5 * plain.x[is_bad].max()


def test_richardson_lucy_is_the_usual_one_under_every_plan(three_workers):
    psf = scenes.bell(1.5, 1.5)
    counts = np.random.default_rng(0).poisson(
        scenes.blurred(5 + 80 * scenes.nuclei((48, 40), np.random.default_rng(0)), psf)
    )
    *_, usual = scenes.richardson_lucy(counts, psf, 40)
    result = deblur(counts, psf, method="richardson-lucy")
    assert distance(result.x, usual) < 1e-3 and not result.warnings
    job = {"data": source("in", counts), "operator": {"type": "blur", "psf": source("psf", psf)}}
    assert (
        distance(run(three_workers, job, {"method.name": "richardson-lucy", "execution.plan": "blocks"}).read(), usual)
        < 1e-3
    )


def test_the_service_gives_the_psf_that_it_fitted(service, monkeypatch):
    monkeypatch.setenv("FLEXRECON_TOKEN", service.env["FLEXRECON_TOKEN"])
    flags = "--psf", FIELD.model(1.2), "--fit-psf", "--psf-out", "psf.npy", "--server", service.url
    assert flexrecon("deblur", saved("field", FIELD.picture), *flags, "-o", "out.npy").code == 0
    assert np.load("psf.npy").max() == pytest.approx(FIELD.array().max(), rel=0.06)
