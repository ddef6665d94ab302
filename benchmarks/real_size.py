"""Whole commands with their defaults, beside peers. A run of every part writes the table.

The scans are projected exactly. A peer's error is that of one row, within the field of view. svmbir has its defaults
and a stored matrix. It gets a small scan, since for 1024² that matrix was not built after seven minutes.
RELEASED names the `flexrecon` of 0.2.0, which then runs just before ours wherever the two are compared.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import flexrecon
import h5py
import numpy as np
import scipy.ndimage
import skimage.data
from algotom.rec.reconstruction import fbp_reconstruction
from flexrecon.solvers import ParallelBeam
from flexrecon.solvers.algebra.space import Space
from flexrecon.solvers.native.threads import spread
from harness import Peak, duration, interleaved, publish, run_parts, seconds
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
    released: "Ran | None" = None


def command(*arguments, program=BIN / "flexrecon"):
    began = time.perf_counter()
    line = [program, *map(str, arguments), "-o", "out.npy", "--overwrite", "--json"]
    process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process, Peak(process.pid) as peak:
        summary = json.load(process.stdout)
    return Ran(time.perf_counter() - began, peak.bytes, summary, np.load("out.npy"))


def compared(*arguments):
    released = os.environ.get("RELEASED") and command(*arguments, program=os.environ["RELEASED"])
    return replace(command(*arguments), released=released)


def scan(size, rows, views, *flags):
    """The file and the truth of exactly projected grains in a cylinder."""
    if not (folder := _KEPT / f"{size}-{rows}-{views}{''.join(flags)}").exists():
        line = [sys.executable, shared("cases/spheres.py"), folder, size, rows, views, *flags]
        subprocess.run(list(map(str, line)), check=True, capture_output=True)
    return folder / "scan.h5", np.load(folder / "truth.npy", mmap_mode="r")


def orbit(size):
    return "--cone", "--source-distance", 3 * size, "--detector-distance", 3 * size, "--detector-pitch", 2


def frame():
    """The command and the truth of 2048² counts: a mosaic of photographs under a Gaussian."""
    photographs = [getattr(skimage.data, name)() for name in ("camera", "moon", "brick", "gravel")]
    truth = 20 + 4.0 * np.block([[np.rot90(photographs[(i + j) % 4], i) for i in range(4)] for j in range(4)])
    blurred = scipy.ndimage.gaussian_filter(truth, 5 / np.sqrt(8 * np.log(2)))
    np.save("frame.npy", np.random.default_rng(0).poisson(blurred).astype(np.uint16))
    return ("deblur", "frame.npy", "--psf", "gaussian:5"), truth


def _how(ran):
    summary, count = ran.summary, ran.summary["iterations"]
    return summary["plan"] if summary["method"] == "fbp" else f"`{summary['penalty']}` × {count}, {summary['plan']}"


def _row(what, ran, truth, remark=""):
    def error(ran):
        return "" if truth is None else f"{distance(ran.image, truth):.4f}"

    old = ran.released
    before = [f"{old.seconds / ran.seconds:.2f}× as long", error(old)] if old else []
    words = (", ".join(filter(None, parts)) for parts in (before, (_how(ran), remark)))
    return what, duration(ran.seconds), error(ran), f"{ran.bytes / 1e9:.2f} GB", *words


def _compile():
    compared("ct", scan(384, 32, 300)[0], "--iterations", 8)


def _cores(ran, slices):
    return f"{ran.seconds * os.cpu_count() / slices:.2f} core-seconds a slice"


def thousand():
    path, truth = scan(1024, 32, 720)
    _compile()
    yield _row("1024² × 32 from 720 views", ran := compared("ct", path), truth)
    alone = command("ct", path, "--threads", 1)
    yield _row("The same on one thread", alone, truth, f"{alone.seconds / ran.seconds:.2f}× as long")
    for flags in ("--penalty structure", "--method fbp"):
        yield _row(f"The same with `{flags}`", compared("ct", path, *flags.split()), truth)
    yield _row("The same with `--penalty tv`", command("ct", path, "--penalty", "tv"), truth)
    binned = truth.reshape(8, 4, 256, 4, 256, 4).mean((1, 3, 5))
    yield _row("The same with `--bin 4`", command("ct", path, "--bin", 4), binned)


def bandwidth():
    """The passes over whole vectors in a solve, beside a plain sum of two such vectors on all threads."""
    work, local_sum = np.zeros(2), Space.local_sum

    def counted(self, kernel, passes, *arguments):
        began, sums = time.perf_counter(), local_sum(self, kernel, passes, *arguments)
        if self.size >= 1 << 24:  # which no cache holds
            work[:] += passes * self.size * self.dtype.itemsize, time.perf_counter() - began
        return sums

    with patch.object(Space, "local_sum", counted):
        flexrecon.reconstruct(scan(1024, 32, 720)[0], penalty="tv")
    a, b = np.ones((2, 1 << 26), np.float32)
    (least,) = interleaved(lambda: spread(lambda *span: np.add(a[(at := slice(*span))], b[at], out=a[at]), a.size))
    own, most = work[0] / work[1] / 1e9, 3 * a.nbytes / least / 1e9
    remark = f"{own:.0f} GB/s, {own / most:.0%} of the {most:.0f} GB/s of a plain sum"
    yield "The passes over whole vectors in that solve by `tv`", duration(work[1]), "", "", "", remark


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
    return name, duration(rows * time / os.cpu_count()), error, "", "", f"from one row on one core in {duration(time)}"


def peers():
    """svmbir takes far too long to build its matrix for 1024², so it gets a smaller scan."""

    def astra(beam, data):
        peer = Astra(1024, beam.geometry.angles, 1024)  # whose FBP needs the axis in the middle
        centred = scipy.ndimage.shift(data, (0, 511.5 - beam.geometry.centre), mode="nearest")
        return lambda: peer.fbp(centred)

    def svmbir(beam, data):
        run_svmbir(beam, data, max_iterations=1)  # which stores its matrix
        return lambda: run_svmbir(beam, data)

    def algotom(beam, data):
        rays = beam.geometry

        def run():
            return fbp_reconstruction(data, rays.centre, rays.angles, None, apply_log=False, gpu=False, ncore=1)

        run()  # which compiles it
        return run

    yield _peer("1024² × 32 by ASTRA's CPU FBP, Hann window", 1024, 32, 720, astra)
    yield _peer("The same by algotom's CPU FBP, Hann window", 1024, 32, 720, algotom)
    path, truth = scan(128, 256, 90)
    yield _row("128² × 256 from 90 views", command("ct", path), truth)
    yield _peer("The same by svmbir", 128, 256, 90, svmbir)


def scaling():
    _compile()
    (path, truth), (wide, wide_truth) = scan(1024, 256, 720), scan(2048, 16, 1500)
    yield _row("1024² × 256 from 720 views", ran := command("ct", path), truth, _cores(ran, 256))
    yield _row("2048² × 16 from 1500 views", ran := command("ct", wide), wide_truth, f"{_cores(ran, 4 * 16)} of 1024²")


def cone():
    path, truth = scan(320, 320, 440, "--cone")
    compared("ct", scan(128, 96, 240, "--cone")[0], *orbit(128), "--iterations", 8)
    yield _row("A cone of 320³ from 440 views", compared("ct", path, *orbit(320)), truth)


def tooth():
    arguments = "ct", shared("data/aps_tooth/tooth.h5"), "--rows", "0:1", "--method", "fbp"
    yield _row("One row of the tooth by `fbp`", [compared(*arguments) for _ in range(2)][-1], None)


def pictures():
    bead, jobs = shared("data/fluorescence_bead"), {}
    for noise in ("50", "01"):
        blur, data, truth, _ = star_cluster(noise)
        np.save("psf.npy", blur.grid), np.save(name := f"stars{noise}.npy", data)
        flags = "--psf", "psf.npy", "--psf-origin", "29,30", "--boundary", "zero", "--no-normalise-psf"
        jobs[f"The stars at {int(noise)}% noise"] = (name, *flags, "--background", 0), truth
    for name, (arguments, truth) in jobs.items():
        yield _row(name, [compared("deblur", *arguments) for _ in range(2)][-1], truth)
    yield _row("The bead, 64³", compared("deblur", bead / "data.tif", "--psf", bead / "kernel.tif"), None)
    arguments, truth = frame()
    yield _row("A frame of 2048² counts", compared(*arguments), truth)


if __name__ == "__main__":
    table = run_parts(thousand, bandwidth, peers, scaling, cone, tooth, pictures)
    if not sys.argv[1:]:
        publish("speed.md", "real-size", ["", "Time", "Error", "Peak memory", "0.2.0, and its error", ""], table)
