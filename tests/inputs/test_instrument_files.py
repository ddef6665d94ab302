"""The files that instruments write give the values that a plain one would."""

import struct
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from flexrecon.solvers import InputError
from flexrecon.storage.access import Access
from flexrecon.storage.readers.table import open_source

FRAMES = np.random.default_rng(0).integers(0, 60_000, (7, 4, 16)).astype(np.uint16)


def opened(path, name=None):
    """The values, and those of the arrays that go with them."""
    with open_source(str(path), Access()) as contents:
        entry = contents.get(name)
        roles = {role: key for role in ("flat", "dark", "angles") if (key := getattr(entry.metadata, role))}
        return entry.read(), {role: contents.get(key).read() for role, key in roles.items()}


@pytest.mark.parametrize("compression", ["lzw", "zstd", "packbits"])
def test_compressed_tiff(compression):
    tifffile.imwrite("scan.tif", FRAMES, compression=compression, photometric="minisblack")
    np.testing.assert_array_equal(opened("scan.tif")[0], FRAMES)


@pytest.mark.parametrize("name", ["Blosc", "LZ4", "Bitshuffle", "Zstd"])
def test_compressed_hdf5_in_a_fresh_process(name):
    import subprocess
    import sys

    import hdf5plugin

    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("data", data=np.repeat(FRAMES, 20, axis=2), **getattr(hdf5plugin, name)())
    code = (
        "from flexrecon.storage.access import Access\nfrom flexrecon.storage.readers.table import open_source\n"
        "with open_source('scan.h5', Access()) as contents: print(contents.get().read().sum())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code])) == 20 * FRAMES.sum()


@pytest.mark.parametrize("written_in", ["", "raw/", "/beamline/raw/"])
def test_virtual_sources_are_found_beside_the_scan_and_never_read_as_zeros(written_in):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    for name, views in (("a.h5", np.s_[:3]), ("b.h5", np.s_[3:])):
        with h5py.File(name, "w") as file:
            file["frames"] = np.pad(FRAMES[views], ((0, 0), (0, 0), (2, 0))) if name == "b.h5" else FRAMES[views]
            whole = h5py.VirtualSource(written_in + name, "frames", file["frames"].shape)
        layout[views] = whole[..., 2:] if name == "b.h5" else whole
    with h5py.File("scan.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    np.testing.assert_array_equal(opened("scan.h5")[0], FRAMES)
    Path("b.h5").unlink()
    with pytest.raises(InputError, match=r"b\.h5"):
        opened("scan.h5")


@pytest.mark.parametrize(
    ("stamp", "flags", "unsigned"), [(b"IMOD", 0, True), (b"IMOD", 1, False), (b"\0" * 4, 0, False)]
)
def test_mrc_bytes_are_signed_unless_the_header_says_otherwise(stamp, flags, unsigned):
    values = FRAMES.astype(np.uint8)
    mrcfile.write("series.mrc", values.view(np.int8))
    with Path("series.mrc").open("r+b") as file:
        file.seek(108), file.write(struct.pack("<i", 0))
        file.seek(152), file.write(stamp + struct.pack("<i", flags))
    np.testing.assert_array_equal(opened("series.mrc")[0], values if unsigned else values.view(np.int8))


def write_edf(path, frame):
    from fabio.edfimage import EdfImage

    EdfImage(frame).write(str(path))


def write_dicom(path, frame):
    import pydicom

    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, pydicom.uid.generate_uid()
    file.set_pixel_data(frame, "MONOCHROME2", 16)
    file.save_as(path, enforce_file_format=True)


@pytest.mark.parametrize(
    ("stem", "suffix", "write"),
    [
        ("proj", "edf", write_edf),
        ("proj", "fits", fits.writeto),
        ("proj", "dcm", write_dicom),
        ("white_marble", "tif", tifffile.imwrite),
        ("dark_shale", "tif", tifffile.imwrite),
    ],
)
def test_folders_of_frames(stem, suffix, write):
    Path("scan").mkdir()
    for name, frames in ((stem, FRAMES), ("flat", np.tile(FRAMES[:3], (3, 1, 1))), ("dark", FRAMES[3:5])):
        for number, frame in enumerate(frames):
            write(Path(f"scan/{name}_{number + 8}.{suffix}"), frame)
    values, others = opened("scan")
    np.testing.assert_array_equal(values, FRAMES)
    assert len(others["flat"]) == 9 and (others["dark"] == FRAMES[3:5]).all()
    if suffix == "fits":  # as when they were not yet a series
        np.testing.assert_array_equal(opened("scan", "proj_9.fits")[0], FRAMES[1])


@pytest.mark.parametrize(("suffix", "write"), [("edf", write_edf), ("dcm", write_dicom)])
def test_a_truncated_frame_is_refused(suffix, write):
    write(path := Path(f"frame.{suffix}"), np.tile(FRAMES[0], (8, 1)))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        opened(path)


@pytest.mark.parametrize("form", ["ts_{:+.1f}.tif", "ts_{:g}.tif", "{:.2f}deg.tif"])
def test_signed_numbers_in_names_give_the_order_and_the_angles(form):
    Path("scan").mkdir()
    for tilt, frame in zip(tilts := [-60, -10, -2.5, 0, 2.5, 10, 60], FRAMES, strict=True):
        tifffile.imwrite(Path("scan", form.format(tilt)), frame)
    values, others = opened("scan")
    assert (values == FRAMES).all() and others["angles"].tolist() == tilts


def test_a_hyphen_before_every_number_is_no_sign():
    Path("scan").mkdir()
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(f"scan/view-{number}.tif", frame)
    assert (opened("scan", "view-*.tif")[0] == FRAMES).all() and not opened("scan")[1]
