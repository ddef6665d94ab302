"""How the plans scale with workers and with size. A round is one exchange among the workers.

The model of blocks is of a 2048³ volume from 1,440 views, with the rounds and bytes that were measured. That of tiles
is of five passes over a 2000³ cone from 2,000 views.
"""

import math
import subprocess
import time

import numpy as np
from flexrecon.service.showing import examples
from flexrecon.solvers import ParallelBeam
from flexrecon.solvers.operators.cone.beam import _SECONDS_PER_STEP
from flexrecon.solvers.operators.projection.beams import FourierBeam
from flexrecon.solvers.stages import estimate, tiling
from flexrecon.solvers.stages.plan import paying_ranks
from flexrecon.workers.cluster.embedded import embedded_cluster
from harness import Peak, duration, record, run_parts

from support.jobs import ct_job, run, source, volume_scan
from support.processes import BIN

ITERATIONS = 10
LATENCY, BANDWIDTH = 1e-3, 1e9  # of the model's network: seconds for a round, and bytes per second


def _model(layer_seconds, rounds, layer_bytes):
    """A 2048³ volume from 1440 views. Computing grows as the planner reckons, a halo as pixels, and rounds as log₂."""
    rows, shape = [], (2048,) * 3
    small, large = (
        ParallelBeam(size, np.linspace(0, np.pi, views), size) for size, views in ((512, 360), (2048, 1440))
    )
    scale = layer_seconds * 128 / FourierBeam(small.geometry).seconds((128, 512, 512))
    for name, beam in (("fourier", FourierBeam(large.geometry)), ("ray", large)):
        for offered in (16, 256, 1000):
            used = paying_ranks(beam, shape, offered)
            computing = scale * beam.seconds((depth := math.ceil(2048 / used), 2048, 2048))
            talking = rounds * math.ceil(math.log2(used)) * LATENCY + 16 * layer_bytes / BANDWIDTH
            efficiency = scale * beam.seconds(shape) / used / (computing + talking)
            rows.append([name, offered, used, depth, duration(computing), duration(talking), f"{efficiency:.0%}"])
    note = (
        "This is a model, not a measurement: one thread for each worker, 1 ms for a round, 1 GB/s, and no stragglers."
    )
    header = ["Projector", "Workers", "Used", "Rows each", "Computing", "Talking", "Efficiency of those used"]
    record("model", header, rows, note)


def blocks():
    truth = np.stack(
        [examples.ellipses(examples.SHEPP_LOGAN * [1, s, s, 1, 1, 1], 512) for s in np.linspace(0.8, 1, 128)]
    )
    data = ParallelBeam(512, np.deg2rad(np.arange(360) / 2), 512).forward(truth)
    job = ct_job(
        source("scan", examples.with_noise(data, 0.01, 0)[0]), **{"operator.angles": "0:179.5:360", "lambda.value": 10}
    )
    job |= {"method": {"iterations": ITERATIONS, "tol": 0}}
    ways = {"One worker, one thread": (1, 1), "Two workers, one thread each": (2, 1), "One worker, two threads": (1, 2)}
    times, traffic = {name: [] for name in ways}, {}
    with embedded_cluster(2, threads=1, memory=10**10) as cluster, Peak() as driver:
        for name, (workers, threads) in [*ways.items()] * 2:
            execution = {"plan": "blocks", "workers": workers, "threads": threads, "checkpoint_seconds": 1e6}
            result = run(cluster, job, {"execution": execution})
            times[name].append(np.diff(result.history()["seconds"]).mean())
            traffic[name] = [result.summary["traffic"][key] / ITERATIONS for key in ("rounds", "bytes")]
    one = min(times["One worker, one thread"])
    rows = [
        [name, duration(min(t)), f"{one / min(t):.2f}×", f"{traffic[name][0]:.0f}", f"{traffic[name][1] / 1e6:.1f} MB"]
        for name, t in times.items()
    ]
    record("blocks", ["512² × 128, 360 views, TV", "Iteration", "Speed-up", "Rounds", "Moved"], rows)
    print(f"The driver's memory rose by {driver.added / 1e6:.0f} MB.")
    _model(one / 128, *traffic["Two workers, one thread each"])


def slabs():
    rows = []
    for height in (64, 64, 640):  # the first run compiles
        data = source("scan", np.tile(volume_scan(64, 192)[1], (1, height // 64, 1)))["source"]
        command = [
            BIN / "flexrecon",
            "ct",
            data,
            "--angles",
            "0:177:60",
            "--plan",
            "slabs",
            "-o",
            "out.zarr",
            "--overwrite",
        ]
        began = time.perf_counter()
        with (
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process,
            Peak(process.pid) as peak,
        ):
            assert process.wait() == 0
        rows.append((height, time.perf_counter() - began, peak.bytes))
    table = [
        [n, f"{duration(t)} ({t / rows[1][1]:.1f}×)", f"{m / 1e6:.0f} MB ({m / rows[1][2]:.2f}×)"]
        for n, t, m in rows[1:]
    ]
    record("slabs", ["Rows of 192², 60 views, defaults", "The whole command", "Peak memory"], table)


def tiles():
    """Each step takes its work over the threads that its tasks can use, and its bytes over the nodes' links."""
    size, passes, node = 2000, 5, 32
    volume, data = 4 * 1.2 * size**3, 4 * size**3  # in bytes, with the layers above and below
    groups, boxes = math.ceil(size / tiling.CHUNK_VIEWS), math.ceil(1.2 * size / 256) * math.ceil(size / 256) ** 2
    product = estimate._PRODUCTS * _SECONDS_PER_STEP / 2 * volume / 4 * size
    rows = []
    for cores in (32, 1000):
        group = min(max(groups // (2 * cores), 1), 4)
        steps = (  # how often, seconds of one thread, threads that can work, and bytes
            (1, size * (estimate._PER_ROW + estimate._PER_VALUE * size**2), size / 8, 3 * data),
            (passes - 1, product, groups * tiling.CHUNK_VIEWS / 4, groups / group * volume + 2.5 * data),
            (passes, product, boxes * 4, 1.5 * size / 256 * data + 2 * volume),
            (passes, estimate._PER_TILE_PASS * volume / 4, boxes * 4, 4.5 * volume),
        )
        links = math.ceil(cores / node) * BANDWIDTH
        times = [
            count * (work / min(cores, threads) / estimate._EFFICIENCY + moved / links)
            for count, work, threads, moved in steps
        ]
        times.append(estimate._PER_VOXEL * size**3)
        rows.append([cores, *(f"{value / 60:.0f} min" for value in (*times, sum(times)))])
    header = ["Cores", "Correcting", "Projecting", "Back-projecting", "Solving", "Writing", "In all"]
    note = (
        "This is a model, not a measurement: the costs of `--dry-run`, nodes of 32 cores, and 1 GB/s from each to the "
        "store. Projecting can use 500 threads, and each of its tasks reads the whole volume. One writes the pyramid."
    )
    record("tiles", header, rows, note)


if __name__ == "__main__":
    run_parts(blocks, slabs, tiles)
