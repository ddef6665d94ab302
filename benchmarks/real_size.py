"""Whole commands with their defaults, beside ASTRA and svmbir. A run of every part writes docs/speed.md."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.ndimage
from flexrecon.solvers import ParallelBeam
from harness import Peak, duration, publish, run_parts, seconds
from peers import Astra, run_svmbir

from support.optional import shared
from support.processes import BIN
from support.truths import distance, star_cluster

_KEPT = Path(tempfile.gettempdir(), "flexrecon-benchmark")


@dataclass
class Ran:
    seconds: float
    bytes: int
    summary: dict
    image: np.ndarray


def command(*arguments, program=BIN / "flexrecon"):
    began = time.perf_counter()
    line = [program, *map(str, arguments), "-o", "out.npy", "--overwrite", "--json"]
    process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process, Peak(process.pid) as peak:
        summary = json.load(process.stdout)
    return Ran(time.perf_counter() - began, peak.bytes, summary, np.load("out.npy"))


def scan(size, rows, views, *flags):
    """The file and the truth of exactly projected grains in a cylinder."""
    if not (folder := _KEPT / f"{size}-{rows}-{views}{''.join(flags)}").exists():
        line = [sys.executable, shared("cases/spheres.py"), folder, size, rows, views, *flags]
        subprocess.run(list(map(str, line)), check=True, capture_output=True)
    return folder / "scan.h5", np.load(folder / "truth.npy", mmap_mode="r")


def _how(ran):
    summary, count = ran.summary, ran.summary["iterations"]
    return f"`{summary['penalty']}`, {count} iterations, {summary['plan']}" if count > 1 else summary["plan"]


def _row(what, ran, truth, remark=""):
    how = _how(ran)
    error = f"{distance(ran.image, truth):.4f}"
    return what, duration(ran.seconds), error, f"{ran.bytes / 1e9:.2f} GB", ", ".join(filter(None, (how, remark)))


def _compile():
    command("ct", scan(384, 32, 300)[0], "--iterations", 8)


def thousand():
    path, truth = scan(1024, 32, 720)
    _compile()
    yield _row("1024² × 32 from 720 views", command("ct", path), truth)
    for flags in ("--penalty tv", "--no-corrections", "--method fbp", "--plan slabs --slab-rows 12"):
        yield _row(f"The same with `{flags}`", command("ct", path, *flags.split()), truth)
    ran = command("ct", path, "--workers", 2)
    yield _row("The same as `blocks` on two workers", ran, truth, "memory of the driver")
    binned = truth.reshape(8, 4, 256, 4, 256, 4).mean((1, 3, 5))
    yield _row("The same with `--bin 4`", command("ct", path, "--bin", 4), binned)


def _peer(name, size, rows, views, prepare):
    """One row on one core. The time is what all the rows would take if every core served fully."""
    (path, truth), row, centre = scan(size, rows, views), rows // 2, (size - 1) / 2 + 3.3
    with h5py.File(path) as file:
        counts, flat, dark = (file[f"exchange/data{end}"][:, row] for end in ("", "_white", "_dark"))
        beam = ParallelBeam(size, np.deg2rad(file["exchange/theta"]), size, centre)
    data, images = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0))), []
    run = prepare(beam, data)
    time = seconds(lambda: images.append(run()))
    error = f"{distance(images[0] * beam.field_of_view(), truth[row]):.4f}"
    return name, duration(rows * time / os.cpu_count()), error, "", f"from one row on one core in {duration(time)}"


def peers():
    """svmbir takes far too long to build its matrix for 1024², so it gets a smaller scan."""

    def astra(beam, data):
        peer = Astra(1024, beam.geometry.angles, 1024)  # whose FBP needs the axis in the middle
        centred = scipy.ndimage.shift(data, (0, 511.5 - beam.geometry.centre), mode="nearest")
        return lambda: peer.fbp(centred)

    def svmbir(beam, data):
        run_svmbir(beam, data, max_iterations=1)  # which stores its matrix
        return lambda: run_svmbir(beam, data)

    yield _peer("The same by ASTRA's CPU FBP, Hann window", 1024, 32, 720, astra)
    path, truth = scan(128, 256, 90)
    yield _row("128² × 256 from 90 views", command("ct", path), truth)
    yield _peer("The same by svmbir", 128, 256, 90, svmbir)


def scaling():
    _compile()
    pairs = (((1024, 32, 720), (2048, 16, 1500), True), ((512, 32, 360), (512, 320, 360), False))
    for *sizes, per_slice in pairs:
        (small, small_truth), (large, truth) = (scan(*size) for size in sizes)
        first, ran, again = (command("ct", path) for path in (small, large, small))
        ratio = 2 * ran.seconds / (first.seconds + again.seconds) * (sizes[0][1] / sizes[1][1] if per_slice else 1)
        names = [f"{size}² × {rows} from {views} views" for size, rows, views in sizes]
        if not per_slice:
            yield _row(names[0], again, small_truth)
        beside = "the time of 1024² for each slice" if per_slice else "the time of 32 rows"
        yield _row(names[1], ran, truth, f"**{ratio:.1f}×** {beside}")


def pictures():
    bead = shared("data/fluorescence_bead")
    jobs = {"The bead, 64³": ((bead / "data.tif", "--psf", bead / "kernel.tif"), None)}
    for noise in ("50", "01"):
        blur, data, truth, _ = star_cluster(noise)
        np.save("psf.npy", blur.grid), np.save(name := f"stars{noise}.npy", data)
        flags = "--psf", "psf.npy", "--psf-origin", "29,30", "--boundary", "zero", "--no-normalise-psf"
        jobs[f"The stars at {int(noise)}% noise"] = (name, *flags, "--background", 0), truth
    for name, (arguments, truth) in jobs.items():
        ran = min((command("deblur", *arguments) for _ in range(3)), key=lambda ran: ran.seconds)
        error = "" if truth is None else f"{distance(ran.image, truth):.4f}"
        yield name, duration(ran.seconds), error, f"{ran.bytes / 1e9:.2f} GB", _how(ran)


if __name__ == "__main__":
    table = run_parts(thousand, peers, scaling, pictures)
    if not sys.argv[1:]:
        publish("speed.md", "real-size", ["", "Time", "Error", "Peak memory", ""], table)
