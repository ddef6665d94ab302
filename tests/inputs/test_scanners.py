"""The folders of laboratory scanners: real settings, with frames made for them."""

import re
import shutil
import struct
from functools import cache
from pathlib import Path

import numpy as np
import olefile
import pytest
import tifffile
from flexrecon.plugins import Dataset
from flexrecon.solvers import InputError, reconstruct
from flexrecon.storage.access import Access
from flexrecon.storage.readers.table import open_source

from support import cones
from support.commands import refused, solved
from support.optional import shared
from support.scanners import NIKON, SKYSCAN, write
from support.truths import distance

# The settings, how the frames are named and numbered, and the distances and the voxel that the files give.
REAL = {
    "nikon": (
        "Lego_alignment test_1_{:04d}.tif",
        range(1, 1572),
        (1000, 1000),
        33.97571,
        679.5143,
        0.02,
        1570 * 0.2299575,
    ),
    "skyscan": ("DRP_P21_3~00{:08d}.tif", range(471), (896, 1075), 200.709, 270.98833, 0.019797722, 188.0),
    "ge": ("FEG230530_409{:05d}.tif", range(1, 1302), (2024, 2014), 41.52975, 807.1353464, 0.01029065, 360.0),
}
DEGREES = np.arange(60) * 6.0
VOXEL = 0.01  # millimetres, of the small scans


def copied(maker):
    return Path(
        shutil.copytree(shared(f"data/scanner_metadata/{maker}"), maker, copy_function=shutil.copyfile)
    ).resolve()


@pytest.mark.parametrize("maker", REAL)
def test_real_settings(maker):
    (name, numbers, shape, near, far, voxel, last), folder = REAL[maker], copied(maker)
    folder.chmod(0o755)
    with pytest.raises(InputError, match="Copy the whole folder"), open_source(str(folder), Access()):
        pass
    tifffile.imwrite("frame.tif", np.ones(shape, np.uint16))
    for number in numbers:
        (folder / name.format(number)).hardlink_to("frame.tif")
    with open_source(str(folder), Access()) as contents:
        data, metadata = contents.get(), contents.get().metadata
        assert data.shape == (len(numbers), *shape) and metadata.beam == "cone" and not metadata.notes
        assert (metadata.source_distance, metadata.source_distance + metadata.detector_distance) == pytest.approx(
            (near, far)
        )
        assert metadata.pixel_size * near / far == pytest.approx(voxel, rel=1e-5)
        assert contents.get(metadata.angles).read()[-1] == pytest.approx(last)
        assert contents.get(metadata.flat).read().max() == {"nikon": 58500, "skyscan": 57000, "ge": 3250}[maker]
        assert (metadata.row_offset, bool(metadata.shifts)) == (80 if maker == "skyscan" else None, maker == "ge")


@cache
def small_scan(**changes):
    counts, truth = cones.scan(-DEGREES, **changes)
    return counts, truth / VOXEL


PHOENIX = (
    "[General]|SystemName=µCT|[Geometry]|FDD=3|FOD=1.5|VoxelSizeX=0.01|cy=15.5|[CT]|NumberImages=60|RotationSector=360|"
    "[Image]|DimX=48|DimY=32|FreeRay=20000|[CalibValue]|NumberImages=18"
)


def test_a_nikon_folder_needs_no_flag_and_a_lost_frame_moves_no_other():
    counts, truth = small_scan(offset=(0, 1.6))
    truth = truth[..., ::-1]  # as Nikon's frames begin at the right
    folder = write("scan", "a b_{:04d}.tif", 1, counts, a__xtekct=NIKON)
    write("scan/a b", "a b_{:04d}.tif", 1, np.zeros((5, 48, 48), np.uint16), a__xtekct=NIKON)  # its own slices
    Path("scan/a b_0007.tif").unlink()
    image, summary = solved("ct", folder)
    assert distance(image, truth) < 0.07 and not summary["warnings"] and "1 of the 60 frames" in summary["said"]


def test_a_skyscan_folder_in_parts_has_its_optical_axis_settled_by_the_data():
    counts, truth = small_scan(offset=(4, 0))
    folder = write("scan", "bone~00{:08d}.tif", 0, counts, bone__log=SKYSCAN)
    write("scan", "bone~01{:08d}.tif", 0, counts[::-1])
    image, summary = solved("ct", f"{folder}/bone.log")
    assert "level with row 19.5" in summary["said"] and "FOLDER::bone~01" in summary["said"]
    assert distance(image[:-5], truth[:-5]) < 0.07 and not summary["warnings"]


def test_skyscans_parts_are_joined():
    counts, truth = small_scan(offset=(4, 0))
    folder = write("scan", "bone~00{:08d}.tif", 0, counts, bone__log=SKYSCAN)
    write("scan", "bone~01{:08d}.tif", 0, counts)  # the stage has not moved
    image, summary = solved("ct", folder, "--join")
    assert "Height 1 begins 0.00 slices" in summary["said"] and distance(image[:-5], truth[:-5]) < 0.07


@pytest.mark.parametrize("sign", [0, 1, -1])
def test_a_phoenix_detector_shift_is_undone_only_as_the_data_show_it(sign):
    (counts, truth), shifts = small_scan(), np.random.default_rng(0).integers(-4, 5, 60)
    counts = [np.roll(frame, sign * shift, axis=1) for frame, shift in zip(counts, shifts, strict=True)]
    lines = [f"{i + 1}\t{DEGREES[i]:.3f}\t90\t{shifts[i]}\t2023-05-30 09:58:20" for i in range(60)]
    table = "|".join(["datos x 2 acquisition 2.4.0", "ImgNr\tRotPos\tU\tXDShift\tTime", *lines])
    folder = write("scan", "shell_7{:05d}.tif", 1, counts, shell_7__pca=PHOENIX, shell_7__pcp=table)
    tifffile.imwrite("scan/shell_7_bright_90kV.tif", counts[0])  # which the scanner has applied already
    image, summary = solved("ct", folder, "--method", "fbp", "--rotation", "reversed", "--centre-row", 15.5)
    assert ("scanner logged" in summary["said"]) == bool(sign)
    assert distance(image[:, 8:-8, 8:-8], truth[:, 8:-8, 8:-8]) < 0.16


@pytest.mark.parametrize(
    ("change", "frames", "cause"),
    [
        (("SrcToObject=1.5", ""), 60, "no SrcToObject"),
        (("=1.5", "=near"), 60, "not a number"),
        (("=3.0", "=1.0"), 60, "between the source and the sample"),
        (("", ""), 20, "describes 60 views, but the frames are numbered 1 to 20"),
    ],
)
def test_settings_that_cannot_be_right_are_refused(change, frames, cause):
    folder = write("scan", "a b_{:04d}.tif", 1, np.ones((frames, 32, 48), np.uint16), a__xtekct=NIKON.replace(*change))
    assert cause in re.sub(r"\s+", " ", refused("ct", folder))


def test_frames_that_were_binned_afterwards_get_a_wider_pitch():
    write("scan", "renamed{:03d}.tif", 0, np.ones((60, 16, 24), np.uint16), a__xtekct=NIKON)
    with open_source(str(Path("scan").absolute()), Access()) as contents:
        metadata = contents.get().metadata
        assert metadata.pixel_size == 0.04 and "binned by 2" in metadata.notes[0]
        np.testing.assert_array_equal(contents.get(metadata.angles).read(), DEGREES)


def test_a_zeiss_file():
    path = shutil.copyfile(shared("data/zeiss_txrm/txrm_test_chip_tomo.txrm"), Path("chip.txrm").absolute())
    with open_source(str(path), Access()) as contents, olefile.OleFileIO(path) as file:
        data, metadata = contents.get(), contents.get().metadata
        assert (
            data.shape == (7, 256, 256)
            and data.read(slice(6, 7)).tobytes() == file.openstream("ImageData1/Image7").read()
        )
        np.testing.assert_allclose(contents.get(metadata.angles).read(), np.arange(-45, 46, 15), atol=0.02)
        assert (metadata.beam, metadata.pixel_size, metadata.length_unit) == (
            "parallel",
            pytest.approx(0.15578948),
            "um",
        )
    with olefile.OleFileIO(path, write_mode=True) as file:
        file.write_stream("ImageInfo/XrayGeometry", struct.pack("<I", 1))
        file.write_stream("ImageInfo/StoRADistance", struct.pack("<7f", *[-20] * 7))
    with open_source(str(path), Access()) as contents:
        metadata = contents.get().metadata
        assert (metadata.beam, metadata.source_distance, metadata.detector_distance) == ("cone", 20, 1)
        assert metadata.pixel_size == pytest.approx(0.15578948e-3 * 21 / 20)
    path.write_bytes(path.read_bytes()[:600_000])
    assert "Copy it again" in refused("ct", path)


def test_logged_shifts_up_and_down_are_undone():
    counts, truth = cones.scan(DEGREES, 48)
    shifts = np.random.default_rng(1).integers(-3, 4, (60, 2))
    moved = np.array([np.roll(frame, shift, (0, 1)) for frame, shift in zip(counts, shifts, strict=True)])
    dataset = Dataset.of(moved, shifts=shifts * [-1.0, 1.0])
    geometry = {"source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "centre_row": 23.5}
    result = reconstruct(dataset, np.deg2rad(DEGREES), np.full((48, 48), 2e4), cone=True, method="fbp", **geometry)
    assert distance(result.x * (truth > 0), truth) < 0.16


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("_ctdata__txt", "Projections\tFrames|60\t1|Projection\tTime(s)\tAngle(deg)|" + "{0}\t9.5\t{1:.2f}|"),
        ("a_ctdata__txt", "Projection\tAngle(deg)|" + "{0}\t{1:.2f}|"),
        ("a__ang", "Proj Angle(deg)|" + "{0}: {1:.2f}|"),
    ],
)
def test_logged_angles_are_found_by_their_heading(name, table):
    heading, _, line = table[:-1].rpartition("|")
    text = "|".join([heading, *(line.format(view + 1, DEGREES[view] + 0.25) for view in range(60))])
    write("scan", "a b_{:04d}.tif", 1, np.ones((60, 32, 48), np.uint16), a__xtekct=NIKON, **{name: text})
    with open_source(str(Path("scan").absolute()), Access()) as contents:
        np.testing.assert_array_equal(contents.get(contents.get().metadata.angles).read(), DEGREES + 0.25)
    write("scan", "", 0, [], a__xtekct=f"{NIKON}|[CTPro]|AngleFile_Use=False")
    with open_source(str(Path("scan").absolute()), Access()) as contents:
        np.testing.assert_array_equal(contents.get(contents.get().metadata.angles).read(), DEGREES)


def test_skyscans_summary_picture_is_no_lost_frame():
    frames, settings = np.ones((60, 32, 48), np.uint16), SKYSCAN.replace("Files=  60", "Files=61").replace("~00", "_")
    write("scan", "bone_{:08d}.tif", 0, frames, bone__log=settings), tifffile.imwrite("scan/bone_arc.tif", frames[0])
    with open_source(str(Path("scan").absolute()), Access()) as contents:
        assert contents.get().shape == frames.shape and not contents.get().metadata.notes
