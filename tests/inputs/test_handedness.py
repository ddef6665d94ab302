"""Which way round a volume comes out: by the file's conventions, as its own readers take them, and by --mirror."""

import shutil
import struct
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import olefile
import pytest
import tifffile
from flexrecon.solvers import reconstruct
from flexrecon.solvers.data.lazy import LazyArray
from flexrecon.storage.access import Access
from flexrecon.storage.readers import txrm
from flexrecon.storage.readers.table import open_source
from hypothesis import given
from hypothesis import strategies as st

from support import cones
from support.commands import ANGLES, RANGE, flexrecon, refused, saved, solved
from support.jobs import volume_scan
from support.optional import module, shared
from support.scanners import NIKON, SKYSCAN, write
from support.truths import distance

DEGREES, FBP = np.arange(60) * 6.0, ("--method", "fbp")


@cache
def lopsided():
    """A scan of three rows that differ, whose slices have no symmetry."""
    truth, data = volume_scan(3, noise=0)
    return truth * [[[0.02]], [[0.04]], [[0.06]]], data * [[0.02], [0.04], [0.06]]


@given(st.tuples(*[st.slices(5).filter(lambda part: (part.step or 1) > 0 and len(range(5)[part]))] * 2))
def test_a_flipped_entry_reads_as_numpy_does(index):
    values = np.arange(25).reshape(5, 5)
    np.testing.assert_array_equal(LazyArray.of(values).flipped((0, 1)).read(*index), values[::-1, ::-1][index])


@pytest.mark.parametrize("flags", [[], ["--bin", 2], ["--centre", 19, "--roll", 1, "--shifts", "shifts.npy"]])
def test_mirror_gives_the_mirror_image_and_other_flags_stay_the_files(flags):
    np.save("shifts.npy", np.sin(5 * ANGLES))
    command = "ct", saved("scan", lopsided()[1]), *RANGE, *FBP, *flags
    (plain, said), (mirrored, also) = solved(*command), solved(*command, "--mirror")
    assert distance(mirrored, plain[..., ::-1]) < 0.01 < 0.05 < distance(mirrored, plain)
    assert also["centre"] == pytest.approx(said["centre"], abs=0.03)


def test_mirror_mends_a_cone_whose_detector_is_reversed():
    counts, truth = cones.scan(DEGREES, offset=(0, 1.6))
    geometry = {"source_distance": 150, "detector_distance": 150, "detector_pitch": 2, "cone": True, "method": "fbp"}
    result = reconstruct(counts[..., ::-1], np.deg2rad(DEGREES), np.full((32, 48), 2e4), mirror=True, **geometry)
    assert distance(result.x * (truth > 0), truth) < 0.16


def write_nxtomo(lines, flips=(), returns=0):
    """By the format's own package. Its angles turn the sample anticlockwise, which moves the source clockwise."""
    nxtomo, units = module("nxtomo"), module("pint").get_application_registry()
    turns = module("nxtomo.utils.transformation")
    views = np.flip(1e4 * np.exp(-lines), [{"ud": 1, "lr": 2}[flip] for flip in flips])
    scan, degrees = nxtomo.NXtomo(), -np.rad2deg(ANGLES)
    detector = scan.instrument.detector
    detector.data = np.concatenate([np.full((2, *views.shape[1:]), 1e4), views, views[:returns, :, ::-1]])
    detector.image_key_control = [1] * 2 + [0] * len(views) + [-1] * returns
    scan.sample.rotation_angle = np.r_[0, 0, degrees, degrees[:returns]] * units.degree
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * units.micrometer
    scan.sample.x_pixel_size, scan.sample.y_pixel_size = 0.65 * units.micrometer, 1.3 * units.micrometer
    detector.distance, scan.sample.propagation_distance = 2 * units.meter, 40 * units.millimeter
    scan.energy = 19 * units.keV
    detector.transformations.add_transformation(turns.DetYFlipTransformation(flip="lr" in flips))
    detector.transformations.add_transformation(turns.DetXFlipTransformation(flip="ud" in flips))
    scan.save("scan.nx", "entry0000")
    return module("tomoscan.esrf.scan.nxtomoscan").NXtomoScan(str(Path("scan.nx").absolute()), "entry0000")


@pytest.mark.parametrize("flips", [(), ("lr",), ("ud",), ("lr", "ud")])
def test_nxtomo_is_read_as_tomoscan_reads_it(flips):
    truth, lines = lopsided()
    theirs = write_nxtomo(lines, flips, returns=4)
    assert (theirs.detector_is_lr_flip, theirs.detector_is_ud_flip) == ("lr" in flips, "ud" in flips)
    with open_source(str(Path("scan.nx").absolute()), Access()) as contents:
        views, metadata = contents.get().shape[0], contents.get().metadata
    assert views == len(theirs.projections) == 60 and metadata.energy == 19
    assert metadata.propagation == pytest.approx(theirs.propagation_distance) and metadata.propagation == pytest.approx(
        0.04
    )
    flags = *FBP, "--saturation", "off"  # air without noise is all one value
    assert flexrecon("ct", "scan.nx", *flags, "-o", "out.tif").code == 0
    with tifffile.TiffFile("out.tif") as file:
        voxel = 1e-6 * file.imagej_metadata["spacing"], 1e-6 / file.pages[0].resolution[0]
    assert voxel == pytest.approx((theirs.sample_y_pixel_size, theirs.sample_x_pixel_size))
    image, plain = tifffile.imread("out.tif") * metadata.pixel_size, solved("ct", saved("x", lines), *RANGE, *FBP)[0]
    assert distance(image, plain) < 0.01 and distance(image, truth) < distance(image, truth[:, ::-1])
    first = solved("ct", "scan.nx", *flags, "--rows", "0:1")[0] * metadata.pixel_size
    assert distance(first, plain[-("ud" in flips)]) < 0.01


@pytest.mark.parametrize("form", ["x_flipped", "rz"])
def test_older_nxtomo_files_state_their_flips_otherwise(form):
    write_nxtomo(lopsided()[1], ("lr",))
    with h5py.File("scan.nx", "r+") as file:
        entry, detector = file["entry0000"], file["entry0000/instrument/detector"]
        del entry.attrs["NeXus_Coordinate_System"], detector["transformations/rx"]
        entry.attrs["version"] = 1.4 if form == "rz" else 1.2
        if form == "rz":
            detector["transformations/ry"].attrs["vector"] = [0, 0, 1]
        else:
            del detector["transformations"]
            detector["x_flipped"], detector["y_flipped"] = True, False
    with open_source(str(Path("scan.nx").absolute()), Access()) as contents:
        assert (contents.get().metadata.flipped, contents.get().metadata.sense) == (["column"], None)


def test_a_nikon_frame_begins_at_the_top_right():
    """In CIL's geometry the first column lies at +X, and rising angles turn the sample clockwise."""
    counts, truth = cones.scan(DEGREES, offset=(0, 1.6))
    folder = write("scan", "a b_{:04d}.tif", 1, counts[..., ::-1], a__xtekct=NIKON)
    image, summary = solved("ct", folder, *FBP)
    assert distance(image * (truth > 0), truth * 100) < 0.16 and "other way" not in summary["said"]
    for flags in (["--rotation", "reversed", "--centre", summary["centre"]], ["--no-corrections"]):  # as they ever did
        assert distance(solved("ct", folder, *FBP, *flags)[0], image) < 0.02


@pytest.mark.parametrize(("direction", "sign"), [("CW", -1), ("CC", 1)])
def test_skyscans_sense_holds_where_the_data_cannot_tell(direction, sign):
    """The source is so far away that the rays are all but parallel."""
    lines = volume_scan(8, 48, noise=0)[1] * 0.05
    plain = solved("ct", saved("x", lines), *RANGE, *FBP)[0]
    settings = SKYSCAN.replace("=1,5", "=150").replace("(mm)=3", "(mm)=300").replace("6.000", "3").replace("~00", "")
    settings = settings.replace("Rows=  32", "Rows=8").replace("(line)= 12", "(line)=4")
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-lines)).astype(np.uint16)
    folder = write("scan", "bone{:08d}.tif", 0, counts, bone__log=f"{settings}|Rotation Direction={direction}")
    image, summary = solved("ct", folder, *FBP)
    assert distance(image / 100, plain[:, ::sign]) < distance(image / 100, plain[:, ::-sign]) / 2
    assert "cannot confirm" in summary["said"] and not summary["warnings"]
    write("scan", "", 0, [], bone__log=settings)
    assert "cannot confirm" in solved("ct", folder, *FBP)[1]["warnings"][0]


def zeiss(**streams):
    path = shutil.copyfile(shared("data/zeiss_txrm/txrm_test_chip_tomo.txrm"), Path("chip.txrm").absolute())
    with olefile.OleFileIO(path, write_mode=True) as file:
        for name, change in streams.items():
            name = name.replace("__", "/")
            file.write_stream(name, change(file.openstream(name).read()) if callable(change) else change)
    return path


def test_a_zeiss_frame_begins_at_the_bottom_left_and_its_sample_turns_anticlockwise():
    flags = *FBP, "--no-corrections", "--bin", 4, "--centre", 127.5, "--values", "line-integrals", "--pixel-size", 1
    with open_source(str(path := zeiss()), Access()) as contents:
        saved("frames", contents.get().read()[:, ::-1]), saved("angles", -contents.get("angles").read())
    assert (
        distance(solved("ct", path, *flags)[0], solved("ct", "frames.npy", "--angles", "angles.npy", *flags)[0]) < 1e-5
    )


def test_zeiss_geometries_modes_and_units():
    far = {"ImageInfo__StoRADistance": struct.pack("<7f", *[-20] * 7)}
    for geometry, beam in ((0, "parallel"), (1, "cone")):
        in_microns = {"PositionInfo__AxisUnits": lambda units: units.replace(b"mm", b"um")}
        path = zeiss(ImageInfo__XrayGeometry=struct.pack("<I", geometry), **far, **in_microns)
        with open_source(str(path), Access()) as contents:
            assert contents.get().metadata.beam == beam
            assert contents.get().metadata.detector_distance == (pytest.approx(1e-3) if geometry else None)
    assert "holds no views" in refused("ct", zeiss(ImageInfo__AcquisitionMode=struct.pack("<I", 2)))


def test_a_zeiss_reference_is_scaled_to_the_exposure_of_the_views(monkeypatch):
    """The real file has no reference, and the library cannot add a stream."""
    added = {"ReferenceData/Image": np.full(256 * 256, 100, "<u2"), "ReferenceData/ExpTime": np.array([2], "<f4")}
    real, ole = {name: getattr(olefile.OleFileIO, name) for name in ("exists", "get_size")}, olefile.OleFileIO
    values = txrm._values
    monkeypatch.setattr(ole, "exists", lambda file, name: name in added or real["exists"](file, name))
    monkeypatch.setattr(
        ole, "get_size", lambda f, name: added[name].nbytes if name in added else real["get_size"](f, name)
    )
    monkeypatch.setattr(
        txrm, "_values", lambda f, name, *kind: added[name] if name in added else values(f, name, *kind)
    )
    with open_source(str(zeiss()), Access()) as contents:
        assert set(contents.get("flat").read().ravel()) == {250}  # the views have 5 s
