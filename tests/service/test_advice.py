"""A refusal's advice is something that the command can take, and a count counts what it says."""

import re
import zipfile

import numpy as np
import tifffile

from support.commands import RANGE, flexrecon, refused, saved, solved
from support.jobs import volume_scan


def test_a_scan_that_does_not_fit_is_told_the_bin_that_would():
    np.lib.format.open_memmap("scan.npy", "w+", np.uint8, (60, 400, 1500))
    cone = "--cone", "--source-distance", 3000, "--detector-distance", 0, "--method", "fbp", "--plan", "whole"
    cone += "--memory-limit", "1GB"
    message = refused("ct", "scan.npy", *RANGE, *cone)
    assert "--iterations" not in message and "--max-basis" not in message
    factor = int(re.search(r"--bin (\d+)", message)[1])
    flags = "--values", "line-integrals", "--no-corrections", "--centre", 749.5, "--dry-run"
    assert flexrecon("ct", "scan.npy", *RANGE, *cone, "--bin", factor, *flags).code == 0


def test_a_zip_beyond_the_limit_is_not_called_damaged():
    with zipfile.ZipFile("scan.zip", "w", zipfile.ZIP_BZIP2, compresslevel=1) as archive:
        archive.writestr("a.tif", b"0")
        archive.infolist()[0].file_size = 10**9
    message = refused("ct", "scan.zip", *RANGE)
    assert "beyond the limit" in message and "damaged" not in message


def test_a_stack_of_channels_is_not_offered_as_a_scan():
    tifffile.imwrite("cells.ome.tif", np.ones((2, 5, 16, 16), np.uint16), metadata={"axes": "CZYX"})
    said = flexrecon("inspect", "cells.ome.tif").out
    assert "flexrecon deblur" in said and "flexrecon ct" not in said and "As a scan" not in said


def test_a_dead_column_is_counted_once_under_every_plan():
    data = volume_scan(12)[1]
    data[:, :, 13] = 0
    for plan in (["whole"], ["slabs", "--slab-rows", 4]):
        said = solved("ct", saved("scan", data), *RANGE, "--method", "fbp", "--plan", *plan)[1]["said"]
        assert "of 1 detector columns" in said


def test_a_report_that_runs_out_of_memory_is_given_no_solvers_flag(monkeypatch):
    monkeypatch.setattr("flexrecon.service.outputs.write_report", lambda *_: np.empty(2**60, np.uint8))
    ran = flexrecon("report", saved("image", np.ones((8, 8))))
    assert ran.code == 1 and "memory" in ran.err and "--" not in ran.err
