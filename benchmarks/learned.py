"""The learned prior, beside 0.2.0 and TV.

The families are 160² × 24, drawn twice as finely, and seen in 200 views. Each entry is the error of the defaults, given
the centre, and its ratio to 0.2.0's. An earlier network failed on the wood, so that family is not wholly unseen.
Each real scan is solved without every eighth view and with no corrections, and predicts those views.
Features are planted in a cylinder of 128² × 32. Its noise is that of a back-projection's voxel, beside the density.
The network's time is that of one pass. It works in 16-bit integers on AVX2 and AVX-512, which changes it by 0.03%.

RELEASED names the `flexrecon` of 0.2.0, and KEEP a folder for a picture of the real scans.
"""

import os
import time
from pathlib import Path

import families
import numpy as np
from flexrecon.solvers import reconstruct
from flexrecon.solvers.native.threads import use_threads
from flexrecon.solvers.penalties.learned.network import Denoiser
from flexrecon.solvers.penalties.learned.noise import noise_sizes
from flexrecon.storage.pictures import draw, new_figure
from harness import publish, record, run_parts
from measured_scans import SCANS
from real_size import command
from scipy import ndimage

from support.networks import cylinder, scanned
from support.truths import distance

_HELD = 8  # one view in so many
_SHOWN = 160  # pixels along a side


def _both(*arguments):
    return command(*arguments, program=os.environ["RELEASED"]), command(*arguments)


def textures():
    np.save("angles.npy", families.ANGLES)
    rows, ratios = [], []
    for family in families.FAMILIES:
        rows.append([family.__name__.capitalize()])
        for photons in families.DOSES:
            counts, truth = families.scan(family, photons)
            np.save("counts.npy", counts), np.save("flat.npy", np.full(counts.shape[1:], photons))
            ran = _both("ct", "counts.npy", "--flat", "flat.npy", "--angles", "angles.npy", "--centre", families.CENTRE)
            old, new = (distance(own.image, truth) for own in ran)
            penalty = ran[1].summary["penalty"]
            rows[-1].append(f"{new:.4f} ({new / old:.2f}{'' if penalty == 'learned' else f', `{penalty}`'})")
            ratios.append(new / old)
    note = (
        f"Beside 0.2.0's, the error is {np.mean(ratios):.3f} times as large on average, and {max(ratios):.3f} at worst."
    )
    record("families", ["", *(f"{photons:,} photons" for photons in families.DOSES)], rows, note, page="quality.md")


def measured():
    rows, figure = [], new_figure(13, 11.5)
    panels = list(figure.subplots(5, 3).ravel())
    for read in SCANS:
        scan, name = read(), read.__name__.replace("_", " ").capitalize()
        is_held = np.arange(len(scan.lines)) % _HELD == _HELD // 2
        np.save("lines.npy", scan.lines[~is_held]), np.save("angles.npy", scan.degrees[~is_held])
        flags = "--values", "line-integrals", "--no-corrections", *scan.flags()
        job = "ct", "lines.npy", "--angles", "angles.npy", *flags
        ran = *_both(*job, "--penalty", "auto"), command(*job, "--penalty", "learned")
        layers = scan.lines.shape[1]
        inner = np.s_[:, layers // 4 : layers - layers // 4]  # the rays of a cone's outer rows leave the volume
        misfits = [distance(scan.projected(own.image, is_held)[inner], scan.lines[is_held][inner]) for own in ran]
        chosen = [f" `{own.summary['penalty']}`" for own in ran[:2]]
        rows.append([name, *(f"{misfit:.4f}{penalty}" for misfit, penalty in zip(misfits, [*chosen, ""], strict=True))])
        planes = [own.image.reshape(layers, *own.image.shape[-2:])[layers // 2] for own in ran[::2]]
        first = max(len(planes[0]) // 2 - 3 * _SHOWN // 4, 0)
        draw(axes := panels.pop(0), np.hstack([plane[first:, first:][:_SHOWN, :_SHOWN] for plane in planes]))
        axes.set_title(name)
    for axes in panels:
        axes.remove()
    if kept := os.environ.get("KEEP"):  # to look at. Some of these scans may not be passed on.
        figure.savefig(Path(kept, "measured.png"))
    record(
        "held-out",
        ["", "0.2.0", "Now", "With `--penalty learned`"],
        rows,
        "Each figure is the misfit of the views that were left out, as a share of them.",
    )


def _solved(fine, noise, penalty):
    lines, angles, truth = scanned(fine, 160, noise)
    given = {"values": "line-integrals", "corrections": False, "centre": (lines.shape[-1] - 1) / 2}
    return reconstruct(lines, angles, penalty=penalty, **given).x, truth


def planted():
    """Balls in a cylinder of density 1. A void is empty, and a grain twice as dense."""
    random, rows, (layers, size) = np.random.default_rng(0), [], (32, 128)
    empty, radii = cylinder(layers, size), (1.0, 1.5, 2.5)
    fine, places = np.repeat(empty, 2, axis=0), np.ogrid[: 2 * layers, : 2 * size, : 2 * size]
    for number, cell in enumerate(np.ndindex(2, 6, 6)):
        middle = 2 * (np.array([9, 29, 29]) + 14 * np.array(cell) + random.random(3))
        is_ball = (
            sum((along - at) ** 2 for along, at in zip(places, middle, strict=True)) < (2 * radii[number % 3]) ** 2
        )
        fine += is_ball * (-1) ** (number // 3)
    fine = fine.reshape(layers, 2, 2 * size, 2 * size).mean(axis=1)
    for noise in (0.1, 0.3):
        for penalty in ("learned", "tv"):
            x, truth = _solved(fine, noise, penalty)
            inside = np.s_[:, 25:-25, 25:-25]
            change, found = (truth - 1)[inside], (x - 1)[inside]
            labels, count = ndimage.label(np.abs(change) > 1e-6, np.ones((3, 3, 3)))
            along, squares, mass = (
                ndimage.sum_labels(it, labels, 1 + np.arange(count)) for it in (change * found, change**2, abs(change))
            )
            nearest = np.abs(np.cbrt(mass * 3 / (4 * np.pi))[:, None] - radii).argmin(axis=1)
            shares = [f"{np.mean((along / squares)[nearest == size]):.0%}" for size in range(len(radii))]
            between = found * ~ndimage.binary_dilation(labels > 0, iterations=3)
            plain = (_solved(empty, noise, penalty)[0] - 1)[inside]
            false = [
                f"{ndimage.label(np.abs(it) > 0.1)[1]} (at most {np.abs(it).max():.3f})" for it in (between, plain)
            ]
            rows.append([f"`{penalty}`, noise {noise}", *shares, *false])
    header = ["", *(f"Radius {radius:g}" for radius in radii), "False features between them", "In a plain cylinder"]
    publish("quality.md", "planted", header, rows, "A false feature is off by more than a tenth of the density.")


def cost():
    rows = []
    for shape in ((32, 128, 128), (32, 512, 512), (32, 1024, 1024), (16, 2048, 2048), (1, 2048, 2048)):
        target, times = np.random.default_rng(0).standard_normal(shape, np.float32), []
        for _ in range(2):
            began = time.perf_counter()
            with use_threads(1):
                Denoiser(nonnegative=True)(target, noise_sizes(target), None, 1)
            times.append(time.perf_counter() - began)
        rows.append([f"{shape[1]}² × {shape[0]}", f"{min(times) / target.size * 1e6:.3f} s"])
    record("network", ["", "For a million voxels, on one thread"], rows)


if __name__ == "__main__":
    run_parts(textures, measured, planted, cost)
