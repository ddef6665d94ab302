"""Angle lists, spectra and job files as editors and spreadsheets save them."""

import json
from pathlib import Path

import numpy as np
import pytest
from flexrecon.storage.access import Access
from flexrecon.storage.readers.table import open_source
from flexrecon.workers.job.files import read_description
from hypothesis import given
from hypothesis import strategies as st

from support.commands import flexrecon, refused, saved, sinogram, solved

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r", "\r\n\r\n"])
JOBS = {
    "json": """{"DATA": {"Source": "scan.npy"},
        "operator": {"type": "PARALLEL", "angles": "0:177:60"}, "method": {"name": "FBP"}}""",
    "toml": """# A title
        data.source = "scan.npy"
        method.name = "fbp"
        [operator]
        type = "parallel"
        angles = "0:177:60" """,
    "yaml": "data:\n  source: scan.npy\noperator:\n  type: parallel\n  angles: 0:177:60\nmethod:\n  name: fbp",
}


@given(
    st.lists(st.integers(-9999, 9999), min_size=4, max_size=9),
    ENCODINGS,
    ENDINGS,
    st.sampled_from([[], ["Scan 12 of März"], ["# made by hand", "channel;value"]]),
    st.sampled_from([("", "."), ("", ","), (";", ","), (",", "."), ("\t", ",")]),
    st.sampled_from(["list.txt", "LIST.CSV", "list.dat"]),
)
def test_numbers_in_text(numbers, encoding, ending, header, marks, name):
    values, (separator, decimal) = np.array(numbers) / 8 + 1 / 16, marks
    lines = [(f"{i}{separator}" if separator else "") + f"{v:.4f}".replace(".", decimal) for i, v in enumerate(values)]
    Path(name).write_bytes(ending.join([*header, *lines, ""]).encode(encoding))
    with open_source(name, Access()) as contents:
        np.testing.assert_array_equal(contents.get(None, lambda entry: entry.rank == 1).read(), values)


@given(st.sampled_from(list(JOBS)), ENCODINGS, ENDINGS, st.booleans())
def test_job_files(kind, encoding, ending, upper):
    path = Path(f"job.{kind}".upper() if upper else f"job.{kind}")
    path.write_bytes(JOBS[kind].replace("\n", ending).encode(encoding))
    found = read_description(path)
    assert found["data"] == {"source": str(Path("scan.npy").absolute())} and found["operator"]["angles"] == "0:177:60"


@pytest.mark.parametrize("kind", JOBS)
def test_a_job_file_gives_the_image_of_its_flags(kind):
    Path(f"job.{kind}").write_text(JOBS[kind])
    wanted = solved("ct", saved("scan", sinogram()), "--angles", "0:177:60", "--method", "fbp")[0]
    np.testing.assert_array_equal(solved("run", f"job.{kind}")[0], wanted)


def test_mistakes_in_text_are_placed():
    Path("angles.txt").write_text("0\n1\n2x\n3\n")
    assert "line 3" in refused("ct", saved("scan", sinogram()), "--angles", "angles.txt")
    Path("job.json").write_text(
        json.dumps({"data": {"source": "scan.npy"}, "operator": {"type": "parallel", "centr": 3}})
    )
    assert "Did you mean 'operator.centre'" in refused("run", "job.json")
    Path("job.json").write_text('{"data": ')
    assert "line 1" in refused("run", "job.json")


@pytest.mark.parametrize("line", ["{0},{1},fine", "{1},{0}"])
def test_columns_of_remarks_and_counters_are_passed_over(line):
    Path("angles.csv").write_text("\n".join(["title", *(line.format(i, 22.5 * i) for i in range(8))]))
    with open_source("angles.csv", Access()) as contents:
        np.testing.assert_array_equal(contents.get().read(), 22.5 * np.arange(8))


def test_a_spoilt_first_row_is_not_taken_for_a_header():
    Path("spectrum.csv").write_text("channel,value\n0,n/a\n1,2.5\n2,3.5\n")
    assert "line 2" in refused("deblur", "spectrum.csv", "--psf", saved("psf", np.ones(1)))


def test_a_first_row_that_is_taken_for_a_heading_is_named():
    Path("s.csv").write_text("wavelength,counts\nn/a,3.5\n401,5\n402,7\n403,6\n")
    assert "'n/a,3.5' was taken for a heading" in flexrecon("inspect", "s.csv").out
