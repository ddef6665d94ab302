"""Real scans and pictures, with only what their files do not say given as flags."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
from astropy.io import fits
from flexrecon.solvers import ParallelBeam, reconstruct
from flexrecon.storage.access import Access
from flexrecon.storage.readers.table import open_source

from support.commands import flexrecon, refused, solved
from support.optional import module, shared
from support.truths import distance


def test_the_tooth_from_every_fourth_view_predicts_the_others():
    image, summary = solved("ct", path := shared("data/aps_tooth/tooth.h5"), "--rows", "0:1", "--views", "0:181:4")
    with h5py.File(path) as file:
        data, flat, dark = (file[f"exchange/data{end}"][:, 0] for end in ("", "_white", "_dark"))
        angles, others = np.deg2rad(file["exchange/theta"]), np.arange(181) % 4 > 0
    measured = -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    assert summary["centre"] == pytest.approx(295.9, abs=0.75)
    assert distance(ParallelBeam(640, angles[others], 640, summary["centre"]).forward(image), measured[others]) <= 0.019


@pytest.mark.slow
def test_the_neutron_scan_is_regularised():
    image, summary = solved(
        "ct", shared("data/neutron_sinogram_360/sinogram_360_neutron_image.tif"), "--angles", "0:360:459"
    )
    assert summary["centre"] == pytest.approx(244.8, abs=0.75) and summary["lambda"] > 0
    grain = np.abs(image - scipy.ndimage.median_filter(image, 5))
    assert "3 detector columns that are dead" in summary["said"] and np.percentile(grain, 95) < 0.01 * image.max()


def test_the_diamond_folder_brings_its_own_flat_dark_and_angles():
    image, summary = solved("ct", shared("data/diamond_tiff_stack"), "--method", "fbp")
    assert image.shape == (135, 160, 160) and summary["centre"] == pytest.approx(85.5, abs=1)


@pytest.mark.slow
def test_helsinki_from_ninety_degrees():
    threshold = module("skimage.filters").threshold_otsu
    image = solved("ct", shared("data/htc2022/htc2022_01a_limited.mat"), "--size", 512)[0]
    truth = scipy.io.loadmat(shared("data/htc2022/htc2022_01a_recon_fbp_seg.mat"))["reconFullFbpSeg"]
    assert np.corrcoef((image > threshold(image)).ravel(), truth.ravel() > 0)[0, 1] >= 0.97


def test_the_tilt_series_finds_its_angles():
    path = shared("data/stem_tilt_series/HAADF_aligned_x112-160.mrc")
    assert "--axes view,column,row -o" in flexrecon("inspect", path).out
    image, summary = solved("ct", path, "--axes", "view,column,row", "--method", "fbp")
    assert image.shape == (48, 256, 256) and summary["centre"] == pytest.approx(127.7, abs=1)
    assert "line integrals" in summary["said"]


def test_the_quasar_keeps_its_coordinates():
    image, psf, weights = (
        shared(f"data/hst_wfc3_quasar/{name}.fits") for name in ("sci_J0005-0006", "sci_psf", "ivm_J0005-0006")
    )
    assert flexrecon("deblur", image, "--psf", psf, "--weights", weights, "-o", "sharp.fits").code == 0
    assert all(fits.getval("sharp.fits", key) == fits.getval(image, key) for key in ("CRVAL1", "CRPIX2", "CD1_1"))
    assert fits.getdata("sharp.fits").max() > 3 * fits.getdata(image).max()


def test_matrix_market_files():
    files = (shared(f"data/matrix_market/illc1033{end}.mtx.gz") for end in ("", "_rhs1"))
    assert solved("solve", *files, "--method", "lsqr", "--iterations", 400)[1]["residual_norm"] == pytest.approx(
        0.75215787, 1e-6
    )


def test_files_that_are_only_read():
    found = json.loads(flexrecon("inspect", shared("data/diamond_nexus/k11-18014.nxs"), "--json").out)
    shapes = [found["arrays"][found["recognised"][role]] for role in ("flat", "dark", "angles")]
    assert [found["shape"], *shapes] == [[3001, 22, 26], [100, 22, 26], [100, 22, 26], [3001]]
    assert "24888" in refused("ct", shared("data/nxtomo_missing_frames/24888.nxs")).replace("24888.nxs", "")
    with open_source(str(shared("data/matlab_v73_sparse/sparse.mat")), Access()) as contents:
        np.testing.assert_array_equal(contents.get("sparse_eye").dense(), np.eye(20))
        assert not contents.get("sparse_zeros").dense().any()
        assert contents.get("sparse_complex").dense().imag.any()


def test_the_tooths_wavering_beam_is_not_taken_for_hardening():
    for flags in ((), ("--rows", "0:1")):
        summary = solved("ct", shared("data/aps_tooth/tooth.h5"), "--method", "fbp", *flags)[1]
        assert not summary["warnings"] and "hardening" not in summary["said"]


def test_a_wedge_is_not_taken_for_a_reversed_stage():
    scan = scipy.io.loadmat(shared("data/htc2022/htc2022_ta_full.mat"), simplify_cells=True)["CtDataFull"]
    fan = {"source_distance": 410.66, "detector_distance": 143.08, "detector_pitch": 0.2}
    result = reconstruct(scan["sinogram"][250:371], np.deg2rad(np.arange(250, 371) / 2), method="fbp", **fan)
    assert result.choices["operator.rotation"] == "as-given"


@pytest.mark.slow
def test_the_bead_gets_no_dark_halo_from_its_imperfect_psf():
    bead = shared("data/fluorescence_bead")
    image, summary = solved("deblur", bead / "data.tif", "--psf", bead / "kernel.tif", "--iterations", 30)
    assert summary["chosen"]["nonnegative"] and image.min() >= 0.999 * summary["background"] > 0
