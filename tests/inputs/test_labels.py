"""A result's lengths, coordinates and channels, as other programs read them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from flexrecon.storage.results import StoredResult

from support.commands import RANGE, flexrecon
from support.jobs import volume_scan
from support.optional import module

QUICK = "--psf", "gaussian:2", "--lambda", 0.1, "--iterations", 1
PICTURE = np.random.default_rng(0).random((2, 30, 24), np.float32)


def run(*arguments):
    ran = flexrecon(*arguments, "--overwrite")
    assert ran.code == 0, ran.err
    return arguments[-1]


def test_tiff_lengths_are_in_microns():
    lengths = {"resolution": (1 / 0.22,) * 2, "metadata": {"unit": "mm", "axes": "ZYX"}}
    tifffile.imwrite("scan.tif", volume_scan(2)[1].astype(np.float32), imagej=True, **lengths)
    with tifffile.TiffFile(run("ct", "scan.tif", *RANGE, "--method", "fbp", "-o", "out.tif")) as file:
        assert file.imagej_metadata["unit"] == "micron"
        assert (file.imagej_metadata["spacing"], 1 / file.pages[0].resolution[0]) == pytest.approx((220, 220))
    with tifffile.TiffFile(run("ct", "scan.tif", *RANGE, "--method", "fbp", "-o", "out.ome.tif")) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == pytest.approx([220] * 3)
    assert module("SimpleITK").ReadImage("out.ome.tif").GetSpacing()[:2] == pytest.approx((0.22, 0.22))


def test_no_unit_is_invented_and_wavelengths_are_kept():
    channels = {"EmissionWavelength": [0.52, 610], "EmissionWavelengthUnit": ["µm", "nm"]}
    tifffile.imwrite("in.ome.tif", PICTURE, metadata={"axes": "CYX", "Channel": channels})
    assert StoredResult(run("deblur", "in.ome.tif", *QUICK, "-o", "out.zarr")).grid.unit is None
    with tifffile.TiffFile(run("export", "out.zarr", "-o", "out.tif")) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["EmissionWavelength"] for channel in pixels["Channel"]] == [520, 610]
    assert "PhysicalSizeX" not in pixels
    assert "µm" not in Path(run("report", "in.ome.tif", "-o", "in.html")).read_text()


@pytest.mark.parametrize("rows", ["7:25", "3:30:2"])
@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -1e-3, "CDELT2": 1e-3},
        {"CDELT1": -1e-3, "CDELT2": 2e-3, "PC1_2": 0.2, "PC2_1": -0.2},
        {
            "CD1_1": -1e-3,
            "CD1_2": 2e-4,
            "CD2_1": 2e-4,
            "CD2_2": 1e-3,
            "CTYPE1": "RA---TAN-SIP",
            "CTYPE2": "DEC--TAN-SIP",
        }
        | {"A_ORDER": 2, "B_ORDER": 2, "A_0_2": 1e-3, "B_0_2": 2e-3, "B_1_1": 1e-3},
    ],
)
def test_some_rows_of_a_fits_frame_keep_their_place_on_the_sky(cards, rows):
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150, "CRVAL2": 2, "CRPIX1": 9.5, "CRPIX2": 12.5}
    fits.writeto("in.fits", PICTURE[0], header := fits.Header(sky | cards | {"EXPTIME": 30}))
    written = fits.getheader(run("deblur", "in.fits", *QUICK, "--rows", rows, "-o", "out.fits"))
    kept = np.arange(30)[slice(*map(int, rows.split(":")))]
    ours, theirs = WCS(written).all_pix2world(20, np.arange(len(kept)), 0), WCS(header).all_pix2world(20, kept, 0)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    assert written["EXPTIME"] == 30
