"""Scans that come frame by frame: their order, their flats and angles, and frames that are absent or damaged."""

import subprocess
from pathlib import Path

import h5py
import numpy as np
import psutil
import pydicom
import pytest
import scipy.io
import tifffile
from flexrecon.storage.access import Access
from flexrecon.storage.readers.table import open_source

from support.commands import ANGLES, RANGE, flexrecon, refused, saved, sinogram, solved
from support.optional import module, need, shared
from support.processes import BIN
from support.scanners import write
from support.truths import distance

FBP, DEGREES = ("--method", "fbp"), np.rad2deg(ANGLES)
LINES = np.stack([sinogram()] * 2, axis=1).astype(np.float32)
COUNTS = np.random.default_rng(0).poisson(2e4 * np.exp(-LINES)).astype(np.uint16)
FLAT = np.full((2, 2, 64), 2e4, np.uint16)


def without(views):
    """The image of the plain scan less these views."""
    kept = np.setdiff1d(np.arange(60), views)
    angles = "--angles", saved("kept", DEGREES[kept])
    return solved("ct", saved("counts", COUNTS[kept]), "--flat", saved("beam", FLAT), *angles, *FBP)[0]


def folder_scan():
    write("scan", "ob_{}.tif", 0, FLAT)
    return write("scan", "p_{:03}.tif", 0, COUNTS)


def test_the_longest_series_is_the_scan_and_any_series_keeps_the_flats():
    write(folder_scan(), "check_{}.tif", 0, COUNTS[:5]), write("scan", "other_{:02}.tif", 0, COUNTS[::2])
    for name in ("scan", "scan::p_*.tif"):
        image, summary = solved("ct", name, *RANGE, *FBP)
        assert distance(image, without([])) < 1e-6 and not summary["warnings"]
    image, summary = solved("ct", "scan::other_*.tif", "--angles", "0:174:30", *FBP)
    assert distance(image, without(range(1, 60, 2))) < 1e-6


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_blank_for_each_view_is_used_so_if_the_views_share_its_pattern(is_shared):
    blank = 2e4 * np.random.default_rng(0).uniform(0.8, 1.2, LINES.shape)
    counts = COUNTS / 2e4 * (blank if is_shared else blank.mean(axis=0))
    image, summary = solved("ct", saved("scan", counts), "--flat", saved("blank", blank), *RANGE, *FBP)
    assert distance(image, without([])) < 1e-3 and ("each got its own" in summary["said"]) == is_shared
    assert "as many flats as views" in summary["said"]


def write_dicom(names, **tags):
    Path("scan").mkdir()
    for number, (name, frame) in enumerate(zip(names, COUNTS, strict=True), 1):
        file = pydicom.Dataset()
        file.file_meta = pydicom.dataset.FileMetaDataset()
        file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.XRayAngiographicImageStorage, "2.25.1"
        file.InstanceNumber, file.PositionerPrimaryAngle = number, 3 * number - 3
        file.update(tags)
        file.set_pixel_data(frame, "MONOCHROME2", 16)
        file.save_as(Path("scan", name), enforce_file_format=True)
    return open_source(str(Path("scan").absolute()), Access())


@pytest.mark.parametrize("form", ["2.25.{}.dcm", "{:x}.dcm", "IM{:X}", "1.2.{}"])
def test_dicom_frames_are_in_the_order_of_their_instance_numbers(form):
    names = [form.format(number) for number in np.random.default_rng(0).integers(10**11, 10**12, 60)]
    distances = {"DistanceSourceToPatient": 300, "DistanceSourceToDetector": 450}
    with write_dicom(names, ImagerPixelSpacing=[0.4, 0.2], **distances) as contents:
        data, metadata = contents.get(), contents.get().metadata
        np.testing.assert_array_equal(data.read(), COUNTS)
        np.testing.assert_allclose(contents.get(metadata.angles).read(), DEGREES)
    assert (metadata.beam, metadata.source_distance, metadata.detector_distance) == ("cone", 300, 150)
    itk = module("SimpleITK")
    ordered = itk.ImageSeriesReader.GetGDCMSeriesFileNames("scan")
    assert [Path(name).name for name in ordered] == names
    assert itk.ReadImage(ordered[0]).GetSpacing()[:2] == (metadata.pixel_size, metadata.pixel_height) == (0.2, 0.4)


def in_mat():
    scipy.io.savemat("scan.mat", {"sino": LINES[:, 0].T, "anglesRad": ANGLES + 292 * np.pi, "exposures": DEGREES + 1})
    return "scan.mat"


def in_npz():
    np.savez("scan.npz", data=LINES[:, 0], theta=ANGLES)
    return "scan.npz"


def in_its_group():
    with h5py.File("scan.h5", "w") as file:
        for name, turn in (("a", 40), ("b", 0)):
            file[f"{name}/data"], file[f"{name}/theta"] = LINES[:, 0], DEGREES + turn
    return "scan.h5::/b/data"


def table(name):
    Path(name).write_text("frame,Angle (deg),seconds\n" + "".join(f"{i},{3 * i},{0.1 * i}\n" for i in range(60)))


def in_a_table_beside_it():
    table("scan_log.csv"), Path("angles.txt").write_text("0\n90\n")
    return saved("scan", LINES[:, 0])


def in_a_table_among_the_frames():
    write("scan", "p{:02}.tif", 0, LINES[:, :1]), table("scan/log.csv")
    return "scan"


def in_each_datasets_attributes():
    with h5py.File("scan.h5", "w") as file:
        for view, frame in enumerate(LINES[:, :1]):
            file.create_dataset(f"views/view{view}", data=frame).attrs["angle_deg"] = DEGREES[view]
    return "scan.h5"


@pytest.mark.parametrize(
    "make",
    [in_mat, in_npz, in_its_group, in_a_table_beside_it, in_a_table_among_the_frames, in_each_datasets_attributes],
)
def test_angles_that_lie_beside_the_data_are_found(make):
    image, summary = solved("ct", name := make(), *FBP)
    assert "--angles" not in flexrecon("inspect", name).out and not summary["warnings"]
    assert distance(image, solved("ct", saved("plain", LINES[:, 0]), *RANGE, *FBP)[0]) < 1e-3


def test_a_table_given_as_the_angles_needs_no_column_named():
    table("log.csv")
    assert distance(solved("ct", folder_scan(), "--angles", "log.csv", *FBP)[0], without([])) < 1e-6


def test_real_scans_bring_their_angles():
    for name in ("diamond_dendrites/RealDataDend.mat", "diamond_stxm/mm.nxs::/entry1/stxm_entry/data/data"):
        file, mark, array = name.partition("::")
        assert "as the angles" in solved("ct", f"{shared(f'data/{file}')}{mark}{array}", *FBP, "--bin", 4)[1]["said"]


def test_without_angles_both_counts_are_named():
    assert "64 if the views are its rows, and 60 if" in refused("ct", saved("scan", sinogram().T))


def test_two_turns_in_radians_are_not_doubted():
    angles = np.arange(120) * np.pi / 30
    data = sinogram(angles) + np.random.default_rng(0).normal(0, 0.1, (120, 64))
    assert not solved("ct", saved("x", data), "--angles", saved("a", angles), "--angle-unit", "rad", *FBP)[1][
        "warnings"
    ]


@pytest.mark.parametrize("form", ["exchange", "growing", "nexus"])
def test_the_written_views_of_an_aborted_scan_are_used(form):
    frames = np.concatenate([FLAT, COUNTS, FLAT]) if form == "nexus" else COUNTS
    count = 50 + 2 * (form == "nexus")
    with h5py.File("scan.h5", "w") as file:
        home = file.create_group("entry/instrument/detector" if form == "nexus" else "exchange")
        shape = (count if form == "growing" else len(frames), 2, 64)
        home.create_dataset("data", shape, "u2", chunks=(1, 1, 64), maxshape=(None, 2, 64))[:count] = frames[:count]
        if form == "nexus":
            home["image_key"], home["theta"] = [1] * 2 + [0] * 60 + [1] * 2, np.r_[0, 0, DEGREES, 0, 0]
        else:
            home["data_white"], home["theta"] = FLAT, DEGREES
        if form == "exchange":
            home["data"][50, 0] = frames[50, 0]  # half a frame more
    image, summary = solved("ct", "scan.h5", *FBP)
    assert distance(image, without(range(50, 60))) < 1e-6 and "only 50 of its 60" in summary["warnings"][0]
    assert distance(solved("ct", "scan.h5", *FBP, "--views", "0:50")[0], image) < 1e-6
    assert form == "growing" or "never fully written" in refused("deblur", "scan.h5", "--psf", "gaussian:1")


def test_one_dataset_of_a_series_can_still_be_named():
    with h5py.File("scan.h5", "w") as file:
        file.update({f"views/{view:02}": frame for view, frame in enumerate(COUNTS)} | {"flat": FLAT})
    with open_source(str(Path("scan.h5").absolute()), Access()) as contents:
        np.testing.assert_array_equal(contents.get("/views/07").read(), COUNTS[7])
    for name in ("scan.h5", "scan.h5::views"):
        assert distance(solved("ct", name, *RANGE, *FBP)[0], without([])) < 1e-6


@pytest.mark.parametrize(("view", "length"), [(0, 100), (31, 400), (31, 0)])
def test_a_damaged_frame_is_named_and_both_ways_on_work(view, length):
    frame = Path(folder_scan(), f"p_{view:03}.tif")
    frame.write_bytes(frame.read_bytes()[:length])
    message = refused("ct", "scan", *RANGE, *FBP)
    assert frame.name in message and "--mask-views" in message and "out of the folder" in message
    image, summary = solved("ct", "scan", *RANGE, *FBP, "--mask-views")
    assert distance(image, without([view])) < 0.05 and f"could not be read ({view})" in summary["said"]
    frame.unlink()
    assert not view or distance(solved("ct", "scan", *RANGE, *FBP)[0], without([view])) < 1e-6


def test_lost_frames_under_evenly_spaced_angles_are_a_warning():
    folder_scan(), [Path(f"scan/p_{view:03}.tif").unlink() for view in range(20, 26)]
    assert "for all 60" in solved("ct", "scan", "--angles", "0:177:54", *FBP)[1]["warnings"][0]
    image, summary = solved("ct", "scan", *RANGE, *FBP)
    assert distance(image, without(range(20, 26))) < 1e-6 and not summary["warnings"]


def bytes_read_by(*command):
    need(hasattr(process := psutil.Process(), "io_counters") and psutil.LINUX, "Linux, which counts the bytes read")
    assert flexrecon(*command, "--overwrite").code == 0  # the first also reads the libraries
    before = process.io_counters().read_chars
    assert flexrecon(*command, "--overwrite").code == 0
    return process.io_counters().read_chars - before


def test_two_rows_of_a_compressed_scan_cost_one_pass():
    counts = np.random.default_rng(0).poisson(np.repeat(COUNTS, 1000, axis=1)).astype(np.uint16)
    with h5py.File("scan.h5", "w") as file:
        for name, frames in (("data", counts), ("data_white", counts[:20] + 1000)):
            file.create_dataset(f"exchange/{name}", data=frames, chunks=(1, 2000, 64), compression="gzip")
    size = Path("scan.h5").stat().st_size
    assert bytes_read_by("ct", "scan.h5", *RANGE, *FBP, "--rows", "8:10", "-o", "out.zarr") < 1.3 * size


def test_a_report_of_a_tiff_copies_nothing():
    tifffile.imwrite("big.tif", np.random.default_rng(0).random((40, 100, 100), np.float32))
    need(psutil.LINUX, "Linux, which counts the bytes written")
    before = psutil.Process().io_counters().write_chars
    assert flexrecon("report", "big.tif", "-o", "big.html").code == 0 and "z = 20" in Path("big.html").read_text()
    assert psutil.Process().io_counters().write_chars - before < Path("big.tif").stat().st_size / 2


@pytest.mark.slow
@pytest.mark.parametrize("other", [".", "more.h5"])
def test_a_virtual_dataset_with_a_source_in_its_own_file_ends_well(other):
    with h5py.File("scan.h5", "w") as file, h5py.File("more.h5", "w") as more:
        file["raw"] = more["raw"] = LINES
        layout = h5py.VirtualLayout(LINES.shape, "f4")
        layout[:30] = h5py.VirtualSource(".", "raw", LINES.shape)[:30]
        layout[30:] = h5py.VirtualSource(other, "raw", LINES.shape)[30:]
        file.create_virtual_dataset("data", layout)
    assert not subprocess.run([BIN / "flexrecon", "ct", "scan.h5::data", *RANGE, *FBP, "-o", "x.npy"]).returncode
    np.testing.assert_array_equal(np.load("x.npy"), solved("ct", "more.h5", *RANGE, *FBP)[0])
