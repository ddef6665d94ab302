"""Small scans with the troubles of real instruments, drawn at random. Writes the table in docs/corrections.md."""

import multiprocessing
import sys
from collections import defaultdict

import numpy as np
from harness import publish

from support.troubles import TROUBLES, Scene, draw_scene

SCANS = 240


def judge(number):
    """The troubles, the error and the warnings, and the error that they are compared with."""
    random = np.random.default_rng([SEED, number])
    scene = draw_scene(random)
    if number % 3 == 0:
        (error, warnings), plain = scene.solved(), scene.solved(corrections=False)[0]
        return (), error, warnings, plain
    suitable = [name for name, trouble in TROUBLES.items() if trouble.suits(scene)]
    names = random.choice(suitable, random.integers(1, 3), replace=False).tolist()
    troubled = scene
    for name in names:
        troubled = TROUBLES[name].added(troubled, random.uniform(0.3, 1))
    return names, *troubled.solved(), troubled.untroubled().solved()[0]


def stripes():
    """The error with our own steps, and with algotom's in their place."""
    from algotom.prep.removal import remove_all_stripe

    rows = []
    for name in ("fine stripes", "wide stripes", "partial stripes", "dead columns"):
        errors = []
        for seed in range(6):
            scene = TROUBLES[name].added(Scene(seed=100 + seed), 0.4 + 0.1 * seed)
            paths, as_is = scene.line_integrals().astype(np.float32), {"mask_columns": False, "centre": scene.centre}
            cleaned = (remove_all_stripe(paths.copy(), 3.0, *sizes) for sizes in ((51, 21), (21, 7), (21, 3)))
            theirs = min(scene.solved(data, values="line-integrals", **as_is)[0] for data in cleaned)
            errors.append((scene.solved()[0], theirs))
        rows.append([name.capitalize(), *(f"{mean:.3f}" for mean in np.mean(errors, axis=0))])
    publish(
        "corrections.md",
        "stripes",
        ["", "flexrecon", "After algotom"],
        rows,
        "The mean error on six scans. algotom's `remove_all_stripe` has the best of three window sizes for each.",
    )


def summary():
    judge(0), judge(1)  # which compiles the kernels once, for all the processes
    with multiprocessing.get_context("fork").Pool() as pool:
        results = pool.map(judge, range(SCANS), 4)
    by_kind = defaultdict(list)
    for number, (names, error, warnings, other) in enumerate(results):
        bad = (warnings or error > 1.05 * other) if not names else error > 1.5 * other
        if bad:
            print(number, names, f"{error:.3f} beside {other:.3f}", [warning[:70] for warning in warnings])
        for name in (*names, "All troubled") if names else ():
            by_kind[name].append((error <= 1.5 * other, error > 2 * other and not warnings, bool(warnings)))
    rows = [
        [name.capitalize(), len(found), *(f"{share:.1%}" for share in np.mean(found, axis=0))]
        for name, found in sorted(by_kind.items())
    ]
    sound = [(bool(warnings), error > 1.05 * plain) for names, error, warnings, plain in results if not names]
    warned, worse = np.sum(sound, axis=0)
    note = f"Of {len(sound)} sound scans, {warned} had a warning, "
    note += f"and {worse} were over 5% worse than with `--no-corrections`."
    header = ["Trouble", "Scans", "Within 1.5 times the error", "Over twice, with no warning", "With a warning"]
    publish("corrections.md", "troubles", header, rows, note)


SEED = int(sys.argv[1]) if sys.argv[1:] else 2  # the steps' constants were set with the seed 1

if __name__ == "__main__":
    summary()
    stripes()
