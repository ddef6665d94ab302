"""What --assess states, beside repeated draws and known features.

The scenes are parallel, wide, of few views, wedges, cones and blurs, at 300 to 30,000 photons. The true noise is the
spread of five further draws. The true smallest feature comes from voids that are put into the scene itself.
"""

import itertools
import sys
from dataclasses import dataclass

import flexrecon
import numpy as np
from flexrecon.solvers import Blur, ConeBeam
from harness import publish, run_parts, save
from real_size import command, scan
from scipy import ndimage

from support import rocks, scenes

_DRAWS, _EACH = 5, 6
_KINDS = {  # the size, the rows, the views and the turns. The wide one is assessed on a box.
    "parallel": (96, 14, 110, 1 / 2),
    "wide": (256, 22, 270, 1 / 2),
    "few views": (160, 1, 36, 1 / 2),
    "wedge": (160, 1, 120, 1 / 3),
    "cone": (64, 20, 90, 1),
    "blur": (160, 1, 1, 0),
}
_FOUND = []


@dataclass
class Scene:
    """Balls in a cylinder. The cone and the blur see them on a grid that is twice as fine as the image's."""

    kind: str
    photons: float
    seed: int

    def __post_init__(self):
        self.size, depth, views, turns = _KINDS[self.kind]
        self.rows, self.balls = np.arange(depth), rocks.rock(self.size, depth, self.seed, 25)
        self.angles = np.arange(views) * 2 * np.pi * turns / views

    def image(self, balls, fine=1):
        balls = [(x * fine, y * fine, z and z * fine, radius * fine, value) for x, y, z, radius, value in balls]
        return rocks.volume(balls, self.size * fine, np.arange(len(self.rows) * fine) - (fine - 1) / 2)

    def clean(self, balls):
        if self.kind == "blur":
            return Blur((self.size,) * 2, scenes.bell(1.5, 1.5) / scenes.bell(1.5, 1.5).sum()).forward(
                self.image(balls)[0] * self.size
            )
        if self.kind != "cone":
            return rocks.lines(balls, self.size, self.rows, self.angles)
        fine = self.image(balls, 2).astype(np.float32)
        cone = ConeBeam(fine.shape, self.angles, (2 * len(self.rows), 2 * self.size), 300, 300, 1, 0.5)
        return cone.forward(fine).reshape(len(self.angles), -1, 2, self.size, 2).mean((2, 4))

    def solved(self, clean, draw, **options):
        """The noise is drawn so that two nearly equal scenes share it."""
        normal = np.random.default_rng([self.seed, draw]).standard_normal(clean.shape)
        if self.kind == "blur":
            mean = self.photons / 20 * (clean + 0.02)
            return flexrecon.deblur(mean + np.sqrt(mean) * normal, scenes.bell(1.5, 1.5), **options)
        orbit = {"cone": True, "source_distance": 300, "detector_distance": 300, "detector_pitch": 2}
        options |= orbit if self.kind == "cone" else {}
        mean = self.photons * np.exp(-clean)
        return flexrecon.reconstruct(
            mean + np.sqrt(mean) * normal, self.angles, np.full(clean.shape[1:], self.photons), **options
        )


def _kept(scene, diameter, base, first, level):
    """The mean depth that real voids keep."""
    truth, random, voids = scene.image(scene.balls), np.random.default_rng(1), []
    room = ndimage.distance_transform_edt(np.isclose(truth, 1 / scene.size))
    is_deep, middle = len(truth) > 1, (scene.size - 1) / 2
    for z, y, x in random.permutation(np.argwhere(room > diameter / 2 + 2))[:2000] + random.uniform(-0.5, 0.5, 3):
        void = x - middle, middle - y, z if is_deep else None, diameter / 2, -1 / scene.size
        is_inner = not is_deep or diameter / 2 + 3 < z < len(truth) - diameter / 2 - 4
        if (
            is_inner
            and len(voids) < 2 * _EACH
            and all(np.hypot(void[0] - it[0], void[1] - it[1]) > diameter + 6 for it in voids)
        ):
            voids.append(void)
    change = (scene.image(scene.balls + voids) - truth).reshape(base.shape) * scene.size * level
    response = scene.solved(scene.clean(scene.balls + voids), 1, like=first).x - base
    return np.vdot(response, change) / np.vdot(change, change)


def _one(scene):
    clean, truth = scene.clean(scene.balls), scene.image(scene.balls).squeeze() * scene.size
    first = scene.solved(clean, 0, deviation_map=True)
    stated, draws = (
        first.assessment,
        np.array([scene.solved(clean, draw, like=first).x for draw in range(1, _DRAWS + 1)]),
    )
    noise = np.sqrt(draws.var(axis=0, ddof=1)[truth > 0.3].mean())
    level, size = scene.photons / 20 if scene.kind == "blur" else 1 / scene.size, stated["smallest_feature"] or 8
    sizes = [size / 1.3, size * 1.3]
    kept = [_kept(scene, own, draws[0], first, level) for own in sizes]
    true = np.exp(np.log(sizes[0]) + np.log(1.69) * np.clip((0.5 - kept[0]) / max(kept[1] - kept[0], 0.05), -2, 3))
    is_flat = ndimage.minimum_filter(np.isclose(truth, 1), 5)
    within = np.mean((np.abs(first.x - draws.mean(axis=0)) <= 2 * np.sqrt(1 + 1 / _DRAWS) * first.deviation)[is_flat])
    return stated["noise"] / level, noise / level, size, true, within, first.summary["penalty"]


def seeded():
    for kind, photons, seed in itertools.product(_KINDS, (300, 1400, 6500, 30_000), (0, 1)):
        *figures, penalty = _one(Scene(kind, photons, seed + int(photons)))
        _FOUND.append((kind, *figures))
        print(kind, photons, penalty, *np.round(figures, 3), flush=True)
    noise, true_noise, size, true_size, within = np.array([own[1:] for own in _FOUND]).T
    for name, ratios in (("noise", noise / true_noise), ("smallest feature", size / true_size)):
        spread = f"{ratios.min():.2f} to {ratios.max():.2f} times the true"
        yield (
            f"Scenes whose stated {name} is within 25%",
            f"{np.sum(np.abs(ratios - 1) <= 0.25)} of {len(ratios)}; {spread}",
        )
    good = np.sum((within >= 0.9) & (within <= 0.99))
    yield (
        "Scenes with 90% to 99% of the flat pixels within two deviations",
        f"{good} of {len(within)}; {within.min():.1%} to {within.max():.1%}",
    )


def cost():
    runs = [command("ct", scan(1024, 32, 720)[0], *flags) for flags in (["--assess"], [], ["--assess"], [])]
    assert np.array_equal(runs[0].image, runs[1].image)
    with_it, without = (min(ran.seconds for ran in runs[at::2]) for at in range(2))
    yield "What it adds to the whole command at 1024² × 32", f"{with_it / without - 1:.0%}"


def _plot():
    from matplotlib.figure import Figure

    figure = Figure((8, 3.8), dpi=100, layout="constrained")
    for axes, at, title in zip(
        figure.subplots(1, 2), (1, 3), ("Noise, over the main material", "Smallest feature, in pixels"), strict=True
    ):
        for kind in dict.fromkeys(own[0] for own in _FOUND):
            axes.loglog(*np.array([(own[at + 1], own[at]) for own in _FOUND if own[0] == kind]).T, "o", label=kind)
        ends = np.array(axes.get_xlim())
        axes.fill_between(ends, 0.75 * ends, 1.25 * ends, color="0.9", zorder=0, label="within 25%")
        axes.set(title=title, xlabel="true", ylabel="stated", xlim=ends)
    figure.axes[0].legend()
    save(figure, "trust.png")


if __name__ == "__main__":
    table = run_parts(seeded, cost)
    if not sys.argv[1:]:
        _plot(), publish("quality.md", "trust", ["", "Measured"], table)
