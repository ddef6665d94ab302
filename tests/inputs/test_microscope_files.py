"""Microscopes' own files, against their makers' libraries."""

from pathlib import Path

import liffile
import nd2
import numpy as np
import pytest
import tifffile
from flexrecon import deblur, read
from flexrecon.solvers.operators.optics import Optics

from support.commands import flexrecon, refused
from support.optional import module, shared
from support.truths import distance

STACK = np.random.default_rng(0).poisson(200, (5, 2, 24, 28)).astype(np.uint16)


def test_a_real_nd2_needs_no_flag_and_its_transmitted_light_is_kept():
    path = shared("data/microscope_files/multichannel.nd2")
    assert np.array_equal(read(path).data, raw := nd2.imread(path))
    ran = flexrecon("deblur", path, "-o", "out.ome.tif", "--psf-out", "psf.tif")
    assert ran.code == 0 and "NA 0.75 at 595 nm" in ran.out
    assert tifffile.imread("out.ome.tif")[0] == pytest.approx(raw[0], abs=0.1)
    assert read("out.ome.tif").metadata.wavelengths == [None, 450, 512, 595]
    peaks = tifffile.imread("psf.tif").max(axis=(1, 2))
    assert peaks[0] == 1 and all(np.diff(peaks) < 0)


def test_a_real_stack_and_a_leica_file_are_read_in_their_order():
    stack = read(path := shared("data/microscope_files/zstack.nd2"))
    assert np.array_equal(stack.data[3:7], nd2.imread(path)[3:7]) and stack.metadata.spacing["Z"] == 6
    leica = read(f"{(path := shared('data/microscope_files/xz.lif'))}::xzy")
    assert np.array_equal(leica.data, liffile.imread(path, image=1).transpose(2, 1, 0, 3))
    assert (leica.metadata.microscope, leica.metadata.excitations, leica.metadata.na) == ("confocal", [488, 552], 1.3)
    assert "xz.lif::xzt" in refused("deblur", path)


@pytest.mark.parametrize("name", ["zstack.nd2", "xz.lif"])
def test_a_truncated_file_is_refused(name):
    Path(name).write_bytes(Path(shared(f"data/microscope_files/{name}")).read_bytes()[:9000])
    assert name in refused("deblur", name, "--psf", "gaussian:2")


def test_a_czi_of_several_tiles():
    with module("pylibCZIrw.czi").create_czi("cells.czi") as file:
        for z, c, left in np.ndindex(5, 2, 2):
            file.write(STACK[z, c, :, 14 * left :][:, :14, None], location=(14 * left, 0), plane={"Z": z, "C": c})
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)
    cells = read("cells.czi")
    assert np.array_equal(cells.data, STACK) and cells.metadata.channels == ["DAPI", "GFP"]
    assert cells.metadata.spacing == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1})
    assert deblur(cells, "confocal", na=1.2, wavelength=[450, 510], lam=1).x.shape == STACK.shape


def test_the_optics_of_an_ome_tiff():
    channels = "".join(
        f'<Channel ID="Channel:0:{at}" AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="{nm}" '
        f'ExcitationWavelength="{nm - 30}" PinholeSize="40"/>'
        for at, nm in enumerate((450, 600))
    )
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">'
        '<Objective ID="Objective:0" LensNA="0.3"/>'
        '<Objective ID="Objective:1" LensNA="1.2" Immersion="Water" NominalMagnification="60"/></Instrument>'
        '<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/><Pixels DimensionOrder="XYCZT" SizeZ="5" SizeC="2" '
        f'PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.3">{channels}</Pixels></Image></OME>'
    )
    tifffile.imwrite("cells.ome.tif", STACK, description=xml, metadata=None, photometric="minisblack")
    psf = deblur("cells.ome.tif", lam=1).psf[:, 1]
    optics = Optics("confocal", 1.2, 0.6, 1.333, 1.333, 0, 0.57, 40 / 60 / (1.22 * 0.6 / 1.2))
    assert distance(psf, optics.psf(tuple(length // 2 for length in psf.shape), (0.3, 0.1, 0.1))) < 0.01
