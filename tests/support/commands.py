"""Running the command line inside the test's process, and small scans to give it."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from flexrecon.service.cli import main

from .truths import disc_sinogram

DISCS = [(2, -1, 20, 0.02), (-6, 5, 6, 0.02), (9, -7, 4, -0.015)]
ANGLES = np.linspace(0, np.pi, 60, endpoint=False)
RANGE = ("--angles", "0:177:60")


def sinogram(angles=ANGLES, bins=64, centre=None):
    return disc_sinogram(DISCS, angles, bins, centre)


def saved(name, array):
    np.save(name, array)
    return f"{name}.npy"


@dataclass
class Ran:
    code: int
    out: str
    err: str


def flexrecon(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["flexrecon", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            code = exit.code or 0
    return Ran(code, out.getvalue(), err.getvalue())


def solved(*arguments):
    """The image, and the summary with `said`: its warnings and notes as one text."""
    ran = flexrecon(*arguments, "-o", "out.npy", "--overwrite", "--json")
    assert ran.code == 0, ran.err
    summary = json.loads(ran.out)
    return np.load("out.npy"), summary | {"said": " ".join(summary["warnings"] + summary["notes"])}


def refused(*arguments):
    """The one message of a command that exits 2 and creates nothing."""
    before, ran = set(Path().iterdir()), flexrecon(*arguments)
    assert (ran.code, ran.out, set(Path().iterdir())) == (2, "", before), ran.err
    assert ran.err.count("Error:") == 1 and "Traceback" not in ran.err
    return ran.err
