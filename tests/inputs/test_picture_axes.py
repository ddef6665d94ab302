"""Channels, frames and colours are solved apart, and their axes, sizes and names come back out."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from flexrecon.solvers import deblur
from PIL import Image

from support import scenes
from support.commands import flexrecon, refused, saved, solved
from support.optional import module
from support.truths import distance

RANDOM, PSF, WIDE = np.random.default_rng(1), scenes.bell(1.3, 1.3), scenes.bell(2, 2)
TRUTH = np.stack([level * scenes.nuclei((32, 40), RANDOM, 4) for level in (200, 2, 50)]).astype("f")
DATA = np.stack([scenes.blurred(x, PSF) + RANDOM.normal(0, 0.01 * x.max(), x.shape) for x in TRUTH]).astype("f")
TV = "--penalty", "tv", "--psf", "gaussian:3.061"


@pytest.fixture(scope="module")
def alone():
    return np.stack([deblur(channel, "gaussian:3.061", penalty="tv").x for channel in DATA])


def written(name, *arguments):
    ran = flexrecon("deblur", *arguments, *TV, "-o", name)
    assert (ran.code, "Warning" in ran.err) == (0, False), ran.err
    return name


def test_each_channel_has_its_own_lambda_and_keeps_its_name_and_pixel_size(alone):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "Channel": {"Name": ["DAPI", "<GFP>", "RFP"]}}
    tifffile.imwrite("in.ome.tif", DATA, photometric="minisblack", metadata={"axes": "CYX", **sizes})
    with tifffile.TiffFile(written("out.tif", "in.ome.tif")) as file:
        image, pixels = file.asarray(), tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert file.series[0].axes == "CYX"
    assert [pixels["PhysicalSizeX"], pixels["PhysicalSizeY"]] == pytest.approx([0.2, 0.3])
    assert [channel["Name"] for channel in pixels["Channel"]] == sizes["Channel"]["Name"]
    for found, own, blurred, truth in zip(image, alone, DATA, TRUTH, strict=True):
        assert distance(found, own) < 1e-4 and distance(found, truth) < 0.6 * distance(blurred, truth)


def test_imagej_frames_keep_their_interval(alone):
    stated = {"axes": "TYX", "unit": "um", "finterval": 2.5}
    tifffile.imwrite("in.tif", DATA, imagej=True, resolution=(4, 4), metadata=stated)
    with tifffile.TiffFile(written("out.tif", "in.tif")) as file:
        assert (file.series[0].axes, file.imagej_metadata["finterval"]) == ("TYX", 2.5)
        assert file.pages[0].resolution == (4, 4) and distance(file.asarray(), alone) < 1e-4


def test_an_rgb_tiff_stays_rgb_and_its_zarr_is_valid_ome(alone):
    tifffile.imwrite("in.tif", np.moveaxis(DATA, 0, -1), photometric="rgb")
    group = zarr.open_group(written("out.zarr", "in.tif"), mode="r")
    assert distance(group["image"][...], np.moveaxis(alone, 0, -1)) < 1e-4
    assert distance(group[group.attrs["ome"]["multiscales"][0]["datasets"][0]["path"]][...], alone) < 1e-4
    module("yaozarrs").validate_zarr_store("out.zarr")


def test_ome_zarr_names_its_axes(alone):
    axes = [{"name": "c", "type": "channel"}, *({"name": at, "type": "space", "unit": "micrometer"} for at in "yx")]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.5, 0.5]}]}
    attributes = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}
    zarr.create_group("in.zarr", zarr_format=2, attributes=attributes).create_array("0", data=DATA)
    group = zarr.open_group(written("out.zarr", "in.zarr"), mode="r")
    scales = group.attrs["ome"]["multiscales"][0]
    assert (scales["axes"], scales["datasets"][0]["coordinateTransformations"]) == (
        axes,
        level["coordinateTransformations"],
    )
    assert distance(group["image"][...], alone) < 1e-4


def test_a_fits_cube_is_solved_plane_by_plane_and_keeps_its_header(alone):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "FREQ", "CDELT1": -1e-5, "BUNIT": "Jy/beam"}
    fits.writeto("in.fits", DATA, fits.Header(cards))
    image, header = fits.getdata(written("out.fits", "in.fits"), header=True)
    assert {name: header[name] for name in cards} == cards and distance(image, alone) < 1e-4


def test_a_png_is_grey_unless_its_colour_is_asked_for():
    Image.fromarray(np.moveaxis(np.clip(DATA + 20, 0, 255), 0, -1).astype(np.uint8)).save("in.png")
    grey, summary = solved("deblur", "in.png", *TV)
    assert grey.shape == (32, 40) and "--colour" in " ".join(summary["notes"])
    coloured = solved("deblur", "in.png", *TV, "--colour")[0]
    assert coloured.shape == (32, 40, 3) and distance(coloured[..., 0], TRUTH[0] + 20) < 0.15


def test_each_channel_may_have_its_own_psf():
    data = np.stack([scenes.blurred(TRUTH[0], psf) for psf in (PSF, WIDE)]) + RANDOM.normal(0, 1, (2, 32, 40))
    both = deblur(data, np.stack([np.pad(PSF, 3), WIDE]), axes="channel,y,x", penalty="tv")
    assert distance(both.x[1], deblur(data[1], WIDE, penalty="tv").x) < 1e-4
    assert len({part["lambda"] for part in both.summary["parts"]}) == 2


def test_axes_that_are_not_understood_are_refused():
    assert "Name each" in refused("deblur", saved("in", DATA), *TV, "--axes", "y,x")
    assert "--axes" in refused("deblur", saved("in", np.stack([DATA, DATA])), *TV)
    assert "CSV holds" in refused("deblur", saved("in", DATA), *TV, "--axes", "channel,y,x", "-o", "out.csv")


def spectrum():
    truth = np.zeros(200)
    truth[[40, 90, 97]] = 9000, 6000, 4000
    return truth, np.random.default_rng(0).poisson(scenes.blurred(truth, scenes.bell(2)) + 5)


@pytest.mark.parametrize("kind", ["Spe", "csv"])
def test_a_spectrum_comes_back_as_csv_with_its_axis(kind):
    (truth, counts), energies = spectrum(), 10 + 0.5 * np.arange(200)
    lines = ["$SPEC_ID:", "Test", "$DATA:", "0 199", *counts, "$ENER_FIT:", "10.0 0.5"]
    if kind == "csv":
        lines = ["energy (keV),counts", *(f"{at},{count}" for at, count in zip(energies, counts, strict=True))]
    Path(f"in.{kind}").write_text("\r\n".join(map(str, lines)))
    assert flexrecon("deblur", f"in.{kind}", "--psf", "gaussian:4.71", "-o", "out.csv").code == 0
    axis, values = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
    assert Path("out.csv").read_text().startswith("energy (keV),counts")
    assert np.array_equal(axis, energies) and distance(values, truth + 5) < 0.2


def test_a_spe_file_that_is_cut_short_is_refused():
    Path("in.Spe").write_text("$DATA:\n0 199\n" + "5\n" * 150)
    assert "as many counts" in refused("deblur", "in.Spe", "--psf", "gaussian:3")


def test_a_row_without_a_value_is_never_dropped():
    rows = [f"{at},{'' if at == 120 else count}" for at, count in enumerate(spectrum()[1])]
    Path("in.csv").write_text("\n".join(["channel,counts", *rows]))
    assert "line 122" in refused("deblur", "in.csv", "--psf", "gaussian:4.71")
    Path("in.csv").write_text(Path("in.csv").read_text().replace("120,\n", "120,nan\n"))
    image, summary = solved("deblur", "in.csv", "--psf", "gaussian:4.71", "--penalty", "l1")
    assert len(image) == 200 and "masked" in summary["said"]
