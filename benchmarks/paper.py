"""The paper's three experiments: draws its figures, and writes their table."""

import argparse
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.io
from flexrecon.service.showing import examples
from flexrecon.solvers import Blur, ParallelBeam, solve
from flexrecon.solvers.methods.krylov import Krylov
from flexrecon.storage.pictures import draw, new_figure
from harness import duration, machine, record, save

COMPARATORS = ("irw-f{}", "irn-{}", "hybrid-f{}", "hybrid-{}", "f{}", "{}")


def experiments(star_file):
    """Each one's name, operator, example, families of methods and settings."""
    spectrum, stars, scan = examples.spectra(), examples.stars(0.5), examples.ct(0.5)
    yield "spectrum", spectrum.model, spectrum, ("gmres", "lsqr"), {"iterations": 50, "max_basis": 99, "restart_tol": 0}
    blur = Blur((256, 256), stars.model, boundary="zero")
    if star_file:
        file = scipy.io.loadmat(star_file)
        blur, truth = (
            Blur((256, 256), np.array(file["PSF25"].tolist()), (29, 30), "zero"),
            file["x_true"].astype(np.float32),
        )
        stars = examples.Example(blur.grid, truth, *examples.with_noise(blur.forward(truth), 0.5, 0))
    yield "stars", blur, stars, ("gmres",), {"iterations": 100, "max_basis": 30}
    yield "ct", ParallelBeam(256, scan.model, 362), scan, ("lsqr",), {"iterations": 60, "max_basis": 20}


def measured(operator, example, method, **options):
    """The result, and the solve's peak memory from a second run: tracing slows it."""
    options |= {"x_true": example.truth, "tol": 0, "threads": 1, "penalty": "l1", "nonnegative": False}
    solve(operator, example.data, method, **options | {"iterations": 3})
    result = solve(operator, example.data, method, **options)
    tracemalloc.start()
    solve(operator, example.data, method, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def draw_errors(name, runs, ours, krylov):
    panels = {
        "Rules for λ": [label for label in runs if label.split(",")[0] in ours],
        "Other Krylov methods": ours + krylov,
        "Other ℓ1 solvers": [*ours, "fista", "sparsa", "irn-refine", "cir-fgks"],
    }
    figure = new_figure(14, 4.4)
    for axes, (title, labels) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        for number, label in enumerate(labels):
            errors, style = runs[label].history.error, "-" if label in ours else "--" if number < 10 else ":"
            axes.semilogy(np.arange(1, len(errors) + 1), errors, style, label=label)
        axes.set(title=title, xlabel="iteration", ylim=(0.8 * min(run.history.error.min() for run in runs.values()), 2))
        axes.legend(fontsize=8, ncols=2)
    figure.axes[0].set_ylabel("error")
    save(figure, f"paper-{name}-errors.png")


def draw_images(name, images, truth):
    figure = new_figure(12, 6.4 if truth.ndim > 1 else 4)
    for axes, (label, image) in zip(figure.subplots(2, 4).flat, ({"truth": truth} | images).items(), strict=False):
        if name == "stars":
            draw(axes, np.sqrt(np.maximum(image, 0))[60:190, 40:170], (0, np.sqrt(truth.max()) / 3))
        else:
            draw(axes, image, (0, 1))
        axes.set_title(label)
    save(figure, f"paper-{name}-images.png")


def draw_bases(example):
    """The search vectors z, seen as the solver makes them."""
    figure, expand = new_figure(12, 6), Krylov._expand
    for row, method in zip(
        figure.subplots(4, 6, sharex=True), ("hybrid-gmres", "ir-fgmres", "hybrid-lsqr", "ir-flsqr"), strict=True
    ):
        vectors = []
        Krylov._expand = lambda self, found=vectors: (expand(self), found.append(self.subspace.search.rows[-1].copy()))[
            0
        ]
        solve(example.model, example.data, method, noise_norm=example.noise_norm, iterations=20, restart_tol=0, tol=0)
        Krylov._expand = expand
        for axes, number in zip(row, (1, 2, 4, 8, 14, 20), strict=True):
            axes.plot(vectors[number - 1] / np.abs(vectors[number - 1]).max(), linewidth=1)
            axes.set(title=f"{method}, z{number}", yticks=[])
    save(figure, "paper-spectrum-bases.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "star_cluster", nargs="?", type=Path, help="RestoreTools' star_cluster.mat, in place of our own stars"
    )
    star_file, table = parser.parse_args().star_cluster, []
    for name, operator, example, families, settings in experiments(star_file):
        told = settings | {"noise_norm": example.noise_norm}
        ours = [
            f"{start}-f{family}" for family in families for start in (("ir",) if name == "spectrum" else ("ir", "cir"))
        ]
        krylov = [pattern.format(family) for family in families for pattern in COMPARATORS]
        # Without restarts, an IRN method would never change its weights.
        cycles = {"max_basis": 20, "restart_tol": 0.01} if name == "spectrum" else {}
        runs = {
            m: measured(operator, example, m, **told | (cycles if m.startswith("irn") else {})) for m in ours + krylov
        }
        fixed = settings | {"lam": runs[ours[-1]][0].lam}
        runs |= {
            method: measured(operator, example, method, **fixed | cycles)
            for method in ("fista", "sparsa", "irn-refine")
        }
        runs["cir-fgks"] = measured(
            operator, example, "cir-fgks", noise_norm=example.noise_norm, iterations=settings["iterations"]
        )
        for rule in ("optimal", "fixed", "gcv", "wgcv"):
            for method in ours if rule in ("optimal", "fixed") else ours[-1:]:
                runs[f"{method}, {rule}"] = measured(
                    operator, example, method, **fixed if rule == "fixed" else settings | {"lam": rule}
                )
        for label, (result, peak) in runs.items():
            errors, products = result.history.error, result.forward_products + result.adjoint_products
            table.append(
                [
                    name,
                    f"`{label}`",
                    f"{errors[-1]:.3g}",
                    f"{errors.min():.3g}",
                    products,
                    duration(result.seconds),
                    f"{peak / 1e6:.1f}",
                ]
            )
        results = {label: result for label, (result, _) in runs.items()}
        draw_errors(name, results, ours, krylov)
        draw_images(name, {label: results[label].x for label in [*ours, *krylov[:4], "cir-fgks"]}, example.truth)
    draw_bases(examples.spectra())
    stars = "RestoreTools' star cluster (Lee, Nagy, Perrone and Wright)" if star_file else "our own star field"
    header = ["Problem", "Method", "Last error", "Least error", "Products", "Time", "Memory, MB"]
    record("paper", header, table, f"With {stars}, on one thread of {machine()}.")


if __name__ == "__main__":
    main()
