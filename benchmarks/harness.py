"""What the benchmarks share: interleaved timing, memory, and writing tables into the docs."""

import contextlib
import csv
import os
import re
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from flexrecon.solvers.native.jit import instruction_sets

DOCS = Path(__file__).parents[1] / "docs"
sys.path.insert(0, str(DOCS.with_name("tests")))  # for `support`: the public data, and real processes


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def interleaved(*functions, rounds=5, warm=True):
    """Each function's least time. They take turns, so that all meet the same load on the machine."""
    for function in functions if warm else ():
        function()
    return np.min([[seconds(function) for function in functions] for _ in range(rounds)], axis=0)


def duration(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def machine():
    text = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name, family = (re.search(rf"{key}\s*: (.*)", text) for key in ("model name", "cpu family"))
    cpu = f"{name[1]} (family {family[1]})" if name and family else "an unknown CPU"
    return f"{cpu}, {os.cpu_count()} cores, {next(iter(instruction_sets()))} kernels"


class Peak(contextlib.AbstractContextManager):
    """`bytes` is the most resident memory that a process held in the context, and `added` how far it rose."""

    def __init__(self, pid=None, children=False):
        self.process, self.over, self.children = psutil.Process(pid), threading.Event(), children
        self.bytes = self.first = self.process.memory_info().rss
        self.thread = threading.Thread(target=self._watch)
        self.thread.start()

    def _watch(self):
        while not self.over.wait(0.05 if self.children else 0.01):
            with contextlib.suppress(psutil.Error):
                family = [self.process, *(self.process.children(recursive=True) if self.children else ())]
                self.bytes = max(self.bytes, sum(member.memory_info().rss for member in family))

    def __exit__(self, *exception):
        self.over.set()
        self.thread.join()
        self.added = self.bytes - self.first


def _put(page, name, text):
    path, marker = DOCS / page, f"<!-- {name} -->"
    before, _, rest = path.read_text().partition(marker)
    path.write_text(f"{before}{marker}\n{text}\n{rest[rest.index('<!-- end -->') :]}")


def publish(page, name, header, rows, note=None):
    """Replace the table between `<!-- name -->` and `<!-- end -->` in a page of the docs."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(table := "\n".join([*lines, "", note or f"Measured on {machine()}."]), flush=True)
    _put(page, name, table)


def record(name, header, rows, note=None, page=None):
    """For a table that the docs only link to. Its note is its last line, and is also put into `page`."""
    path, note = Path(__file__).with_name("results") / f"{name}.csv", note or f"Measured on {machine()}."
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows, [note] + [""] * (len(header) - 1)])
    print(path.read_text(encoding="utf-8"), flush=True)
    if page:
        _put(page, name, note)


def save(figure, name):
    """As a PNG with a palette, which is a third of the size."""
    from PIL import Image

    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(path := DOCS / "figures" / name)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


def run_parts(*parts):
    """Run the parts that the command line names, or all, each in an empty folder. Returns what they yield."""
    rows = []
    for part in (part for part in parts if not sys.argv[1:] or part.__name__ in sys.argv):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for row in part() or ():
                print(*row, sep=" | ", flush=True)
                rows.append(row)
    return rows
