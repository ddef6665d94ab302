"""PSFs from the optics, photometry, and small matrices.

Stacks of 24 × 44 × 44 are simulated by FFTs of the whole pupil: widefield at NA 1.2, and confocal at NA 1.4.
Richardson-Lucy is told the background and the boundary, and is stopped at its best iterate. Each error is under the
best factor, since a widefield PSF's sum depends on its depth.
A field has 36 stars between the pixels, under a Gaussian or Moffat PSF 2.5 to 4.5 pixels wide.
The table of small problems lists those that miss.
"""

import itertools

import numpy as np
from flexrecon import deblur, solve
from harness import publish, record, run_parts

from support import microscopes, scenes, skies, systems
from support.truths import distance

_SHAPE, _OFFSET = (24, 44, 44), 100
_MICROSCOPES = {  # the NA, the immersion, the steps in µm, the PSF's reach, and the photons
    "widefield": (1.2, 1.333, (0.25, 0.1), (23, 22), 5000),
    "confocal": (1.4, 1.518, (0.15, 0.06), (10, 12), 300),
}
_FIELDS, _PROBLEMS = 40, range(200, 300)
_MEASURED_FIELDS = 160  # so that a bias at the faint end is sure to 0.4%
_PENALTIES = [("l1", 1), ("tv", 1), ("smooth", 1), ("smooth", 2), ("l1", 2)]


def _specimens():
    yield "Cells and vesicles", microscopes.specimen(_SHAPE, 2)
    for scene in (scenes.nuclei, scenes.threads):
        yield scene.__name__.capitalize(), np.pad(scene(np.subtract(_SHAPE, 8), np.random.default_rng(2), 8), 4)


def stacks():
    rows = []
    for kind, is_vector, (name, scene) in itertools.product(_MICROSCOPES, (False, True), _specimens()):
        na, index, steps, reach, photons = _MICROSCOPES[kind]
        psf, truth = microscopes.psf(kind, na, index, 0.52, steps, reach, is_vector=is_vector), photons * scene
        stack = microscopes.photographed(truth, psf, 2, _OFFSET)
        optics = {"na": na, "immersion": index, "wavelength": 520, "excitation": 488, "length_unit": "um"}
        ours, known = deblur(stack, kind, pixel_size=steps[1], z_step=steps[0], **optics), deblur(stack, psf)
        errors = [microscopes.scaled_error(image - _OFFSET, truth) for image in (stack, ours.x, known.x)]
        errors += [microscopes.best_richardson_lucy(stack - _OFFSET, own, truth) for own in (ours.psf, psf)]
        rows.append(
            [f"{kind.capitalize()}, {'vector' if is_vector else 'scalar'}", name, *(f"{it:.3f}" for it in errors)]
        )
        print(*rows[-1], flush=True)
    header = ["Simulation", "Specimen", "Raw", "Optics", "True PSF", "Richardson-Lucy, optics", "The same, true PSF"]
    record("stacks", header, rows)


def _is_questioned(result):
    return any(finding.code.startswith("psf") and finding.level == "warning" for finding in result.findings)


def stars():
    fields, rows = [skies.Field(100 + seed, is_subtracted=seed % 2 == 1) for seed in range(_FIELDS)], []
    right = [deblur(field.picture, field.model()) for field in fields]
    rows.append(["The right PSF is warned of", f"{sum(map(_is_questioned, right))} of {_FIELDS}"])
    for times in (0.8, 1.2):
        count = sum(_is_questioned(deblur(field.picture, field.model(times))) for field in fields)
        rows.append([f"One {times} times as wide is warned of", f"{count} of {_FIELDS}"])
    fitted = [deblur(field.picture, field.model(1.2), fit_psf=True) for field in fields]
    misses = np.array([1.2 * np.mean(it.value) - 1 for own in fitted for it in own.findings if it.code == "psf-fitted"])
    rows.append(
        [
            "`--fit-psf` finds the width to 3%",
            f"{np.sum(np.abs(misses) < 0.03)} of {_FIELDS}; at worst {np.abs(misses).max():.1%}",
        ]
    )
    for is_subtracted, name in enumerate(("on a sky", "with the sky taken off")):
        fields = [skies.Field(100 + seed, bool(is_subtracted)) for seed in range(_MEASURED_FIELDS)]
        shares = np.concatenate([field.measured(deblur(field.picture, field.model()).x) for field in fields])
        signals = np.concatenate([field.signals for field in fields])
        biases = ", ".join(f"{shares[signals == signal].mean() - 1:+.1%}" for signal in skies.SIGNALS)
        rows.append([f"Bias of flux at signal-to-noise ratios of {skies.SIGNALS}, {name}", biases])
    publish("quality.md", "photometry", ["", "Measured"], rows)


def matrices():
    rows, warned = [], 0
    for seed in _PROBLEMS:
        name, matrix, data, truth, shape = systems.small_problem(seed)
        chosen, *others = (
            solve(matrix, data, shape=shape, **own) for own in ({}, *({"penalty": it, "p": p} for it, p in _PENALTIES))
        )
        error, best = distance(chosen.x.ravel(), truth), min(distance(own.x.ravel(), truth) for own in others)
        warned += bool(chosen.warnings)
        if error > 2 * best:
            rows.append([name, f"{error:.2g}", f"{best:.2g}", "yes" if chosen.warnings else "no"])
    count = len(_PROBLEMS)
    note = f"{count - len(rows)} of {count} are within twice the best. In all {warned} carry a warning."
    record("small", ["Problem", "Error", "The best penalty's", "Warning"], rows, note, page="quality.md")


if __name__ == "__main__":
    run_parts(stacks, stars, matrices)
