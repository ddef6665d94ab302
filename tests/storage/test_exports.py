"""Integers, slices and NIfTI, as other programs read them."""

import json
from pathlib import Path

import flexrecon as library
import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from flexrecon.storage.results import StoredResult

from support import rocks
from support.commands import RANGE, flexrecon, refused, saved, sinogram
from support.optional import module

ANGLES = np.arange(50) * np.pi / 50
QUICK = "--lambda", 0.5, "--iterations", 6


@pytest.fixture
def volume():
    """Of pixels of 2 µm, in 1/µm. Every other row is taken, so that the slices are 4 µm apart."""
    integrals = rocks.lines(rocks.rock(40, 6, count=30), 40, range(6), ANGLES)
    rocks.write_scan("scan.h5", integrals, ANGLES, 9000, pixel=2.0)
    assert flexrecon("ct", "scan.h5", *QUICK, "--rows", "::2", "-o", "own.zarr").code == 0
    return StoredResult("own.zarr").read()


def export(*flags):
    ran = flexrecon("export", "own.zarr", *flags)
    assert ran.code == 0, ran.err
    return ran


READERS = {
    "out/": lambda: tifffile.imread(sorted(Path("out").glob("*.tif"))),
    "out.tif": lambda: tifffile.imread("out.tif"),
    "out.npy": lambda: np.load("out.npy"),
    "out.h5": lambda: h5py.File("out.h5")["image"][...],
    "out.nii.gz": lambda: nibabel.load("out.nii.gz").dataobj.get_unscaled().T,
}


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("name", READERS)
def test_the_values_come_back_from_what_is_written_beside_them(volume, name, bits):
    assert "none was clipped" in export("-o", name, "--bits", bits, "--unit", "1/cm").out
    said, stored = json.loads(Path("out/volume.json" if "/" in name else f"{name}.json").read_text()), READERS[name]()
    assert (stored.dtype.name, said["unit"], said["spacing"]) == (f"uint{bits}", "1/cm", [4, 2, 2])
    assert np.abs(said["offset"] + said["scale"] * stored - 1e4 * volume).max() < 0.51 * said["scale"]
    assert stored.max() > 0.8 * 2**bits


def test_formats_with_a_scale_of_their_own_hold_it(volume):
    for name in ("out.fits", "out.nii", "out.tif", "out.mrc"):
        export("-o", name, "--bits", 16)
    with tifffile.TiffFile("out.tif") as file:
        imagej = file.imagej_metadata["c0"] + file.imagej_metadata["c1"] * file.asarray()
    for values in (fits.getdata("out.fits"), nibabel.load("out.nii").get_fdata().T, imagej):
        assert np.abs(values - volume).max() < 2e-5 * volume.max()
    assert np.array_equal(mrcfile.read("out.mrc"), tifffile.imread("out.tif"))


@pytest.mark.parametrize("bits", [(), ("--bits", 16)])
def test_other_programs_read_the_spacing_and_the_orientation(volume, bits):
    sitk = module("SimpleITK")
    for name in ("out.nii.gz", "out/", "out.tif"):
        export("-o", name, *bits)
    nifti, image = nibabel.load("out.nii.gz"), sitk.ReadImage("out.nii.gz")
    assert nifti.header.get_xyzt_units()[0] == "mm" and nibabel.aff2axcodes(nifti.affine) == ("R", "P", "I")
    assert image.GetSpacing() == pytest.approx((0.002, 0.002, 0.004)) == nifti.header.get_zooms()
    assert np.linalg.det(np.reshape(image.GetDirection(), (3, 3))) == 1
    assert np.abs(sitk.GetArrayFromImage(image) - volume).max() < 2e-5 * volume.max()
    with tifffile.TiffFile("out.tif") as stack, tifffile.TiffFile("out/slice_0001.tif") as one:
        assert stack.imagej_metadata["spacing"] == 4 and np.array_equal(stack.asarray()[1], one.asarray())
        assert one.pages[0].resolution == stack.pages[0].resolution == (0.5, 0.5)
    slices = sitk.ReadImage(sorted(map(str, Path("out").glob("*.tif"))))
    assert np.array_equal(sitk.GetArrayFromImage(slices), tifffile.imread("out.tif"))


def test_a_given_window_is_kept_by_the_recipe_and_clipping_is_told(volume):
    top = float(np.percentile(1e3 * volume, 80))
    flexrecon("ct", "scan.h5", *QUICK, "--rows", "::2", "--unit", "1/mm", "--window", f"-1:{top}", "-o", "set.zarr")
    like = "--like", "set.zarr", "--rows", "::2", "--bits", 8
    summary = json.loads(flexrecon("ct", "scan.h5", *like, "-o", "a.npy", "--json").out)
    assert summary["export"]["window"] == pytest.approx([-1, top]) and "were clipped" in summary["warnings"][0]
    assert 0.1 < summary["export"]["clipped_above"] <= np.mean(np.load("a.npy") == 255)
    other = json.loads(flexrecon("ct", "scan.h5", *like, "--unit", "1/cm", "-o", "b.npy", "--json").out)
    assert other["export"]["window"] == pytest.approx([-10, 10 * top])
    assert flexrecon("ct", "scan.h5", *like, "-o", "c.npy", "--strict").code == 3


def test_the_library_saves_the_same(volume):
    result = library.reconstruct("scan.h5", lam=0.5, iterations=6, rows="::2")
    result.save("saved/", bits=16), export("-o", "out/", "--bits", 16)
    assert np.abs(tifffile.imread("saved/slice_0002.tif").astype(int) - tifffile.imread("out/slice_0002.tif")).max() < 9
    with pytest.warns(UserWarning, match="clipped"):
        result.save("small.tif", bits=8, window=(0, volume.mean()))


def test_what_cannot_be_written_is_refused_and_a_folder_of_other_files_stays(volume):
    scan = "ct", saved("bare", sinogram()), *RANGE
    assert "--length-unit" in refused(*scan, "--unit", "1/cm", "-o", "a.tif")
    assert "does not go with zarr" in refused(*scan, "--bits", 16, "-o", "a.zarr")
    assert "8 or 16" in refused(*scan, "--bits", 12, "-o", "a.tif")
    assert "LO below HI" in refused(*scan, "--window", "3:1", "-o", "a.tif")
    Path("out").mkdir()
    export("-o", "out/"), export("-o", "out", "--overwrite")
    Path("out/notes.txt").write_text("mine")
    assert "not replaced" in refused("export", "own.zarr", "-o", "out/", "--overwrite")
    assert flexrecon(*scan, *QUICK, "--pixel-size", 5, "--length-unit", "um", "--unit", "1/mm", "-o", "a.npy").code == 0
    assert np.median(np.load("a.npy")[30:36, 38:44]) == pytest.approx(0.02 / 0.005, rel=0.05)
