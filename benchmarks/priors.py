"""Textured scenes beside tuned svmbir, and wedges of a real scan.

The scenes are 192², seen in 120 views, with data from a grid twice as fine. Half are generated, and half are
photographs from scikit-image. Those marked † set the constants. svmbir is tuned over four values of `sharpness`, and
`snr_db` in steps of 1.5. A wedge's image is cut at Otsu's threshold.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import scipy.io
import skimage.filters
import textures
from flexrecon.solvers import reconstruct
from flexrecon.storage.pictures import draw, new_figure
from harness import publish, record, run_parts, save
from peers import run_svmbir

from support.optional import shared
from support.truths import distance

STARTS = 0, 35, 80, 125, 200, 290  # degrees


def tuned_svmbir(operator, data, truth, level):
    """For each sharpness, walk along `snr_db` to the least error."""
    images = {}

    def error(sharpness, snr):
        if (sharpness, snr) not in images:
            images[sharpness, snr] = run_svmbir(operator, data, snr_db=snr, sharpness=sharpness)
        return distance(images[sharpness, snr], truth)

    for sharpness in (-2, -1, 0, 1):
        snr = (36 if level < 0.02 else 30) - 3 * sharpness
        while (better := min((snr, snr - 1.5, snr + 1.5), key=lambda at, s=sharpness: error(s, at))) != snr:
            snr = better
    return min(images.values(), key=lambda image: distance(image, truth))


def _texture(name, level):
    operator, data, truth = textures.scan(name, level)
    geometry = {"angles": operator.geometry.angles, "size": textures.SIZE, "threads": 1}
    ours, plain = (reconstruct(data, penalty=penalty, **geometry) for penalty in (None, "tv"))
    return ours.settings.penalty, truth, ours.x, plain.x, tuned_svmbir(operator, data, truth, level)


def scenes():
    names = [name for group in textures.SCENES.values() for name in group]
    run_svmbir(*textures.scan(names[0], 0.01)[:2])  # which stores its matrix
    with ProcessPoolExecutor(2) as pool:
        cases = list(product(names, textures.LEVELS))
        found = dict(zip(cases, pool.map(_texture, *zip(*cases, strict=True)), strict=True))
    rows, ratios = [], {}
    for name in names:
        rows.append([name.capitalize() + " †" * (name in textures.SCENES["tuning"])])
        for level in textures.LEVELS:
            penalty, truth, *images = found[name, level]
            ours, plain, theirs = (distance(image, truth) for image in images)
            ratios[name, level] = ours / theirs
            rows[-1] += [f"{ours:.4f} `{penalty}`", f"{plain:.4f}", f"{theirs:.4f}"]
    unused = np.mean([ratio for (name, _), ratio in ratios.items() if name in textures.SCENES["trial"]])
    note = (
        f"Beside tuned svmbir, the defaults' error is {np.mean(list(ratios.values())):.3f} times as large on average, "
        f"{unused:.3f} on the scenes that set no constant, and {max(ratios.values()):.3f} at worst."
    )
    header = [title for level in textures.LEVELS for title in (f"{level:.0%} noise", "With `tv`", "svmbir, tuned")]
    record("textures", ["", *header], rows, note, page="quality.md")
    figure = new_figure(10, 7.8)
    for line, name in zip(figure.subplots(3, 4), ("shale", "concrete", "rocket"), strict=True):
        titles = "Truth", "flexrecon", "With --penalty tv", "svmbir, tuned"
        for axes, image, title in zip(line, found[name, 0.01][1:], titles, strict=True):
            draw(axes, image[40:150, 40:150], (0, 1.05)), axes.set_title(title, fontsize=10)
    save(figure, "quality-textures.png")


def _wedge(width, start, asked):
    scan = scipy.io.loadmat(shared("data/htc2022/htc2022_ta_full.mat"), simplify_cells=True)["CtDataFull"]
    geometry = {"source_distance": 410.66, "detector_distance": 143.08, "detector_pitch": 0.2, "size": 512}
    views = 2 * start + np.arange(2 * width + 1)
    return reconstruct(scan["sinogram"][views % 720], np.deg2rad(views / 2), **geometry, **asked, threads=1).x


def wedges():
    truth = scipy.io.loadmat(shared("data/htc2022/htc2022_ta_full_recon_fbp_seg.mat"))["reconFullFbpSeg"] > 0
    figure, rows, both = new_figure(8, 5.7), [], {"materials": 2, "support": "auto"}
    with ProcessPoolExecutor(2) as pool:
        runs = [(STARTS[0], {}), *((start, both) for start in STARTS)]
        found = {width: [pool.submit(_wedge, width, *run) for run in runs] for width in (90, 60, 30)}
    for panels, (width, futures) in zip(figure.subplots(2, 3).T, found.items(), strict=True):
        images = [future.result() for future in futures]
        plain, *scores = (
            np.corrcoef((x > skimage.filters.threshold_otsu(x)).ravel(), truth.ravel())[0, 1] for x in images
        )
        rows.append([f"{width}°", *(f"{score:.3f}" for score in (np.mean(scores), min(scores), plain))])
        for axes, image, title in zip(panels, images, ("defaults", "with both"), strict=False):
            draw(axes, image), axes.set_title(f"{width}°, {title}", fontsize=10)
    save(figure, "quality-wedges.png")
    note = f"The wedges start at {', '.join(map(str, STARTS))} degrees."
    header = ["Views", "`--materials 2 --support auto`: mean", "Least", "Defaults, on the first"]
    publish("quality.md", "wedges", header, rows, note)


if __name__ == "__main__":
    run_parts(scenes, wedges)
