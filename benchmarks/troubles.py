"""Whether the corrections mend troubled scans and spare sound ones.

`python benchmarks/troubles.py [SEED [SCANS]]` draws scans as the yardstick makes them, and then tries the real
sinograms that have rings. A ring is what is rough along the radius and holds over half the circle. That counts the
can's wall and the pin in the wood, which should stay. The wood and the dendrites helped to set the constants.
"""

import multiprocessing
import sys
from dataclasses import replace

import flexrecon
import numpy as np
import scipy.io
import tifffile
from harness import publish, record
from scipy import ndimage
from yardstick import Scan, error_of, made

from support.optional import shared

_SIZES = {128: 0.4, 256: 0.3, 512: 0.18, 1024: 0.09, 2048: 0.03}  # and how often each is drawn, by what it costs
_SPECIMENS = "grains", "tube", "wires", "spiral", "plate"
_TROUBLES = "stripes", "broad stripes", "dead columns", "zingers", "blank views", "fading", "jitter", "drift"


def drawn(number):
    """A third are sound. A spectrum does not show in a round object, nor a roll in a few rows.

    The smallest scans have so many rows that as fans they rightly get a warning, so there they are cones.
    """
    random = np.random.default_rng([SEED, number])
    bins, specimen = int(random.choice(list(_SIZES), p=list(_SIZES.values()))), str(random.choice(_SPECIMENS))
    beam = str(random.choice(["parallel", "parallel", *["fan"] * (128 < bins <= 512), *["cone"] * (bins <= 256)]))
    troubles = [*_TROUBLES, *["reversed"] * (beam != "parallel"), *["roll"] * (bins == 128)]
    troubles += ["hardening"] * (specimen in ("grains", "plate"))
    sound = ["", "", *["fringes"] * (beam == "parallel")]
    return Scan(bins, beam, specimen, str(random.choice(troubles if number % 3 else sound)))


def solved(scan, seed, **options):
    if scan.beam != "parallel":
        distances = dict.fromkeys(("source_distance", "detector_distance"), scan.flags[1])
        options |= distances | {"detector_pitch": 2, "cone": scan.beam == "cone"}
    result = flexrecon.reconstruct(flexrecon.read(path := made(scan, seed)), threads=1, **options)
    return error_of(result.x, scan, path), [it.code for it in result.findings if it.level == "warning"]


def judged(number):
    """The scan, its error beside that of its twin, and its warnings. A sound one's twin has every correction off."""
    scan, seed = drawn(number), 1000 * SEED + number
    error, warnings = solved(scan, seed)
    off = {"corrections": False, "remove_stripes": False, "mask_columns": False, "penalty": "auto"}
    other = solved(scan, seed, **off)[0] if scan.is_sound else solved(replace(scan, trouble=""), seed)[0]
    print(number, scan.name, f"{error:.4f} {error / other:.2f}", *warnings, flush=True)
    return scan, error / other, bool(warnings)


def simulated():
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.map(judged, range(SCANS), 1)
    rows = []
    for bins in _SIZES:
        own = [(scan.is_sound, ratio, warned) for scan, ratio, warned in results if scan.bins == bins]
        troubled, sound = ([rest for is_sound, *rest in own if is_sound == wanted] for wanted in (False, True))
        mended, silent = sum(it <= 1.5 for it, _ in troubled), sum(it > 2 and not warned for it, warned in troubled)
        harmed, warned = sum(it > 1.05 for it, _ in sound), sum(warned for _, warned in sound)
        rows += [[bins, len(troubled), mended, silent, len(sound), warned, harmed]] * bool(own)
    header = "Bins", "Troubled", "Within 1.5 times", "Over twice, with no warning", "Sound", "Warned of", "5% worse"
    publish("quality.md", "troubles", header, rows, f"With the seed {SEED}, which set no constant.")


def _rings(image, inner, outer):
    """What is rough along the radius and holds in the median over each half of the circle."""
    angles, radii = np.deg2rad(np.arange(0.5, 360)).reshape(2, 180, 1), np.arange(outer)
    places = np.array([radii * np.sin(angles), radii * np.cos(angles)]) + (len(image) - 1) / 2
    polar = ndimage.map_coordinates(image, places, order=1)
    return np.linalg.norm(np.median(polar - ndimage.gaussian_filter1d(polar, 5), axis=1)[:, inner:])


def _real_sinograms():
    """Names, line integrals and angles."""
    dendrites = scipy.io.loadmat(shared("data/diamond_dendrites/RealDataDend.mat"))
    yield "Dendrites", dendrites["sinoRD"].T, dendrites["anglesRad"].ravel()
    yield "Wood", tifffile.imread(shared("data/psi_wood_sinogram/woodsino_0200.tif")), np.linspace(0, 2 * np.pi, 626)
    counts = tifffile.imread(shared("data/neutron_sinogram_360/sinogram_360_neutron_image.tif")).clip(1)
    yield "Neutron discs", np.log(counts[:, :30].mean() / counts), np.linspace(0, 2 * np.pi, 459)
    counts = tifffile.imread(shared("data/psi_can_sinogram/vB_XZ.tif"))[:720, 60:-60].clip(1)
    yield "Can", np.log(counts[:, :100].mean() / counts), np.deg2rad(np.arange(720))
    tooth = flexrecon.read(shared("data/aps_tooth/tooth.h5"))
    counts, flat, dark = (np.asarray(array)[:, 0] for array in (tooth.data, tooth.flat, tooth.dark))
    yield "Tooth", np.log((flat.mean(0) - dark.mean(0)) / (counts - dark.mean(0))), np.deg2rad(tooth.angles)


def real():
    from algotom.prep.removal import remove_all_stripe

    rows, quick = [], {"method": "fbp", "values": "line-integrals", "beam_hardening": "off", "align": False}
    for name, sinogram, angles in _real_sinograms():
        ours = flexrecon.reconstruct(sinogram, angles, **quick)
        as_is = quick | {"centre": ours.summary["centre"], "remove_stripes": False, "mask_columns": False}
        cleaned = remove_all_stripe(sinogram.astype(np.float32))
        plain, theirs = (flexrecon.reconstruct(it, angles, **as_is).x for it in (sinogram, cleaned))
        before, *after = (_rings(image, 3, round(0.4 * len(plain))) for image in (plain, ours.x, theirs))
        rows.append([name, *(f"{it / before:.2f}" for it in after)])
    note = "What is left of the rings in a back-projection. algotom's `remove_all_stripe` has its defaults."
    record("stripes", ["", "flexrecon", "After algotom"], rows, note)


SEED, SCANS = (*map(int, sys.argv[1:]), *(2, 60)[len(sys.argv) - 1 :])  # faults were looked for with the seed 1

if __name__ == "__main__":
    real()
    simulated() if SCANS else None
