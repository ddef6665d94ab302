"""The cone beam beside RTK, ASTRA and Feldkamp's formula. A run of every part writes the tables.

Products are on one thread in float32, and the least time counts. A whole command's error is over the middle 80% of the
slices. The walnut is given its distances and angles, and its misfit leaves out the level of air that was found.
RTK is too large to install with the other peers. RTK_PYTHON names a Python that has `itk-rtk`.
"""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from flexrecon.solvers import ConeBeam
from flexrecon.solvers.native.threads import use_threads
from harness import duration, interleaved, publish, record, run_parts, save
from peers import Astra
from real_size import command

from support import cones
from support.optional import shared
from support.truths import distance

WALNUT = {"source_distance": 210.66, "detector_distance": 343.08, "detector_pitch": 0.4}


def _beam(size, views):
    angles = np.arange(views) * 2 * np.pi / 180 * 128 / size
    return ConeBeam((size,) * 3, angles, (size * 3 // 2,) * 2, size * 400 / 128, size * 400 / 128, 2)


def _products(beam):
    random = np.random.default_rng(0)
    x, y = random.random(beam.image_shape, np.float32), random.random(beam.data_shape, np.float32)
    return [lambda: beam.forward(x), lambda: beam.adjoint(y)]


@contextlib.contextmanager
def _rtk():
    """Its two products, each run when asked in a process of its own. None without RTK."""
    if not (python := os.environ.get("RTK_PYTHON")):
        yield None
        return
    line = [python, Path(__file__).with_name("rtk_peer.py")]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def run(name):
            print(name, file=peer.stdin, flush=True)
            assert peer.stdout.readline().strip() == name

        yield [lambda: run("forward"), lambda: run("back")]


def projectors():
    small, large = _products(_beam(128, 180)), _products(_beam(512, 48))
    tilted = _products(
        ConeBeam.from_vectors((128,) * 3, cones.orbit(np.arange(180) / 28.6, 400, 400, 2, tilt=30), (192, 192))
    )
    fan = Astra(128, np.arange(180) * np.pi / 90, 192, fan=(400, 400)).products(
        np.ones((128, 128)), np.ones((180, 192))
    )
    with use_threads(1), _rtk() as rtk:
        for way, name in enumerate(("forward", "adjoint")):
            sixteen = lambda way=way: [fan[way]() for _ in range(16)]  # noqa: E731
            ours, big, free, astra, *peer = interleaved(
                small[way], large[way], tilted[way], sixteen, *(rtk or [])[way : way + 1], rounds=3
            )
            what = f"128³ from 180 views of 192², {name}"
            for time in peer:
                yield what, duration(ours), f"RTK's Joseph: {duration(time)}", f"{time / ours:.0f}×"
            yield what, duration(ours), f"ASTRA's fan on 128 slices: {duration(8 * astra)}", f"{8 * astra / ours:.0f}×"
            rate = ours / big * 4**3 * 48 / 180
            yield f"512³ from 48 views of 768², {name}", duration(big), "128³, for each voxel and view", f"{rate:.2f}×"
            yield f"128³ on an orbit tilted by 30°, {name}", duration(free), "The circle", f"{ours / free:.2f}×"


def spheres():
    line = [sys.executable, shared("cases/spheres.py"), "scan", "192", "128", "120", "--cone"]
    flags = subprocess.check_output(line, text=True).split()[5:]
    truth, middle, runs = np.load("scan/truth.npy"), slice(13, -13), {}
    command("ct", "scan/scan.h5", *flags, "--bin", 2)  # which compiles the kernels
    for more in ("", "--method fbp", "--plan slabs --slab-rows 32", "--plan blocks --workers 2"):
        ran = runs[more] = command("ct", "scan/scan.h5", *flags, *more.split())
        error = f"Error {distance(ran.image[middle], truth[middle]):.4f}"
        apart = f", {distance(ran.image, runs[''].image):.2g} from the first" if "plan" in more else ""
        what = f"The same with `{more}`" if more else "192² × 128 grains from 120 views"
        yield what, duration(ran.seconds), error + apart, f"{ran.summary['iterations']} iterations"


def walnut():
    path = shared("data/fips_walnut/walnut_cone.npz")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in WALNUT.items()]
    flags += ["--cone", "--angles", f"{path}::angles", "--views", "0:240:4"]
    others, file = np.flatnonzero(np.arange(240) % 4), np.load(path)
    figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
    for method, title, own in (("fbp", "FDK", axes[::2]), ("auto", "flexrecon", axes[1::2])):
        ran = command("ct", f"{path}::sinogram", *flags, "--method", method)
        found = {finding["code"]: finding["value"] for finding in ran.summary["findings"]}
        angles = file["angles"][others] * (-1 if "rotation-reversed" in found else 1)
        beam = ConeBeam(ran.image.shape, angles, (256, 256), **WALNUT, centre=ran.summary["centre"])
        misfit = distance(
            beam.forward(ran.image * beam.field_of_view()), file["sinogram"][others].astype("f4") - found["air"]
        )
        what = "The walnut, 256³ from 60 views" + (", with `--method fbp`" if method == "fbp" else "")
        yield what, duration(ran.seconds), f"Misfit {misfit:.4f}", f"{ran.summary['iterations']} iterations"
        for axis, picture in zip(own, (ran.image[128], ran.image[:, 128]), strict=True):
            axis.imshow(picture, cmap="gray", vmin=0, vmax=0.075), axis.set_title(title), axis.set_axis_off()
    save(figure, "walnut.png")


if __name__ == "__main__":
    products, commands = run_parts(projectors), run_parts(spheres, walnut)
    if products:
        record("cone-projectors", ["", "flexrecon", "Beside", "Speed ratio"], products)
    if {"spheres", "walnut"} <= set(sys.argv) or not sys.argv[1:]:
        publish("speed.md", "cone-commands", ["", "Time", "Quality", ""], commands)
