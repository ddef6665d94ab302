"""Scans of discs and ellipses, projected exactly, and the troubles that can be added to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage
import scipy.optimize
from flexrecon.solvers import reconstruct

from .truths import distance

DARK = 80.0


@dataclass(frozen=True)
class Scene:
    seed: int = 0
    bins: int = 96
    views: int = 120
    turn: float = 180.0
    source: float | None = None  # in pixels from the axis
    photons: float = 10_000.0
    depth: float = 1.5  # the longest line integral
    radius: float = 0.38  # of the detector's width
    offset: float = 1.3  # of the axis, in bins
    rows: int = 1
    # The troubles, each at a strength where 1 is severe:
    troubles: tuple[tuple[str, float], ...] = ()

    def strength(self, name):
        return dict(self.troubles).get(name, 0.0)

    def random(self, name):
        return np.random.default_rng([self.seed, *name.encode()])

    def untroubled(self):
        """An axis near the edge is a way to scan, which stays. Only finding it is the trouble."""
        return replace(self, troubles=tuple(pair for pair in self.troubles if pair[0] == "half acquisition"))

    @property
    def degrees(self):
        return np.arange(self.views) * self.turn / self.views

    @property
    def centre(self):
        aside = (0.25 + 0.17 * strength) * self.bins if (strength := self.strength("half acquisition")) else 0
        return (self.bins - 1) / 2 + self.offset + aside

    def ellipses(self):
        """Rows of value, x, y, the two half axes, and the turn."""
        random, size = self.random("shape"), self.radius * self.bins
        value = self.depth / (2 * size)
        parts = [
            (
                value,
                *random.uniform(-0.04, 0.04, 2) * size,
                0.96 * size,
                random.uniform(0.6, 0.9) * size,
                random.uniform(0, 3),
            )
        ]
        for _ in range(40):
            x, y, a = size * random.uniform([-0.6, -0.6, 0.05], [0.6, 0.6, 0.18])
            is_free = all(np.hypot(x - other[1], y - other[2]) > a + other[3] for other in parts[1:])
            if is_free and np.hypot(x, y) + a < 0.9 * parts[0][4] and len(parts) < 9:
                parts.append(
                    (
                        value * random.choice([-1, -0.5, 0.6, 1.3]),
                        x,
                        y,
                        a,
                        a * random.uniform(0.5, 1),
                        random.uniform(0, 3),
                    )
                )
        return parts

    def truth(self, size):
        fine = (np.arange(3 * size) - (3 * size - 1) / 2) / 3
        image = np.zeros((3 * size, 3 * size))
        for value, x, y, a, b, turn in self.ellipses():
            place = (fine - x + 1j * (-fine[:, None] - y)) * np.exp(-1j * turn)
            image += value * ((place.real / a) ** 2 + (place.imag / b) ** 2 < 1)
        return image.reshape(size, 3, size, 3).mean((1, 3))

    def _paths(self):
        """(view, row, column)."""
        shifts = self.random("jitter").normal(0, 2 * self.strength("jitter"), self.views)
        shifts += np.linspace(-4, 4, self.views) * self.strength("drift")
        along = np.arange(self.bins)[:, None] + [-1 / 3, 0, 1 / 3] - self.centre - shifts[:, None, None, None]
        roll = np.deg2rad(6 * self.strength("roll"))
        along = along * np.cos(roll) - (np.arange(self.rows)[:, None, None] - (self.rows - 1) / 2) * np.sin(roll)
        normal = np.deg2rad(self.degrees)[:, None, None, None] * (-1 if self.strength("reversed") else 1)
        if self.source:
            tilt = along / self.source if self.strength("curved detector") else np.arctan(along / self.source)
            normal, along = normal - tilt, self.source * np.sin(tilt)
        total = 0
        for value, x, y, a, b, turn in self.ellipses():
            width = (a * np.cos(normal - turn)) ** 2 + (b * np.sin(normal - turn)) ** 2
            miss = along - x * np.cos(normal) - y * np.sin(normal)
            total = total + 2 * value * a * b / width * np.sqrt(np.maximum(width - miss**2, 0))
        return total.mean(-1)

    def _gains(self):
        """(view, column): what the flats do not know of."""
        gains, random = np.ones((self.views, self.bins)), self.random("stripes")
        gains *= 1 + random.normal(0, 0.015 * self.strength("fine stripes"), self.bins)
        for name, widths in (("wide stripes", (4, 12)), ("partial stripes", (1, 4))):
            for first in random.choice(np.arange(10, self.bins - 20, 14), 3, replace=False):
                start = random.integers(self.views // 2) if name == "partial stripes" else None
                views = slice(start, None if start is None else start + self.views // 2)
                gains[views, first : first + random.integers(*widths)] *= 1 + random.choice(
                    [-0.1, 0.1]
                ) * self.strength(name)
        if strength := self.strength("dead columns"):
            gains[:, random.choice(self.bins, 1 + int(2 * strength), replace=False)] = 0.02
        return gains

    def scan(self):
        """The counts, the flats and the darks."""
        paths, random, progress = self._paths(), self.random("noise"), np.linspace(0, 1, self.views)
        if spread := 0.8 * self.strength("beam hardening"):
            paths = -np.log(np.mean([np.exp(-paths * (1 + side * spread)) for side in (-1, 0, 1)], axis=0))
        count = 1 + int(4 * max(self.strength("blank views"), self.strength("dark views")))
        lost = self.random("views").choice(self.views, 2 * count, replace=False)
        paths[lost[:count] if self.strength("blank views") else []] = 0
        beam = (1 - 0.3 * self.strength("fading beam") * progress) * (1 + 1.5 * self.strength("other exposure"))
        beam *= 1 - 0.1 * self.strength("top-ups") * (progress * 4.3 % 1)
        beam[lost[count:] if self.strength("dark views") else []] = 0.003
        pattern = 0.08 * self.strength("moving flat") * self.random("flat").standard_normal((self.rows, self.bins))
        light = self.photons * beam[:, None, None] * self._gains()[:, None] * (1 + progress[:, None, None] * pattern)
        counts = random.poisson(light * np.exp(-paths)) + DARK
        hits = self.random("zingers").random(counts.shape) < 0.008 * self.strength("zingers")
        counts[hits] += self.photons * random.uniform(0.3, 2, hits.sum())
        flats = random.poisson(self.photons * (1 + (np.arange(12) >= 6)[:, None, None] * pattern)) + DARK
        return counts, flats, np.full(flats.shape[1:], DARK)

    def line_integrals(self):
        counts, flats, dark = self.scan()
        return -np.log((counts - dark) / (flats.mean(axis=0) - dark))[:, 0]

    def reconstructed(self, data=None, **options):
        counts, flats, dark = self.scan() if data is None else (data, None, None)
        fan = {"source_distance": self.source, "detector_distance": 0} if self.source else {}
        return reconstruct(counts, np.deg2rad(self.degrees), flats, dark, threads=1, **fan | options)

    def error(self, image):
        """Of the worst row. What the data cannot settle is forgiven: a shift of the whole, and a hard beam's scale."""
        truth = self.truth(image.shape[-1])
        if self.strength("beam hardening"):
            image = image * truth.sum() * self.rows / (image.sum() or 1)
        if self.strength("jitter") or self.strength("drift"):
            mean, moved = image.reshape(-1, *truth.shape).mean(axis=0), _Moved(**vars(self))
            shift = np.subtract(*(scipy.ndimage.center_of_mass(values) for values in (mean, truth)))
            search = {"initial_simplex": np.add(shift, [[0, 0], [0.3, 0], [0, 0.3]]), "xatol": 0.02, "fatol": 1e-3}
            best = scipy.optimize.minimize(
                lambda by: distance(mean, moved.by(by).truth(len(truth))), shift, method="Nelder-Mead", options=search
            )
            truth = moved.by(best.x).truth(len(truth))
        if self.strength("reversed"):  # which the data cannot tell from a reversed detector
            return min(
                max(distance(row, other) for row in image.reshape(-1, *truth.shape))
                for other in (truth, truth[::-1], truth[:, ::-1])
            )
        return max(distance(row, truth) for row in image.reshape(-1, *truth.shape))

    def solved(self, data=None, **options):
        result = self.reconstructed(data, **options)
        return self.error(result.x), result.warnings


@dataclass(frozen=True)
class _Moved(Scene):
    down_right: tuple[float, float] = (0.0, 0.0)

    def by(self, shift):
        return replace(self, down_right=tuple(shift))

    def ellipses(self):
        down, right = self.down_right
        return [(value, x + right, y - down, *rest) for value, x, y, *rest in super().ellipses()]


@dataclass(frozen=True)
class Trouble:
    name: str
    suits: Callable = lambda scene: True

    def added(self, scene, strength):
        return replace(scene, troubles=(*scene.troubles, (self.name, strength)))


_ANY = (
    *("fading beam", "top-ups", "other exposure", "moving flat", "dark views", "blank views", "zingers"),
    *("dead columns", "fine stripes", "wide stripes", "partial stripes", "beam hardening", "jitter", "drift"),
)
TROUBLES = {
    trouble.name: trouble
    for trouble in (
        *map(Trouble, _ANY),
        Trouble("half acquisition", lambda scene: scene.turn == 360),
        Trouble("roll", lambda scene: scene.rows > 1),
        Trouble("reversed", lambda scene: scene.source is not None),
        Trouble("curved detector", lambda scene: scene.source is not None),
    )
}


def draw_scene(random):
    bins, kind = int(random.choice([64, 96, 128])), random.choice(["half", "half", "full", "fan", "rows"])
    return Scene(
        seed=int(random.integers(1 << 30)),
        bins=64 if kind == "rows" else bins,
        views=int(random.choice([60, 90, 120, 180])),
        turn=360.0 if kind in ("full", "fan") else 180.0,
        source=bins * random.uniform(1, 3) if kind == "fan" else None,
        photons=float(np.exp(random.uniform(np.log(500), np.log(50_000)))),
        depth=random.uniform(0.5, 3),
        radius=random.uniform(0.28, 0.39),
        offset=random.uniform(-3, 3),
        rows=16 if kind == "rows" else 1,
    )
