"""Image quality beside other tools.

ct256 has 216 views and 362 bins. Its edges follow its pixels exactly, which suits TV with p = ½. The tooth is row 0,
from every fourth view. PyLops' TV is anisotropic, with no bounds and 90 inner iterations. FISTA has 300 iterations and
no bounds, and Richardson-Lucy the PSF nearest the cluster.
The rule `auto` is tried on other seeds and photographs of generated.py than the 70 that set its constants. The best λ
is found in steps of √2, and the table lists the five worst.
"""

from functools import partial

import generated
import numpy as np
import pylops
import scipy.io
import skimage.filters
import skimage.restoration
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, FanBeam, solve
from flexrecon.storage.pictures import draw, new_figure
from harness import publish, record, run_parts, save
from peers import Astra, as_pylops, pylops_fista, run_svmbir, sparse_tooth

from support.commands import solved
from support.optional import shared
from support.truths import ct256, distance, star_cluster

TRIALS = 42
NOTE = "A tuned entry is the best of several settings, chosen by the score itself."


def compare(name, problems, crop=()):
    """`problems` maps a title to its score function, its images by tool, and the grey scale if they are to be drawn.

    Lists of images are tuned over.
    """
    tools, drawn = list(next(iter(problems.values()))[1]), sum(bool(limits) for *_, limits in problems.values())
    figure, table = new_figure(2.3 * len(tools), 2.6 * drawn), []
    panels = iter(figure.subplots(drawn, len(tools)).flat)
    for title, (score, found, limits) in problems.items():
        best = [min(images, key=score) if isinstance(images, list) else images for images in found.values()]
        table.append([title, *(f"{score(image):.3g}" for image in best)])
        for tool, image, text in zip(tools, best, table[-1][1:], strict=True) if limits else ():
            draw(axes := next(panels), image[crop], limits)
            axes.set_title(f"{tool}\n{text}", fontsize=9)
    save(figure, f"quality-{name}.png")
    publish("quality.md", name, ["", *tools], table, NOTE)


def pylops_tv(operator, data, lam):
    """Split Bregman, which takes anisotropic TV. Its data term is scaled to unit curvature."""
    scale, shape = np.sqrt(len(data)), operator.image_shape
    terms = [pylops.FirstDerivative(shape, axis, kind="backward", dtype="float32") for axis in (0, 1)]
    options = {
        "niter_outer": 15,
        "niter_inner": 1,
        "mu": 1.0,
        "epsRL1s": [np.sqrt(lam) / scale] * 2,
        "iter_lim": 6,
        "damp": 0,
    }
    return pylops.optimization.sparsity.splitbregman(
        as_pylops(operator) / scale, data.ravel() / scale, terms, **options
    )[0].reshape(shape)


def _scan_images(operator, data):
    ours, plain, geometry = solve(operator, data), solve(operator, data, penalty="tv"), operator.geometry
    astra = Astra(geometry.size, geometry.angles, geometry.bins, geometry.centre)
    return {
        "flexrecon": ours.x,
        "FBP": solve(operator, data, "fbp").x,
        "ASTRA SIRT, tuned": list(astra.sirt(data, (5, 10, 20, 50, 100, 200))),
        "svmbir": run_svmbir(operator, data),
        "svmbir, tuned": [run_svmbir(operator, data, snr_db=snr) for snr in (10, 20, 30, 35, 40, 45)],
        "PyLops TV, tuned": [pylops_tv(operator, data, plain.lam * factor) for factor in (0.3, 1, 3, 10)],
    }


def scans():
    problems = {}
    for noise in ("01", "05", "50"):
        operator, data, truth, _ = ct256(noise)
        problems[f"ct256, {int(noise)}% noise: error"] = (
            lambda x, t=truth: distance(x, t),
            _scan_images(operator, data),
            (0, 0.5),
        )
    operator, data, score = sparse_tooth()
    problems["Tooth, 46 views: misfit of the other 135"] = score, _scan_images(operator, data), (0, 0.01)
    compare("scans", problems)


def stars():
    """RestoreTools states no licence, so only our own star field is drawn."""
    own, problems = examples.stars(0.2), {}
    scenes = {f"RestoreTools, {int(noise)}% noise": (*star_cluster(noise), None) for noise in ("01", "50")}
    blur = Blur(own.truth.shape, own.model, boundary="zero")
    scenes["Our own stars, 20% noise"] = blur, own.data, own.truth, own.noise_norm, (0, 400)
    for title, (operator, data, truth, noise_norm, limits) in scenes.items():
        told, psf = solve(operator, data, penalty="l1", noise_norm=noise_norm), operator.grid[2, 2 if limits else 1]
        psf = np.pad(psf, [(30 - at, 31 + at - n) for at, n in zip(operator.origin, psf.shape, strict=True)])
        lucy = partial(skimage.restoration.richardson_lucy, np.maximum(data, 0), psf, clip=False)
        images = {
            "flexrecon": solve(operator, data).x,
            "flexrecon, given ‖e‖": told.x,
            "PyLops FISTA, tuned": [pylops_fista(operator, data, told.lam * factor, 300) for factor in (0.3, 1, 3)],
            "Richardson-Lucy, tuned": [lucy(count) for count in (10, 30, 100, 300)],
        }
        problems[f"{title}: error"] = lambda x, t=truth: distance(x, t), images, limits
    compare("stars", problems, np.s_[90:170, 90:170])


def measured():
    """Public files, each by the command that docs/files.md shows."""
    data = shared("data")
    quasar, bead = f"{data}/hst_wfc3_quasar", f"{data}/fluorescence_bead"
    images = {
        "Tooth": solved("ct", data / "aps_tooth/tooth.h5")[0][0],
        "Neutron scan": solved("ct", *data.glob("neutron*/*.tif"), "--angles", "0:360:459")[0],
        "Helsinki 01a, 90°": solved("ct", data / "htc2022/htc2022_01a_limited.mat", "--size", 512)[0],
        "Bead": solved("deblur", f"{bead}/data.tif", "--psf", f"{bead}/kernel.tif")[0][25],
        "Quasar": np.arcsinh(
            30 * solved("deblur", f"{quasar}/sci_J0005-0006.fits", "--psf", f"{quasar}/sci_psf.fits")[0]
        ),
    }
    figure = new_figure(14, 3.1)
    for axes, (title, image) in zip(figure.subplots(1, 5), images.items(), strict=True):
        draw(axes, image), axes.set_title(title)
    save(figure, "quality-measured.png")
    scan = scipy.io.loadmat(data / "htc2022/htc2022_01a_limited.mat", simplify_cells=True)["CtDataLimited"]
    fan = FanBeam(512, np.deg2rad(scan["parameters"]["angles"]), 560, 410.66, 143.08, 0.2)
    truth = scipy.io.loadmat(data / "htc2022/htc2022_01a_recon_fbp_seg.mat")["reconFullFbpSeg"].ravel() > 0
    asked = solved("ct", data / "htc2022/htc2022_01a_limited.mat", "--size", 512, "--materials", 2, "--support", "auto")
    three = images["Helsinki 01a, 90°"], asked[0], solve(fan, scan["sinogram"], "fbp").x
    scores = [f"{np.corrcoef((x > skimage.filters.threshold_otsu(x)).ravel(), truth)[0, 1]:.3f}" for x in three]
    header = ["", "Defaults", "`--materials 2 --support auto`", "FBP"]
    publish("quality.md", "helsinki", header, [["Helsinki 01a", *scores]], "The score is the same.")


def auto():
    rows = []
    for case in (generated.case("trial", number) for number in range(TRIALS)):
        result = case.solve()
        error, best = case.error(result.x), case.best_error(result.lam)
        rows.append((error / best, case.name, f"{error:.4f}", f"{best:.4f}"))
    ratios = np.array([row[0] for row in rows])
    note = f"Of {TRIALS} problems, {np.sum(ratios <= 1.15)} are within 15% of the best. "
    note += f"The median ratio is {np.median(ratios):.2f}."
    worst = [[*others, f"{ratio:.2f}"] for ratio, *others in sorted(rows, reverse=True)[:5]]
    record("auto", ["Problem", "Error with `auto`", "At the best λ", "Ratio"], worst, note, page="quality.md")


if __name__ == "__main__":
    run_parts(auto, stars, scans, measured)
