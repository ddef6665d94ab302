"""Speed beside ASTRA, SciPy, svmbir and PyLops. A run of every part of a table writes it.

Each entry takes turns with its peer, on one thread in float32 unless it says otherwise, and the least time counts.
ASTRA is its CPU `line` or `line_fanflat` projector, with no copying. The fan's source is three widths from the axis.
The share of peak counts four operations for each pixel in each view, and not the working out of the weights.
In a race the peer is stopped at its first iterate that is good enough, and so is flexrecon where it is given a setting.
svmbir has `snr_db=40` and its matrix cached. FISTA has our operator and λ. The peer's own score is in brackets.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np
import scipy.io
import scipy.signal
import scipy.sparse.linalg
from flexrecon.service.showing import examples
from flexrecon.solvers import FanBeam, ParallelBeam, solve
from flexrecon.solvers.native.jit import inlined, instruction_sets, kernel
from flexrecon.solvers.native.simd import filled, lanes_for, total, vector
from flexrecon.solvers.native.threads import spread, use_threads
from flexrecon.solvers.operators.projection.beams import FourierBeam
from flexrecon.solvers.operators.projection.engines import SliceEngine
from harness import duration, interleaved, record, run_parts, seconds
from peers import Astra, as_pylops, pylops_fista, run_svmbir, sparse_tooth

from support.optional import shared
from support.processes import BIN
from support.truths import ct256, distance, star_cluster

GEOMETRIES = ((256, 216, 362), (1024, 720, 1448))


def versus(what, ours, peer, theirs):
    return what, duration(ours), f"{peer}: {duration(theirs)}", f"{theirs / ours:.3g}×"


@inlined
def _four(a, b, c, d, factor):
    return a * factor + factor, b * factor + factor, c * factor + factor, d * factor + factor


@kernel
def _multiply_adds(lanes, count):
    """Twelve independent chains in registers: the most arithmetic that one core can do."""
    a, factor = vector(lanes), filled(vector(lanes), 1 / count)
    first, second, third = (a, a + 1, a + 2, a + 3), (a + 4, a + 5, a + 6, a + 7), (a + 8, a + 9, a + 10, a + 11)
    for _ in range(count):
        first, second, third = _four(*first, factor), _four(*second, factor), _four(*third, factor)
    for part in (first, second, third):
        a += part[0] + part[1] + part[2] + part[3]
    return total(a)


def _on_threads(threads, lanes):
    with use_threads(threads):
        spread(lambda start, stop: _multiply_adds(lanes, (stop - start) * 10**6), 2)


def projectors():
    random, lanes = np.random.default_rng(0), lanes_for(np.dtype(np.float32))
    peak = 2 * 12 * len(lanes) * 10**7 / interleaved(lambda: _multiply_adds(lanes, 10**7))[0]
    for size, views, bins in GEOMETRIES:
        angles, name, fan = np.deg2rad(np.linspace(0, 179, views)), f"{size}² × {views}", (3 * size, size)
        images, data = random.random((32, size, size), np.float32), random.random((views, 32, bins), np.float32)
        parallel, fanned = ParallelBeam(size, angles, bins), FanBeam(size, angles, bins, *fan, 4 / 3)
        engines = [SliceEngine(parallel.geometry, images.dtype, "avx2")] if "avx512" in instruction_sets() else []
        peers = [Astra(size, angles, bins, fan=distances).products(images[0], data[:, 0]) for distances in (None, fan)]
        for way, direction, one, stack in ((0, "forward", images[0], images), (1, "adjoint", data[:, 0].copy(), data)):

            def ours(operator, values, threads=1, direction=direction):
                def product():
                    with use_threads(threads):
                        getattr(operator, direction)(values)

                return product

            cases = [(parallel, one), (parallel, stack), (fanned, one), (parallel, one, 2), (parallel, stack, 2)]
            cases += [(engine, one) for engine in engines]
            functions = peers[0][way], peers[1][way], *(ours(*case) for case in cases)
            line, fanflat, single, stacked, fan_time, *others = interleaved(
                *functions, rounds=15 if size < 512 else 3, warm=False
            )
            # Every pixel has two taps in every view, and a tap is one multiplication and one addition.
            share = [4 * size**2 * views / time / peak for time in (single, stacked / 32)]
            yield versus(f"{name} {direction}, one slice ({share[0]:.0%} of peak)", single, "ASTRA", line)
            yield versus(f"{name} {direction}, per slice of 32 ({share[1]:.0%} of peak)", stacked / 32, "ASTRA", line)
            yield from (versus(f"{name} {direction}, one slice with AVX2", time, "ASTRA", line) for time in others[2:])
            yield versus(f"{name} {direction}, fan beam", fan_time, "ASTRA", fanflat)
            yield versus(f"{name} {direction}, one slice on two threads", others[0], "one thread", single)
            yield versus(f"{name} {direction}, 32 slices on two threads", others[1], "one thread", stacked)
    alone, both = interleaved(*(lambda n=n: _on_threads(n, lanes) for n in (1, 2)), rounds=15)
    yield versus("What this machine allows: 10 ms of pure arithmetic on two threads", both, "one thread", alone)
    yield "Peak arithmetic of one core, float32", f"{peak / 1e9:.0f} GFLOP/s", "", ""


def fourier():
    for size, views, rows in ((1024, 720, 32), (2048, 1500, 2)):
        rays, images = (
            ParallelBeam(size, np.arange(views) * np.pi / views, size),
            np.ones((rows, size, size), np.float32),
        )
        both_ways = [
            lambda beam=beam, x=images: beam.adjoint(beam.forward(x)) for beam in (FourierBeam(rays.geometry), rays)
        ]
        both_ways[0]()
        with use_threads(1):
            ours, theirs = interleaved(*both_ways, rounds=1 + (size < 2048), warm=False) / rows
        yield versus(f"Fourier projector, {size}² × {views}, both ways, per slice of {rows}", ours, "our rays", theirs)


def blur():
    operator, _, truth, _ = star_cluster("01")
    image, psfs = truth.astype(np.float32), operator.grid.reshape(25, 60, 60).astype(np.float32)
    with use_threads(1):
        times = interleaved(
            lambda: operator.forward(image), lambda: [scipy.signal.fftconvolve(image, p) for p in psfs], rounds=20
        )
    yield versus("Variant blur, 256² with 25 PSFs", times[0], "`fftconvolve` per PSF", times[1])


def overhead():
    operator, data, truth, noise_norm = ct256("01")
    data, image, matrix = (
        data.astype(np.float32),
        truth.astype(np.float32),
        Astra(256, operator.geometry.angles, 362).matrix(),
    )
    with use_threads(1):
        paper, general, bare, sparse = interleaved(
            lambda: solve(operator, data, "cir-flsqr", noise_norm=noise_norm, iterations=60, tol=0),
            lambda: solve(operator, data, noise_norm=noise_norm, iterations=60, tol=0),
            lambda: [(operator.forward(image), operator.adjoint(data)) for _ in range(60)],
            lambda: [(matrix @ image.ravel(), matrix.T @ data.ravel()) for _ in range(60)],
        )
    yield versus("60 iterations of `cir-flsqr` on ct256", paper, "their bare products", bare)
    yield versus("The same", paper, "those products with SciPy CSR", sparse)
    yield versus("60 iterations of `cir-fgks` with TV and x ≥ 0", general, "their bare products", bare)


def least_squares():
    matrix = scipy.io.mmread(shared("data/matrix_market/illc1033.mtx.gz")).tocsr()
    data = scipy.io.mmread(shared("data/matrix_market/illc1033_rhs1.mtx.gz")).ravel()
    ours, theirs = interleaved(
        lambda: solve(matrix, data, "lsqr", iterations=300, tol=0, threads=1),
        lambda: scipy.sparse.linalg.lsqr(matrix, data, atol=0, btol=0, conlim=0, iter_lim=300),
        rounds=10,
    )
    yield versus("300 iterations of `lsqr` on illc1033, fully reorthogonalised, float64", ours, "SciPy", theirs)


def _first_good(run, is_good):
    """How many iterations `run(callback)` takes until its iterate is good."""
    scores = []
    run(lambda image: scores.append(is_good(image)) or scores[-1])
    return scores.index(True) + 1


def _race(name, operator, data, score, goal, given, peer, theirs):
    """Both are stopped at the first iterate that is good enough, which is found beforehand."""
    scores = []
    solve(operator, data, callback=lambda _, x: scores.append(score(x)), **given)
    count = next(number for number, reached in enumerate(scores, 1) if reached <= goal)
    told, whole, other = interleaved(
        lambda: solve(operator, data, callback=lambda number, _: number == count, **given),
        lambda: solve(operator, data),
        theirs,
        rounds=3,
    )
    peer, own = f"{peer} ({score(theirs()):.4f})", score(solve(operator, data).x)
    settings = " and ".join({"lam": "λ", "noise_norm": "the noise norm"}.get(key, f"`{given[key]}`") for key in given)
    yield versus(f"{name} {goal}, given {settings}", told, peer, other)
    yield versus(f"With nothing given, until it stops by itself, at {own:.2g}", whole, peer, other)


def _svmbir_until(operator, data, score, goal, **settings):
    """svmbir with the fewest iterations that reach the goal, or else with its own stopping rule."""
    counts = (
        n
        for n in (2, 3, 4, 6, 8, 11, 15, 20, 30, 50)
        if score(run_svmbir(operator, data, max_iterations=n, **settings)) <= goal
    )
    count = next(counts, 100)
    return lambda: run_svmbir(operator, data, max_iterations=count, **settings)


def quality():
    with use_threads(1):
        operator, data, truth, noise_norm = ct256("01")
        race = operator, data, lambda image: distance(image, truth), 0.042
        yield from _race(
            "ct256 at 1% noise to error", *race, {"noise_norm": noise_norm}, "svmbir", _svmbir_until(*race, snr_db=40)
        )
        race = *sparse_tooth(), 0.021
        yield from _race(
            "46-view tooth to held-out misfit", *race, {"lam": 0.08}, "svmbir", _svmbir_until(*race, snr_db=40)
        )
        blurring, stars, sharp, noise_norm = star_cluster("50")
        race = blurring, stars.astype(np.float32), lambda image: distance(image, sharp), 0.14
        lam, matrix = solve(*race[:2], penalty="l1", noise_norm=noise_norm).lam, as_pylops(blurring)
        step = 1 / abs((matrix.H @ matrix).eigs(1, symmetric=True, tol=1e-3)[0])
        count = _first_good(lambda look: pylops_fista(*race[:2], lam, 200, step, look), lambda x: race[2](x) <= 0.14)
        theirs = "PyLops FISTA", lambda: pylops_fista(*race[:2], lam, count, step)
        yield from _race("Stars at 50% noise to error", *race, {"penalty": "l1", "lam": lam}, *theirs)


def _command(*arguments, env=None):
    return subprocess.run([BIN / "flexrecon", *map(str, arguments)], check=True, capture_output=True, env=env).stdout


def start_up():
    np.save("scan.npy", examples.ct().data)
    job, outside = (
        ("ct", "scan.npy", "--angles", "0:179.1667:216", "--size", 256, "-o", "out.zarr", "--overwrite", "--json"),
        [],
    )

    def run(env=None):
        began = time.perf_counter()
        solving = json.loads(_command(*job, env=env))["seconds"]
        outside.append(time.perf_counter() - began - solving)

    def python(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    whole, imports, helping, bare = interleaved(
        run, python("import numba, scipy, zarr, distributed"), lambda: _command("--help"), python("")
    )
    yield versus(
        "A 256² command, outside its solve", min(outside), "importing numba, scipy, zarr, distributed", imports
    )
    yield versus("`flexrecon --help`", helping, "Python's own start", bare)
    cold = seconds(lambda: run(os.environ | {"NUMBA_CACHE_DIR": os.path.realpath("cache")}))
    yield "Compiling the kernels for that command, once", duration(cold - whole), "", ""


if __name__ == "__main__":
    tables = {"projectors": [projectors], "speed": [fourier, blur, overhead, least_squares, quality, start_up]}
    for name, parts in tables.items():
        rows = run_parts(*parts)
        if all(part.__name__ in sys.argv for part in parts) or not sys.argv[1:]:
            record(name, ["", "flexrecon", "Beside", "Speed ratio"], rows)
