"""What is chosen unasked for pictures and matrices, beside peers that are tuned on the truth.

The pictures are 112², under Gaussian PSFs of 3 to 5 pixels FWHM. Each figure is our error over Richardson-Lucy's.
The systems are dense and sparse, well and badly conditioned, with up to 160 unknowns and up to 10% noise. Their table
lists those that miss. The constants were set on other scenes and seeds than these.
"""

import numpy as np
import scipy.sparse
from flexrecon.solvers import Blur, deblur, solve
from harness import duration, interleaved, record, run_parts
from sklearn.linear_model import lars_path, lasso_path

from support import scenes, systems
from support.truths import distance, star_cluster

# Each scene's photons in its brightest pixel.
PEAKS = {
    scenes.nuclei: (3, 10, 30, 100),
    scenes.tissue: (3, 10, 30, 100),
    scenes.nebula: (10, 30, 100, 300),
    scenes.threads: (10, 30, 100, 300),
    scenes.granules: (20, 50, 100, 300),
    scenes.points: (200, 500, 1500, 5000),
}


def photons():
    rows, wins = [], 0
    for number, (scene, peaks) in enumerate(PEAKS.items()):
        cells = []
        for peak in peaks:
            random = np.random.default_rng([8, number, peak])
            truth, psf = peak * scene((112, 112), random), scenes.bell(*random.uniform(1.3, 2.2, 2))
            counts = random.poisson(scenes.blurred(truth, psf))
            result = deblur(counts, psf)
            ours, lucy = (
                distance(result.x, truth),
                min(distance(x, truth) for x in scenes.richardson_lucy(counts, psf, 300)),
            )
            wins += ours < lucy
            cells.append(f"{ours / lucy:.2f} `{result.summary['penalty']}`")
        rows.append([scene.__name__.capitalize(), ", ".join(map(str, peaks)), *cells])
    note = f"flexrecon has the smaller error on {wins} of {sum(map(len, PEAKS.values()))}."
    record("photons", ["Scene", "Photons at the peak", "Fewest", "", "", "Most"], rows, note, page="quality.md")


def _best_reference(matrix, data, truth):
    matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    ridges = [
        values * (data @ left) / (values**2 + lam) @ right for lam in values[0] ** 2 * np.geomspace(1e-28, 10, 150)
    ]
    scale = 1e6 / np.linalg.norm(data)  # scikit-learn's path ends at a fixed size
    try:
        lassos = lars_path(matrix, scale * data, method="lasso", max_iter=2000)[2].T / scale
    except ValueError:  # two unknowns left the path at once
        lassos = lasso_path(matrix, scale * data, eps=1e-8, max_iter=5000)[1].T / scale
    return min(distance(x, truth) for x in (np.linalg.lstsq(matrix, data)[0], *ridges, *lassos))


def matrices():
    rows, count, warned, needless = [], 120, 0, 0
    for number in range(count):
        name, matrix, data, truth = systems.system([8, number], systems.KINDS[number % len(systems.KINDS)])
        result, best = solve(matrix, data), _best_reference(matrix, data, truth)
        error = distance(result.x, truth)
        warned, needless = warned + bool(result.warnings), needless + bool(result.warnings and error < 0.1)
        if error > max(2 * best, 1e-4):
            rows.append([name, f"{error:.2g}", f"{best:.2g}", "yes" if result.warnings else "no"])
    note = f"Of {count} systems, {count - len(rows)} are within twice the best peer's error or below 1e-4. "
    note += f"In all {warned} carry a warning, {needless} of them with an error below 10%."
    record("matrices", ["System", "Error", "Best peer's", "Warning"], rows, note, page="quality.md")


def cost():
    random, problems, rows = np.random.default_rng(0), {}, []
    for noise in ("01", "50"):
        problems[f"RestoreTools' stars, {int(noise)}% noise"] = star_cluster(noise)[:3]
    for size in (128, 512):
        truth, blur = scenes.nuclei((size, size), random), Blur((size, size), scenes.bell(2, 2))
        problems[f"Nuclei, {size}²"] = (
            blur,
            blur.forward(truth).astype("f") + random.normal(0, 0.02, truth.shape).astype("f"),
            truth,
        )
    for name, (blur, data, truth) in problems.items():
        chosen = solve(blur, data)
        named = solve(blur, data, penalty=(penalty := chosen.settings.penalty))
        times = interleaved(
            lambda b=blur, d=data: solve(b, d),
            lambda b=blur, d=data, p=penalty: solve(b, d, penalty=p),
            rounds=2,
            warm=False,
        )
        errors = (f"{distance(result.x, truth):.3g}" for result in (chosen, named))
        rows.append([name, f"`{penalty}`", *errors, f"{duration(times[0])} ({times[0] / times[1]:.2f}×)"])
    record("cost", ["", "Chosen", "Error", "With it named", "Time in `solve`, beside that"], rows)


if __name__ == "__main__":
    run_parts(photons, matrices, cost)
