"""Scans and stacks that are larger than their memory limit. Each part rewrites its own rows in docs/speed.md.

Each command runs once, and its memory is the sum over its processes.
All of them take hours, and 45 GB of disk. RELEASED names the `flexrecon` of 0.2.0, to run beside the smallest cone.
"""

import json
import os
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import zarr
from harness import DOCS, Peak, publish, run_parts
from real_size import orbit, scan
from scipy.ndimage import gaussian_filter

from support.processes import BIN

_HEADER = "", "Time", "`--dry-run` said", "Peak memory", "Error", ""


def _minutes(seconds):
    return f"{seconds:.0f} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def _row(what, *arguments, truth=None, program=BIN / "flexrecon"):
    line = [program, *map(str, arguments), "-o", "out.zarr", "--overwrite", "--json"]
    said = json.loads(subprocess.check_output([*line, "--dry-run"])).get("seconds_estimate")
    began = time.perf_counter()
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process, Peak(process.pid, children=True) as peak:
        summary = json.load(process.stdout)
    took, error = time.perf_counter() - began, summary.get("error")
    image = zarr.open_group("out.zarr")["image"]
    if truth is not None:
        squares = np.sum([(np.sum((image[z] - it) ** 2), np.sum(it**2)) for z, it in enumerate(truth)], 0, np.float64)
        error = np.sqrt(squares[0] / squares[1])
    how = f"`{summary['method']}` × {summary['iterations']}, `{summary['penalty']}`, {summary['plan']}"
    how = summary["plan"] if summary["method"] == "fbp" else how
    figures = (
        _minutes(took),
        _minutes(said) if said else "",
        f"{peak.bytes / 1e9:.2f} GB",
        f"{error:.4f}" if error else "",
    )
    if kept := os.environ.get("KEEP"):  # a middle plane, to look at
        np.save(Path(kept, f"{what}.npy"), image[:, image.shape[1] // 2] if image.ndim == 3 else image)
    return what, *figures, how


def _cone(size, views=720):
    path, truth = scan(size, size, views, "--cone")
    return "ct", path, "--truth", truth.filename, *orbit(size)


def small():
    yield _row("320³ under 1 GB", *_cone(320), "--memory-limit", "1GB")
    if released := os.environ.get("RELEASED"):
        yield _row("320³ in memory, by 0.2.0", *_cone(320), program=released)


def medium():
    yield _row("512³ under 1 GB", *_cone(512), "--memory-limit", "1GB")


def large():
    """Two passes reach every step, and so the peak of the memory."""
    flags, (path, truth) = "--iterations 2", scan(1024, 1024, 720, "--cone")
    job = "ct", path, *orbit(1024), *flags.split(), "--memory-limit", "1GB"
    yield _row(f"1024³ under 1 GB, with `{flags}`", *job, truth=truth)


def workers():
    flags = "--penalty tv --iterations 2"
    job = *_cone(320), *flags.split()
    for count, name in ((1, "one worker"), (2, "two workers")):
        yield _row(f"320³ on {name} of one thread, with `{flags}`", *job, "--workers", count, "--threads", 1)


def one_slice():
    """A cylinder looks the same from every side, so a virtual dataset can repeat a few noisy frames."""
    size, frames, random = 2000, 40, np.random.default_rng(0)
    across = np.linspace(-0.5, 0.5, size) - 3.3 / size
    counts = 4000 * np.exp(-2.8 * np.sqrt(np.maximum(0.46**2 - across**2, 0)))
    layout = h5py.VirtualLayout((size,) * 3, "u2")
    for first in range(0, size, frames):
        layout[first : first + frames] = h5py.VirtualSource("frames.h5", "data", (frames, size, size))
    with h5py.File("frames.h5", "w") as source, h5py.File("scan.h5", "w") as file:
        source["data"] = np.array([random.poisson(counts, (size, size)) for _ in range(frames)], "u2")
        file.create_virtual_dataset("exchange/data", layout)
        file["exchange/data_white"] = np.full((1, size, size), 4000, "u2")
        file["exchange/theta"] = np.arange(size) * 360 / size
    flags = *orbit(size), "--method", "fbp", "--rows", 0, "--memory-limit", "8GB"
    yield _row("The top slice of 2000³ from 2,000 views, by `fbp`", "ct", "scan.h5", *flags)


def _stack(*shape):
    """Membranes and beads, blurred as by a light sheet, with about 200 photons in a bright voxel."""
    random, widths = np.random.default_rng(0), (1.8, 1.2, 1.2)
    field = gaussian_filter(random.standard_normal(shape, np.float32), 5)
    truth = np.float32(300) * (np.abs(field) < 0.15 * field.std())
    point = np.pad(np.ones((1, 1, 1)), [(7, 7), (5, 5), (5, 5)])
    np.save("truth.npy", truth), np.save("psf.npy", gaussian_filter(point, widths))
    np.save("stack.npy", [random.poisson(layer + 20).astype("u2") for layer in gaussian_filter(truth, widths)])
    return "deblur", "stack.npy", "--psf", "psf.npy", "--truth", "truth.npy", "--background", 20


def stack():
    job = *_stack(128, 1024, 1024), "--iterations", 8, "--memory-limit", "2GB"
    yield _row("A stack of 128 × 1024² under 2 GB, with `--iterations 8`", *job)


def small_stack():
    job = _stack(48, 320, 320)
    yield _row("A stack of 48 × 320² under 600 MB", *job, "--memory-limit", "600MB")
    yield _row("A stack of 48 × 320² in memory", *job)


def _published():
    table = (DOCS / "speed.md").read_text().partition("<!-- any-size -->")[2].partition("<!-- end -->")[0]
    return [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")][2:]


if __name__ == "__main__":
    for part in (small, medium, large, workers, one_slice, stack, small_stack):
        if fresh := run_parts(part):
            publish(
                "speed.md",
                "any-size",
                _HEADER,
                {row[0].removesuffix(" †"): row for row in (*_published(), *fresh)}.values(),
            )
