"""A series at doses that differ fourfold, time steps together and apart, and joined heights.

The rocks are balls in a cylinder, projected exactly. The series has 2,000 to 8,000 photons, and its times leave out the
start of Python. In the time steps the pores grow by 1% a step, and the crack is three pixels wide.
"""

import json
import sys
import time
from pathlib import Path

import flexrecon
import numpy as np
import tifffile
from harness import record, run_parts
from scipy.ndimage import minimum_filter

from support import rocks
from support.commands import flexrecon as command
from support.truths import distance


def _timed(*arguments):
    began, ran = time.perf_counter(), command(*arguments, "--json", "--overwrite")
    assert not ran.code, ran.err
    return time.perf_counter() - began, json.loads(ran.out)


def series(size=256, rows=range(16)):
    angles, scans, inside = np.arange(240) * np.pi / 240, [], []
    for number, photons in enumerate(np.random.default_rng(0).permutation(np.geomspace(2000, 8000, 10))):
        balls = rocks.rock(size, len(rows), number)
        scans.append(rocks.write_scan(f"s{number}.h5", rocks.lines(balls, size, rows, angles), angles, photons, number))
        inside.append(minimum_filter(np.isclose(rocks.volume(balls, size, rows), 1 / size), 5))
    alone = [_timed("ct", scan, "-o", "alone.npy")[0] for scan in scans[:4]][1:]
    _timed("ct", scans[0], "-o", "out/{name}/", "--bits", 16)
    began = time.perf_counter()
    assert not command("ct", *scans, "-o", "out/{name}/", "--bits", 16).code
    each = (time.perf_counter() - began) / 9
    greys = [tifffile.imread(sorted(Path(f"out/s{at}").glob("*.tif")))[own].mean() for at, own in enumerate(inside)]
    yield "Ten rocks of 256² × 16: the range of their matrix's grey values", f"{np.ptp(greys) / np.mean(greys):.2%}"
    yield "Each after the first, and alone", f"{each:.1f} s, {np.mean(alone):.1f} s"


def steps(size=128, rows=range(12), count=12, crack=7):
    views, balls = size // 3, [it for it in rocks.rock(size, len(rows)) if it[2] is None or abs(it[1]) > it[3] + 4]
    scenes = [rocks.changing(balls, size, step, crack) for step in range(count)]
    truth = np.array([rocks.volume(scene, size, rows) for scene in scenes])
    is_crack = truth[crack - 1] - truth[crack] > 0.9 / size
    for name, turn, photons in (("other angles in each", 1.0147 * np.pi, 4000), ("the same angles", np.pi, 1000)):
        angles = np.arange(count * views).reshape(count, views) * turn / views
        data = np.concatenate([rocks.lines(scene, size, rows, own) for scene, own in zip(scenes, angles, strict=True)])
        given = rocks.counts(data, photons), angles.ravel(), np.full(data.shape[1:], photons)
        asked = {"coupling": "off", "penalty": "tv"}, {"coupling": "off"}, {}
        *apart, both = (flexrecon.reconstruct(*given, frame_views=views, **options).x for options in asked)
        error, scan = distance(both, truth), f"Twelve steps of 128² × 12 from {views} views, {name}, {photons} photons"
        gains = ", ".join(f"{error / distance(x, truth) - 1:+.0%}" for x in apart)
        yield f"{scan}: the error together, beside `tv` apart and the default apart", f"{error:.4f}: {gains}"
        depths = ", ".join(f"{1 - size * x[is_crack].mean():.0%}" for x in both[crack - 2 : crack + 2])
        yield "The depth of its crack in the two steps before it opens, and in the two after", depths


def heights(size=192):
    balls, angles = rocks.rock(size, 100), np.arange(200) * np.pi / 200

    def scanned(rows, seed):
        return rocks.write_scan(f"h{seed}.h5", rocks.lines(balls, size, rows, angles), angles, 4000, seed)

    truth = rocks.volume(balls, size, range(100))
    tall = distance(flexrecon.reconstruct(scanned(range(100), 0)).x, truth)
    for first in (43, 52, 43.4):
        joined = flexrecon.reconstruct(scanned(range(60), 1), join=[scanned(np.arange(first, 99.5), 2)])
        found = next(it.value[0] for it in joined.findings if it.code == "joined")
        error = distance(joined.x[:99], truth[:99])
        yield (
            f"Two heights of 192², the second from row {first}: the row found, and the error beside one tall scan's",
            f"{found:.2f}, {error / tall:.3f}×",
        )


if __name__ == "__main__":
    table = run_parts(series, steps, heights)
    if not sys.argv[1:]:
        record("beamtime", ["", "Measured"], table)
