"""How far the progress bar's "time left" is from the truth, at each moment after the first fifth of a command."""

import sys
import time

import numpy as np
from flexrecon.service.cli import bar, main
from harness import record, run_parts
from real_size import frame, orbit, scan


def _row(what, *arguments):
    ends, report = [], bar.Bar.report

    def noted(self, progress):
        report(self, progress)
        ends.append((time.monotonic(), self._left.end))

    asked, sys.argv = sys.argv, ["flexrecon", *map(str, arguments), "-o", "out.zarr", "--overwrite", "--json"]
    bar.Bar.report, began = noted, time.monotonic()
    try:
        main()
    except SystemExit:
        ended = time.monotonic()
    finally:
        bar.Bar.report, sys.argv = report, asked
    told, expected = np.array(ends).T
    moments = np.linspace(began, ended, 100, endpoint=False)[20:]
    said = expected[np.maximum(np.searchsorted(told, moments) - 1, 0)] - moments
    ratios = said[said > 0] / (ended - moments[said > 0])
    right = np.sum(np.abs(np.log(ratios)) <= np.log(1.5))
    usual = f"{np.median(ratios):.2f}" if len(ratios) else ""
    return what, f"{ended - began:.0f} s", f"{len(ratios) / len(moments):.0%}", f"{right / len(moments):.0%}", usual


def slabs():
    yield _row("1024² × 256", "ct", scan(1024, 256, 720)[0])


def cone():
    yield _row("A cone of 320³", "ct", scan(320, 320, 440, "--cone")[0], *orbit(320))


def whole():
    yield _row("1024² × 32 with `--penalty structure`", "ct", scan(1024, 32, 720)[0], "--penalty", "structure")
    yield _row("A frame of 2048²", *frame()[0])


if __name__ == "__main__":
    table = run_parts(slabs, cone, whole)
    if not sys.argv[1:]:
        record("time-left", ["", "Time", "Shown", "Within 1.5 times", "Median ratio"], table)
