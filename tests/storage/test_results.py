"""Results as other programs open them."""

import shutil
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from astropy.io import fits
from flexrecon.solvers import InputError
from flexrecon.storage.results import StoredResult
from PIL import Image

from support.commands import RANGE, flexrecon, saved, sinogram
from support.optional import module


def write(name, rows):
    data = saved("scan", np.stack([sinogram() * k for k in range(1, rows + 1)], 1))
    ran = flexrecon("ct", data, *RANGE, "--pixel-size", 0.25, "--lambda", 0.001, "--iterations", 5, "-o", name)
    assert ran.code == 0, ran.err
    return name


@pytest.mark.parametrize("rows", [1, 3])
def test_zarr_opens_in_xarray_and_is_ome_zarr(rows):
    result = xarray.open_zarr(write("out.zarr", rows), consolidated=False)
    assert result.image.dims == ("z", "y", "x")[rows == 1 :] and float(result.x[1]) == 0.25
    history = xarray.open_zarr("out.zarr", group="history", consolidated=False)
    assert {"lambda", "residual_norm", "objective", "basis_size", "restart", "seconds"} < set(history)
    assert history.sizes == {"iteration": 5}
    record = result.attrs["flexrecon"]
    assert record["version"] == 3
    assert (record["job"]["operator"]["centre"], record["job"]["method"]["name"]) == (31.5, "cir-fgks")
    assert record["checksum"].startswith("sha256:") and record["versions"]["numpy"] == np.__version__
    module("yaozarrs").validate_zarr_store("out.zarr")


@pytest.mark.parametrize("rows", [1, 3])
def test_every_format_keeps_the_values_and_the_pixel_size(rows):
    wanted = zarr.open_array(f"{write('out.zarr', rows)}/image", mode="r")[...]
    with (
        tifffile.TiffFile(write("out.tif", rows)) as tiff,
        h5py.File(write("out.h5", rows)) as hdf5,
        mrcfile.open(write("out.mrc", rows)) as mrc,
    ):
        images = [
            np.load(write("out.npy", rows)),
            fits.getdata(write("out.fits", rows)),
            tiff.asarray(),
            hdf5["image"],
            mrc.data,
        ]
        assert all(np.array_equal(image, wanted) for image in images)
        sizes = 1 / tiff.pages[0].resolution[0], hdf5["image"].attrs["pixel_size"], mrc.voxel_size.x
        assert (*sizes, fits.getval("out.fits", "CDELT1")) == (0.25,) * 4
    picture = np.array(Image.open(write("out.png", rows)))
    assert np.corrcoef(picture.ravel(), (wanted[1] if rows > 1 else wanted).ravel())[0, 1] > 0.99


def test_a_damaged_or_newer_result_never_looks_whole():
    shutil.rmtree(f"{write('out.zarr', 3)}/image/c/1")
    with pytest.raises(InputError, match="lost chunks"):
        StoredResult("out.zarr").read()
    marker = Path("out.zarr/zarr.json")
    marker.write_text(marker.read_text().replace('"version": 3', '"version": 99'))
    with pytest.raises(InputError, match="newer flexrecon"):
        StoredResult("out.zarr")
    zarr.open_group("out.zarr").attrs.clear()
    with pytest.raises(InputError, match="not a whole"):
        StoredResult("out.zarr")
